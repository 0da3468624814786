//! Shortlisting sort keys by conditional entropy.

use rayon::prelude::*;

use super::ranks::Ranks;
use crate::index::gather;

/// The rows of a sample in the order of some keys. Rows that tie keep the order that they had.
#[derive(Clone)]
pub(crate) struct Sorted {
    pub(crate) order: Vec<u32>,
    /// For each place in that order, the number of its run of ties.
    runs: Vec<u32>,
}

/// Runs are judged by at most about this many rows.
const JUDGED_ROWS: usize = 1 << 16;

impl Sorted {
    pub(crate) fn unsorted(rows: usize) -> Self {
        Self { order: (0..rows as u32).collect(), runs: vec![0; rows] }
    }

    /// With one more key, to order the ties.
    pub(crate) fn then(&self, key: &[u32]) -> Self {
        let keyed =
            self.runs.par_iter().zip(&self.order).map(|(&run, &row)| (run, key[row as usize], row));
        let mut keyed: Vec<_> = keyed.collect();
        keyed.par_sort_unstable();
        let ties = keyed.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        let runs =
            (0..).zip(ties).flat_map(|(run, rows)| std::iter::repeat_n(run, rows.len())).collect();
        Self { order: keyed.into_iter().map(|(.., row)| row).collect(), runs }
    }

    pub(crate) fn runs(&self) -> usize {
        self.runs.last().map_or(0, |&last| last as usize + 1)
    }

    /// About the bits that a column takes in this order: its entropy given the keys, and `naming`
    /// bits for each value that a run has. Without those, keys that tell all rows apart would seem
    /// to make every column free.
    fn bits(&self, column: &Ranks, naming: f64) -> f64 {
        let (values, mut counts) =
            (gather(&column.of_row, &self.order), vec![0_u32; column.distinct]);
        let (mut bits, mut start) = (0.0, 0);
        let stride = self.order.len().div_ceil(JUDGED_ROWS).min(self.runs().div_ceil(1024));
        for (at, run) in self.runs.chunk_by(|a, b| a == b).enumerate() {
            let values = &values[start..start + run.len()];
            start += run.len();
            if at % stride == 0 {
                values.iter().for_each(|&value| counts[value as usize] += 1);
                for &value in values {
                    let count = f64::from(std::mem::take(&mut counts[value as usize]));
                    bits += if count > 0.0 {
                        count * (run.len() as f64 / count).log2() + naming
                    } else {
                        0.0
                    };
                }
            }
        }
        bits * stride as f64
    }
}

/// The columns whose size keys are to lower, each with its entropy.
pub(super) struct Judges<'a>(Vec<(&'a Ranks, f64)>);

impl<'a> Judges<'a> {
    pub(crate) fn new(columns: Vec<&'a Ranks>) -> Self {
        let entropy = |column: &'a Ranks| {
            let rows = column.of_row.len();
            (column, Sorted::unsorted(rows).bits(column, 0.0) / rows as f64)
        };
        Self(columns.into_par_iter().map(entropy).collect())
    }

    /// About the bits that they all take in some order.
    pub(super) fn bits(&self, sorted: &Sorted) -> f64 {
        let bits: Vec<f64> =
            self.0.par_iter().map(|&(column, entropy)| sorted.bits(column, entropy)).collect();
        bits.iter().sum()
    }
}
