//! Some of a file's rows, to measure layouts on.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::ranks::Ranks;
use crate::repack::encode::{Chunks, Column, Encodings, chunks};
use crate::repack::limits::sizes;
use crate::repack::read::Input;

/// A file of up to this many rows is measured whole.
const MAX_ROWS: usize = 1 << 19;
const MIN_ROWS: usize = 1 << 17;
const ROWS_PER_SAMPLED: usize = 64;
/// Runs of rows, and not single ones, since encodings live on what neighbors share.
const RUNS: usize = 16;

pub(crate) struct Sample {
    pub(crate) rows: RecordBatch,
    /// Where its rows stand in the file.
    runs: Vec<Range<usize>>,
    /// The file's rows for each of its own.
    pub(super) scale: f64,
    ranks: Vec<OnceLock<Ranks>>,
}

/// What a leaf takes in one encoding, scaled to the whole file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub(crate) encoding: Encoding,
    pub(crate) bytes: f64,
    /// The part of that which is dictionaries.
    pub(super) dictionary: f64,
}

/// By column, then by leaf, and then by encoding.
#[derive(Clone, Debug)]
pub(super) struct Sizes(pub(crate) Vec<Vec<Vec<Size>>>);

impl Sample {
    pub(crate) fn read(input: &Arc<Input>, most_rows: usize) -> Result<Self> {
        let all = input.rows;
        let rows =
            if all <= MAX_ROWS { all } else { (all / ROWS_PER_SAMPLED).clamp(MIN_ROWS, MAX_ROWS) };
        let runs: Vec<_> = if rows.min(most_rows) == all {
            std::iter::once(0..all).collect()
        } else {
            let length = rows.min(most_rows) / RUNS;
            let start =
                |run: usize| (all - length * RUNS) * (2 * run + 1) / (2 * RUNS) + length * run;
            (0..RUNS).map(|run| start(run)..start(run) + length).collect()
        };
        let batches =
            input.read(input.columns(), runs.clone(), MAX_ROWS).collect::<Result<Vec<_>>>()?;
        let rows = concat_batches(&input.arrow, &batches)?;
        let (scale, ranks) = (
            all.max(1) as f64 / rows.num_rows().max(1) as f64,
            vec![OnceLock::new(); rows.num_columns()],
        );
        Ok(Self { rows, runs, scale, ranks })
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.num_rows()
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.runs.len() == 1
    }

    /// Of a flat column.
    pub(crate) fn ranks(&self, column: usize) -> Result<&Ranks> {
        if let Some(ranks) = self.ranks[column].get() {
            return Ok(ranks);
        }
        let ranks = Ranks::of(self.rows.column(column))?;
        Ok(self.ranks[column].get_or_init(|| ranks))
    }

    /// Where row groups end in the sample, given where they end in a file whose order is kept.
    pub(super) fn ends_in_place(&self, ends: &[usize]) -> Vec<usize> {
        let before = |&end: &usize| {
            self.runs.iter().map(|run| end.clamp(run.start, run.end) - run.start).sum()
        };
        ends.iter().map(before).collect()
    }

    /// Where row groups end in the sample, given where they end in a file that is sorted.
    pub(super) fn ends_in_proportion(&self, ends: &[usize]) -> Vec<usize> {
        ends.iter().map(|&end| (end as f64 / self.scale).round() as usize).collect()
    }

    /// Encodes the rows in some order, or in their own, as row groups that end at `ends`.
    pub(super) fn measure(
        &self,
        columns: &[Column],
        encodings: &[Encodings],
        order: Option<&[u32]>,
        ends: &[usize],
    ) -> Result<Sizes> {
        let order = order.map(|order| UInt32Array::from(order.to_vec()));
        let measure = |((column, encodings), values): ((&Column, &Encodings), &ArrayRef)| {
            let size = |&encoding: &Encoding| Size { encoding, bytes: 0.0, dictionary: 0.0 };
            let mut totals: Vec<Vec<_>> =
                encodings.iter().map(|leaf| leaf.iter().map(size).collect()).collect();
            let values =
                order.as_ref().map_or(Ok(Arc::clone(values)), |order| take(values, order, None))?;
            for (end, rows) in ends.iter().zip(sizes(ends)).filter(|&(_, rows)| rows > 0) {
                let mut chunks = Chunks::new(column, encodings, None)?;
                chunks.write(&values.slice(end - rows, rows))?;
                for (total, chunk) in
                    totals.iter_mut().flatten().zip(chunks.close()?.iter().flatten())
                {
                    total.bytes += chunks::bytes(chunk) as f64 * self.scale;
                    total.dictionary += chunks::dictionary_bytes(chunk) as f64 * self.scale;
                }
            }
            Ok(totals)
        };
        let columns = columns.par_iter().zip(encodings).zip(self.rows.columns()).with_max_len(1);
        columns.map(measure).collect::<Result<_>>().map(Sizes)
    }
}

/// The smallest of a leaf's encodings. The first wins a tie.
pub(crate) fn smallest(leaf: &[Size]) -> Size {
    leaf.iter().fold(leaf[0], |best, &size| if size.bytes < best.bytes { size } else { best })
}

impl Sizes {
    /// With each leaf in its first encoding.
    pub(crate) fn usual(&self) -> f64 {
        self.0.iter().flatten().map(|leaf| leaf[0].bytes).sum()
    }

    /// With each leaf in its best encoding.
    pub(super) fn best(&self) -> f64 {
        (0..self.0.len()).map(|column| self.of_column(column)).sum()
    }

    pub(super) fn of_column(&self, column: usize) -> f64 {
        self.0[column].iter().map(|leaf| smallest(leaf).bytes).sum()
    }

    /// For each leaf, what `pick` makes of its sizes.
    pub(crate) fn encodings(&self, pick: impl Fn(&[Size]) -> Vec<Encoding>) -> Vec<Encodings> {
        self.0.iter().map(|column| column.iter().map(|leaf| pick(leaf)).collect()).collect()
    }
}
