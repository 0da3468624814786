//! Scores an order of rows by conditional entropy, to shortlist sort keys without encoding anything.
//!
//! A column compresses well if it has few values within each run of rows that tie in the keys. Its
//! entropy given the keys measures that.

use rayon::prelude::*;

use super::ranks::DenseRanks;
use super::row_order::RowOrder;
use crate::index::gather;

/// To save time only every so many runs are scored, which together have about this many rows.
const SCORED_ROWS: usize = 1 << 16;
/// At least about this many runs are scored, or all of them if there are fewer.
const MIN_SCORED_RUNS: usize = 1024;

/// Scores an order by the bits that some columns would take in it. Lower is better. A score takes a
/// pass over the rows of each column.
pub(super) struct OrderScorer<'a> {
    /// Each column, with its entropy in bits per row.
    columns: Vec<(&'a DenseRanks, f64)>,
}

impl<'a> OrderScorer<'a> {
    pub(super) fn new(columns: Vec<&'a DenseRanks>) -> Self {
        let with_entropy = |column: &'a DenseRanks| {
            let rows = column.of_row.len();
            (column, column_bits(column, &RowOrder::unsorted(rows), 0.0) / rows as f64)
        };
        Self { columns: columns.into_par_iter().map(with_entropy).collect() }
    }

    /// About the bits that all the columns take in `order`.
    pub(super) fn bits(&self, order: &RowOrder) -> f64 {
        let columns = self.columns.par_iter();
        let bits: Vec<f64> =
            columns.map(|&(column, entropy)| column_bits(column, order, entropy)).collect();
        // Adding in a fixed order gives the same score on any number of threads.
        bits.iter().sum()
    }
}

/// About the bits that a column takes in `order`: its rows times its entropy given the keys, plus
/// `bits_per_value` for each distinct value in each run. Without that charge, keys that tell all rows
/// apart would seem to make every column free.
fn column_bits(column: &DenseRanks, order: &RowOrder, bits_per_value: f64) -> f64 {
    let values = gather(&column.of_row, &order.rows);
    let stride =
        values.len().div_ceil(SCORED_ROWS).min(order.run_count().div_ceil(MIN_SCORED_RUNS));
    let mut counts = vec![0_u32; column.distinct];
    let mut bits = 0.0;
    let mut start = 0;
    for (run_number, length) in order.run_lengths().enumerate() {
        let run = &values[start..start + length];
        start += length;
        if run_number % stride != 0 {
            continue;
        }
        for &value in run {
            counts[value as usize] += 1;
        }
        // Taking each count scores a value only once, and clears the counts for the next run.
        for &value in run {
            let count = f64::from(std::mem::take(&mut counts[value as usize]));
            if count > 0.0 {
                bits += count * (length as f64 / count).log2() + bits_per_value;
            }
        }
    }
    bits * stride as f64
}
