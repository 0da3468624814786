//! What the stages of the job share.
//!
//! Planning and writing both need the settings, the open input, a memory budget and a way to report
//! progress. [`FileContext`] holds those for one output file, and knows nothing of the stages.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::parquet::basic::Compression;
use rayon::prelude::*;
use tokio::runtime::Handle;

use super::encode::{OutputColumn, OutputSettings};
use super::memory::{self, Budget};
use super::read::{Categories, ColumnWidths, InputBatches, ParquetInput};
use super::{Repack, RepackProgress};
use crate::runtime::CancelToken;

/// The sample is allowed at least this many rows, even if they are too wide for its memory.
const MIN_SAMPLE_ROWS: usize = 16;
const MAX_BATCH_ROWS: usize = 1 << 17;
/// Beside its values, a row of the sample has a rank in each column, and places in some orders.
const RANK_BYTES: usize = 4;
const ORDER_BYTES: usize = 32;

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
    /// The memory that the rows of each column take.
    pub(super) widths: Vec<ColumnWidths>,
    /// The columns that the user named as coordinates, if any.
    pub(super) coordinates: Vec<usize>,
    /// The columns that the user named as colors, if any.
    pub(super) colors: Vec<usize>,
    pub(super) memory: Budget,
}

impl JobContext<'_> {
    /// Fails if the settings do not fit an input. It reads no rows.
    pub(super) fn check(&self, input: &ParquetInput) -> Result<()> {
        input.find_columns(&self.settings.coordinates)?;
        input.find_columns(&self.settings.colors)?;
        Budget::new(self.settings, input).map(drop)
    }
}

impl<'a> FileContext<'a> {
    /// Finds the columns that the settings name in `input`, and measures its rows.
    pub(super) fn new(
        job: &'a JobContext<'a>,
        input_path: &'a Path,
        input: ParquetInput,
    ) -> Result<Self> {
        let mut context = Self {
            job,
            input_path,
            columns: Vec::new(),
            widths: Vec::new(),
            coordinates: input.find_columns(&job.settings.coordinates)?,
            colors: input.find_columns(&job.settings.colors)?,
            memory: Budget::new(job.settings, &input)?,
            input: Arc::new(input),
        };
        context.report_progress("measuring rows", None);
        context.widths = context.measure_widths()?;

        let input = &context.input;
        let memory = context.memory;
        let categories = Categories::of_columns(input, memory.category_bytes(), |column| {
            context.batch_rows(&[column])
        })?;
        let settings = OutputSettings {
            codec: job.codec,
            has_modern_encodings: job.settings.modern_encodings,
            large_page_bytes: memory.large_page_bytes(),
        };
        context.columns =
            OutputColumn::for_input(input, &categories, &context.coordinates, settings)?;
        Ok(context)
    }

    /// Measures the memory that the rows of each column take, one band of columns at a time.
    fn measure_widths(&self) -> Result<Vec<ColumnWidths>> {
        let batch_bytes = self.memory.reader_and_writer_bytes() / rayon::current_num_threads();
        let measure = |column| ColumnWidths::of(&self.input, column, batch_bytes, self.job.cancel);
        let mut widths = Vec::new();
        for band in self.reading_bands() {
            widths.extend(band.into_par_iter().map(measure).collect::<Result<Vec<_>>>()?);
        }
        Ok(widths)
    }

    /// All the columns, in bands that can each be read at once.
    pub(super) fn reading_bands(&self) -> Vec<Range<usize>> {
        let share = |column| {
            self.input.reader_bytes(column) as f64 / self.memory.reader_and_writer_bytes() as f64
        };
        memory::bands(self.input.all_columns().into_iter().map(share))
    }

    /// The rows to read at a time of some columns.
    pub(super) fn batch_rows(&self, columns: &[usize]) -> usize {
        self.rows_within(columns, self.memory.batch_bytes(), 0).clamp(1, MAX_BATCH_ROWS)
    }

    /// The most rows of some columns that a sample has memory for.
    pub(super) fn max_sample_rows(&self, columns: &[usize]) -> usize {
        let extra_bytes = RANK_BYTES * columns.len() + ORDER_BYTES;
        self.rows_within(columns, self.memory.sample_bytes(), extra_bytes).max(MIN_SAMPLE_ROWS)
    }

    /// The most rows of some columns that surely fit in `bytes`, with `extra_bytes` more for each row.
    fn rows_within(&self, columns: &[usize], bytes: usize, extra_bytes: usize) -> usize {
        let fits = |rows: usize| {
            let values = columns.iter().map(|&column| self.widths[column].most_bytes(rows));
            values.fold(rows.saturating_mul(extra_bytes), usize::saturating_add) <= bytes
        };
        // This is a binary search, which sets one bit of the answer at a time, from the highest down.
        (0..u32::BITS)
            .rev()
            .fold(0, |rows, bit| if fits(rows | 1 << bit) { rows | 1 << bit } else { rows })
    }

    /// Reads some columns, which are in ascending order, of all rows.
    pub(super) fn read_all(&self, columns: &[usize]) -> InputBatches {
        self.input.read_all(columns.to_vec(), self.batch_rows(columns))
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
