//! What the stages of one file's rewriting share.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::common::Result;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use tokio::runtime::Handle;

use super::encode::Column;
use super::output::Task;
use super::read::Input;
use super::{Repack, RepackProgress};
use crate::runtime::{CancelToken, machine_bytes};

pub(super) const MAX_SAMPLE_BYTES: usize = 256 << 20;
const MAX_BATCH_ROWS: usize = 1 << 17;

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
    pub(super) fn open(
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
}
