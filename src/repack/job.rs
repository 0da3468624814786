//! One file from start to end: measure, choose, write and report.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::common::{Result, plan_err};
use datafusion::parquet::basic::{Compression, Encoding, Type as Physical};
use datafusion::parquet::file::metadata::RowGroupMetaData;
use tokio::runtime::Handle;

use super::encode::{Column, USUAL};
use super::files::{Task, cannot};
use super::plan::{Layout, Planner, Sample};
use super::read::{Input, physical};
use super::report::FileReport;
use super::write::{Written, write};
use super::{Repack, RepackProgress, codec, limits};
use crate::index::MAX_COORDINATES;
use crate::runtime::{CancelToken, machine_bytes};

const MIN_MEMORY: usize = 16 << 20;
const MAX_SAMPLE_BYTES: usize = 256 << 20;
const MAX_BATCH_ROWS: usize = 1 << 17;
/// A sample can flatter a new order. One that promises less than this is tried against the old.
const SAFE_GAIN: f64 = 0.25;

/// All that the steps of one file's rewriting share.
pub(super) struct Job<'a> {
    pub(super) settings: &'a Repack,
    path: &'a Path,
    pub(super) input: Arc<Input>,
    pub(super) columns: Vec<Column>,
    /// The columns that the user named.
    pub(super) coordinates: Vec<usize>,
    pub(super) colors: Vec<usize>,
    pub(super) memory: usize,
    /// About what a row takes in memory.
    pub(super) row_bytes: usize,
    pub(super) batch_rows: usize,
    pub(super) runtime: &'a Handle,
    pub(super) cancel: &'a CancelToken,
}

pub(super) fn run(
    settings: &Repack,
    tasks: &[Task],
    runtime: &Handle,
    cancel: &CancelToken,
) -> Result<Vec<FileReport>> {
    let codec = check(settings)?;
    let open = |task| Job::open(settings, task, codec, runtime, cancel);
    // Whatever has to be refused is refused before anything is written.
    for task in tasks.iter().skip(1).filter(|task| task.is_parquet) {
        open(task)?;
    }
    let mut reports = Vec::new();
    for task in tasks {
        if task.is_parquet {
            reports.push(open(task)?.run(task)?);
        } else if let Some(draft) = &task.draft {
            fs::copy(&task.input, draft).map_err(cannot("copy", &task.input))?;
        }
    }
    Ok(reports)
}

/// Checks what does not depend on the input, and gives the codec if one is named.
fn check(settings: &Repack) -> Result<Option<Compression>> {
    settings.limits.check()?;
    if !settings.coordinates.is_empty() && !settings.reorder {
        return plan_err!(
            "coordinates regroup rows, which changes their order: add --reorder, or leave them out"
        );
    }
    if settings.coordinates.len() > MAX_COORDINATES {
        return plan_err!("boxes have at most {MAX_COORDINATES} coordinates: list fewer");
    }
    if settings.memory_limit.is_some_and(|bytes| bytes < MIN_MEMORY) {
        return plan_err!("the job needs at least 16 MB: raise --memory-limit");
    }
    settings.compression.as_deref().map(codec::parse).transpose()
}

/// The most that rows take at a few places in the file, or by its own account.
fn row_bytes(input: &Arc<Input>) -> Result<usize> {
    let runs = (0..4).map(|run| {
        input.rows * run / 4..(input.rows * (run + 1) / 4).min(input.rows * run / 4 + 64)
    });
    let decoded = |group: &RowGroupMetaData| {
        let chunks = group.columns().iter().map(|chunk| {
            chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0))
        });
        chunks
            .fold(0, i64::saturating_add)
            .clamp(0, group.num_rows().saturating_mul(i32::MAX.into()).max(0))
    };
    let mut most =
        input.groups().map(|group| decoded(group) / group.num_rows().max(1)).max().unwrap_or(0)
            as usize;
    for batch in input.read(input.columns(), runs.collect(), 64) {
        let batch = batch?;
        let sizes = batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
        most = most.max(sizes.sum::<Result<usize, _>>()? / batch.num_rows());
    }
    // Ranks, and a row's place in an order, take some too.
    Ok(most + 4 * input.arrow.fields().len() + 32)
}

impl<'a> Job<'a> {
    fn open(
        settings: &'a Repack,
        task: &'a Task,
        codec: Option<Compression>,
        runtime: &'a Handle,
        cancel: &'a CancelToken,
    ) -> Result<Self> {
        let input = Arc::new(Input::open(&task.files)?);
        let memory = settings.memory_limit.unwrap_or_else(|| machine_bytes() / 2);
        let row_bytes = row_bytes(&input)?;
        Ok(Self {
            settings,
            path: &task.input,
            columns: Column::all(&input, codec, memory / 8)?,
            coordinates: input.find(&settings.coordinates)?,
            colors: input.find(&settings.colors)?,
            memory,
            row_bytes,
            batch_rows: ((memory / 128).min(MAX_SAMPLE_BYTES / 4) / row_bytes)
                .clamp(1, MAX_BATCH_ROWS),
            input,
            runtime,
            cancel,
        })
    }

    /// `rows` are those done so far, if the work goes by rows. This is also where a job stops.
    pub(super) fn report(&self, doing: &'static str, rows: Option<usize>) {
        self.cancel.check();
        let total_rows = rows.map(|_| self.input.rows);
        (self.settings.observer)(RepackProgress {
            input: self.path,
            doing,
            rows: rows.unwrap_or(0),
            total_rows,
        });
    }

    fn run(&self, task: &Task) -> Result<FileReport> {
        self.report("sampling", None);
        let sample = Sample::read(
            &self.input,
            ((self.memory / 8).min(MAX_SAMPLE_BYTES) / self.row_bytes).max(64),
        )?;
        let planner = Planner::new(self, &sample)?;
        let in_order = planner.in_order()?;
        let reordered = if self.settings.reorder && self.input.rows > 1 {
            planner.reordered(&in_order)?
        } else {
            None
        };
        let (sampled_rows, is_whole) = (sample.len(), sample.is_whole());
        drop(planner);
        drop(sample);

        let mut layout = reordered.as_ref().unwrap_or(&in_order);
        let Some(draft) = &task.draft else {
            return Ok(self.describe(task, layout, sampled_rows, None));
        };
        let write_draft = |layout: &Layout| {
            let file = File::create(draft).map_err(cannot("write", &task.output))?;
            let written = write(self, layout, &file)
                .and_then(|written| Ok(file.sync_all().map(|()| written)?));
            written.map_err(|error| {
                error.context(format!("{} was not written", task.output.display()))
            })
        };
        let mut written = write_draft(layout)?;
        let is_doubtful =
            layout.bytes().max(written.bytes as f64) > in_order.bytes() * (1.0 - SAFE_GAIN);
        if reordered.is_some()
            && !is_whole
            && is_doubtful
            && write(self, &in_order, std::io::sink())?.bytes <= written.bytes
        {
            layout = &in_order;
            written = write_draft(layout)?;
        }
        let report = self.describe(task, layout, sampled_rows, Some(written));
        Ok(FileReport { output_bytes: Some(fs::metadata(draft)?.len()), ..report })
    }

    fn describe(
        &self,
        task: &Task,
        layout: &Layout,
        sampled_rows: usize,
        written: Option<Written>,
    ) -> FileReport {
        let (input, names) = (&self.input, |columns: &[usize]| {
            columns.iter().map(|&column| self.input.name(column)).collect()
        });
        let leaves = || self.columns.iter().flat_map(|column| &column.leaves);
        let planned =
            || layout.encodings.iter().flatten().map(|rivals| rivals[..1].to_vec()).collect();
        let encodings = leaves()
            .zip(written.map_or_else(planned, |written| written.encodings))
            .map(|(leaf, encodings)| {
                let leaf = input.schema.column(leaf.at);
                let name = |&encoding: &Encoding| match leaf.physical_type() {
                    Physical::BOOLEAN if encoding == USUAL => "PLAIN".to_owned(),
                    _ => encoding.to_string(),
                };
                (leaf.path().string(), encodings.iter().map(name).collect::<Vec<_>>().join(" or "))
            });
        let mut compression: Vec<_> = leaves().map(|leaf| codec::name(leaf.codec)).collect();
        compression.sort();
        compression.dedup();
        let unbounded = leaves().filter(|leaf| {
            !physical::has_bounds(&input.schema.column(leaf.at))
                && input
                    .chunks(leaf.at)
                    .any(|chunk| chunk.statistics().is_some() || chunk.geo_statistics().is_some())
        });
        let note = |name: String| {
            format!(
                "column \"{name}\" has no statistics now, since the writer cannot order its type"
            )
        };
        FileReport {
            input: task.input.clone(),
            output: task.output.clone(),
            rows: input.rows,
            sampled_rows,
            input_bytes: input.bytes,
            output_bytes: None,
            compression,
            row_groups: limits::sizes(&layout.ends),
            coordinates: layout
                .boxes
                .as_ref()
                .map_or_else(Vec::new, |boxes| names(&boxes.coordinates)),
            sort_keys: names(&layout.keys),
            encodings: encodings.collect(),
            steps: layout.steps.clone(),
            notes: unbounded
                .map(|leaf| note(input.schema.column(leaf.at).path().string()))
                .collect(),
        }
    }
}
