//! What the stages of the job share.
//!
//! Planning and writing both need the settings, the open input, a memory budget and a way to report
//! progress. [`FileContext`] holds those for one output file, and knows nothing of the stages.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::parquet::basic::Compression;
use tokio::runtime::Handle;

use super::encode::OutputColumn;
use super::read::ParquetInput;
use super::{Repack, RepackProgress};
use crate::runtime::{CancelToken, machine_bytes};

/// The most memory that the sample may take, however high the limit is. A batch may take a quarter of
/// this.
const MAX_SAMPLE_BYTES: usize = 256 << 20;
/// The sample is allowed at least this many rows, even if they are too wide for its memory.
const MIN_SAMPLE_ROWS: usize = 64;
const MAX_BATCH_ROWS: usize = 1 << 17;

/// What is the same for every file of one run.
pub(super) struct JobContext<'a> {
    pub(super) settings: &'a Repack,
    /// The codec that the settings name, if they name one.
    pub(super) codec: Option<Compression>,
    /// The runtime that DataFusion's sort runs on.
    pub(super) runtime: &'a Handle,
    pub(super) cancel: &'a CancelToken,
}

/// The input of one output file, and the settings as they apply to it. It holds no rows.
pub(super) struct FileContext<'a> {
    pub(super) job: &'a JobContext<'a>,
    /// The file or folder that progress reports name.
    input_path: &'a Path,
    pub(super) input: Arc<ParquetInput>,
    /// How to write each of the input's columns.
    pub(super) columns: Vec<OutputColumn>,
    /// The columns that the user named as coordinates, if any.
    pub(super) coordinates: Vec<usize>,
    /// The columns that the user named as colors, if any.
    pub(super) colors: Vec<usize>,
    /// The bytes of memory to work in.
    pub(super) memory_limit: usize,
    /// About the bytes that a row takes in memory.
    pub(super) row_bytes: usize,
    /// The rows to read at a time.
    pub(super) batch_rows: usize,
}

impl<'a> FileContext<'a> {
    /// Finds the columns that the settings name in `input`, and sizes batches for its rows.
    pub(super) fn new(
        job: &'a JobContext<'a>,
        input_path: &'a Path,
        input: ParquetInput,
    ) -> Result<Self> {
        let input = Arc::new(input);
        let memory_limit = job.settings.memory_limit.unwrap_or_else(|| machine_bytes() / 2);
        let row_bytes = input.estimate_row_bytes()?;
        let batch_bytes = (memory_limit / 128).min(MAX_SAMPLE_BYTES / 4);
        Ok(Self {
            job,
            input_path,
            columns: OutputColumn::all(&input, job.codec, memory_limit / 8)?,
            coordinates: input.find_columns(&job.settings.coordinates)?,
            colors: input.find_columns(&job.settings.colors)?,
            memory_limit,
            row_bytes,
            batch_rows: (batch_bytes / row_bytes).clamp(1, MAX_BATCH_ROWS),
            input,
        })
    }

    /// The most rows that the sample has memory for.
    pub(super) fn max_sample_rows(&self) -> usize {
        let sample_bytes = (self.memory_limit / 8).min(MAX_SAMPLE_BYTES);
        (sample_bytes / self.row_bytes).max(MIN_SAMPLE_ROWS)
    }

    /// Tells the observer what the job is doing, with `rows_done` if that work goes by rows. This
    /// is also where a cancelled job stops.
    pub(super) fn report_progress(&self, doing: &'static str, rows_done: Option<usize>) {
        self.job.cancel.check();
        (self.job.settings.observer)(RepackProgress {
            input: self.input_path,
            doing,
            rows: rows_done.unwrap_or(0),
            total_rows: rows_done.map(|_| self.input.rows),
        });
    }
}
