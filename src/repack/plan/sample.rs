//! Holds some of a file's rows in memory, and measures layouts by encoding them.
//!
//! A small file is its own sample. Of a large one the sample has runs of rows, and not single rows,
//! since encodings gain from what neighbors share.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::common::Result;
use rayon::prelude::*;

use super::ranks::DenseRanks;
use super::sizes::{EncodedSize, MeasuredSizes};
use crate::repack::context::FileContext;
use crate::repack::encode::{ChunkFormat, ChunkWriters, ColumnFormats, OutputColumn};
use crate::repack::limits::group_sizes;

/// A file of up to this many rows is measured whole, if memory allows.
const MAX_ROWS: usize = 1 << 19;
/// Of a larger file one row in this many is sampled, but at least [`MIN_ROWS`] and at most
/// [`MAX_ROWS`].
const FILE_ROWS_PER_SAMPLED: usize = 64;
const MIN_ROWS: usize = 1 << 17;
/// A sample that is not the whole file has this many runs of equal length.
const RUNS: usize = 16;

/// Rows of the input with all their columns, in the input's order.
///
/// It takes the space of those rows, and four bytes a row for each column that has been ranked.
/// Measuring a layout encodes every row once in each format that is tried.
pub(super) struct Sample {
    pub(super) batch: RecordBatch,
    /// Where its rows stand in the file, ascending.
    runs: Vec<Range<usize>>,
    /// The number of rows in the file divided by the number in the sample.
    pub(super) scale: f64,
    /// The ranks of each column, once they have been asked for.
    ranks: Vec<OnceLock<DenseRanks>>,
}

impl Sample {
    /// Reads a sample of as many rows as there is memory for.
    pub(super) fn read(context: &FileContext) -> Result<Self> {
        let input = &context.input;
        let runs = choose_runs(input.rows, context.max_sample_rows(&input.all_columns()));
        // A reader sets room aside for a whole batch, and the arrays keep that.
        let rows: usize = runs.iter().map(Range::len).sum();
        let mut columns = Vec::new();
        for band in context.reading_bands() {
            let band: Vec<_> = band.collect();
            let schema = Arc::new(input.arrow_schema.project(&band)?);
            let batches =
                input.read(band, runs.clone(), rows.max(1)).collect::<Result<Vec<_>>>()?;
            columns.extend_from_slice(concat_batches(&schema, &batches)?.columns());
        }
        let batch = RecordBatch::try_new(Arc::clone(&input.arrow_schema), columns)?;
        let scale = input.rows.max(1) as f64 / batch.num_rows().max(1) as f64;
        let ranks = vec![OnceLock::new(); batch.num_columns()];
        Ok(Self { batch, runs, scale, ranks })
    }

    pub(super) fn len(&self) -> usize {
        self.batch.num_rows()
    }

    /// Whether the sample has every row of the file.
    pub(super) fn is_whole(&self) -> bool {
        self.runs.len() == 1
    }

    /// The ranks of a flat column within the sample. They are kept for later calls.
    pub(super) fn ranks(&self, column: usize) -> Result<&DenseRanks> {
        if let Some(ranks) = self.ranks[column].get() {
            return Ok(ranks);
        }
        let ranks = DenseRanks::of(self.batch.column(column))?;
        Ok(self.ranks[column].get_or_init(|| ranks))
    }

    /// Where row groups end in the sample, given where they end in a file whose order is kept.
    pub(super) fn ends_in_place(&self, file_ends: &[usize]) -> Vec<usize> {
        let sampled_before = |&end: &usize| {
            self.runs.iter().map(|run| end.clamp(run.start, run.end) - run.start).sum()
        };
        file_ends.iter().map(sampled_before).collect()
    }

    /// Where row groups end in the sample, given where they end in a file that is sorted.
    pub(super) fn ends_in_proportion(&self, file_ends: &[usize]) -> Vec<usize> {
        file_ends.iter().map(|&end| (end as f64 / self.scale).round() as usize).collect()
    }

    /// Encodes the rows that `order` lists, or else all rows in their own order, as row groups that
    /// end at `ends`. It returns their sizes, scaled to the whole file.
    pub(super) fn measure(
        &self,
        columns: &[OutputColumn],
        formats: &[ColumnFormats],
        order: Option<&[u32]>,
        ends: &[usize],
    ) -> Result<MeasuredSizes> {
        let order = order.map(|order| UInt32Array::from(order.to_vec()));
        let columns = columns.par_iter().zip(formats).zip(self.batch.columns()).with_max_len(1);
        let sizes = columns.map(|((column, formats), values)| {
            let values = match &order {
                Some(order) => take(values, order, None)?,
                None => Arc::clone(values),
            };
            self.measure_column(column, formats, &values, ends)
        });
        Ok(MeasuredSizes(sizes.collect::<Result<_>>()?))
    }

    /// The sizes of one column's `values` by leaf, and then by format.
    fn measure_column(
        &self,
        column: &OutputColumn,
        formats: &ColumnFormats,
        values: &ArrayRef,
        ends: &[usize],
    ) -> Result<Vec<Vec<EncodedSize>>> {
        let zero =
            |&format: &ChunkFormat| EncodedSize { format, bytes: 0.0, dictionary_bytes: 0.0 };
        let mut totals: Vec<Vec<_>> =
            formats.iter().map(|leaf| leaf.iter().map(zero).collect()).collect();
        for (end, rows) in ends.iter().zip(group_sizes(ends)) {
            // A row group of the file may have no row in the sample.
            if rows == 0 {
                continue;
            }
            let mut writers = ChunkWriters::new(column, formats, None)?;
            writers.write(&values.slice(end - rows, rows))?;
            let chunks = writers.close()?;
            for (total, chunk) in totals.iter_mut().flatten().zip(chunks.iter().flatten()) {
                total.bytes += chunk.bytes() as f64 * self.scale;
                total.dictionary_bytes += chunk.dictionary_bytes() as f64 * self.scale;
            }
        }
        Ok(totals)
    }
}

/// Chooses the rows to sample: the whole file as one run, or else the middle of each of [`RUNS`]
/// equal parts of it.
fn choose_runs(file_rows: usize, max_rows: usize) -> Vec<Range<usize>> {
    let wanted_rows = if file_rows <= MAX_ROWS {
        file_rows
    } else {
        (file_rows / FILE_ROWS_PER_SAMPLED).clamp(MIN_ROWS, MAX_ROWS)
    };
    let sampled_rows = wanted_rows.min(max_rows);
    if sampled_rows == file_rows {
        return std::iter::once(0..file_rows).collect();
    }
    let run_rows = sampled_rows / RUNS;
    let skipped_rows = file_rows - run_rows * RUNS;
    let start = |run: usize| skipped_rows * (2 * run + 1) / (2 * RUNS) + run_rows * run;
    (0..RUNS).map(|run| start(run)..start(run) + run_rows).collect()
}
