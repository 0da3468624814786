//! One file from start to end: measure, choose, write and report.

use std::fs::{self, File};

use datafusion::common::{Result, plan_err};
use datafusion::parquet::basic::Compression;
use tokio::runtime::Handle;

use super::context::{Job, MAX_SAMPLE_BYTES};
use super::files::cannot;
use super::output::Task;
use super::plan::{Layout, Planner, Sample};
use super::report::FileReport;
use super::write::write;
use super::{Repack, codec};
use crate::index::MAX_COORDINATES;
use crate::runtime::CancelToken;

const MIN_MEMORY: usize = 16 << 20;
/// A sample can flatter a new order. One that promises less than this is tried against the old.
const SAFE_GAIN: f64 = 0.25;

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

impl Job<'_> {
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
}
