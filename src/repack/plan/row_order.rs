//! Sorts rows one key at a time.
//!
//! The search for sort keys tries many next keys after the same first ones. So an order remembers
//! which rows still tie, and a further key has only to order those.

use rayon::prelude::*;

/// An order of rows by some keys. Rows that tie in all the keys make a *run*, within which they keep
/// the order of the input.
///
/// It takes eight bytes a row. Each further key takes one parallel sort of all the rows.
#[derive(Clone)]
pub(crate) struct RowOrder {
    /// The row at each place of the order. Every row is there once.
    pub(crate) rows: Vec<u32>,
    /// The number of the run at each place. It starts at 0, and rises by one from run to run.
    run_numbers: Vec<u32>,
}

impl RowOrder {
    /// The order by no key, in which all rows tie.
    pub(crate) fn unsorted(rows: usize) -> Self {
        Self { rows: (0..rows as u32).collect(), run_numbers: vec![0; rows] }
    }

    /// Returns this order with its ties sorted by one more key, which has a value for each row.
    pub(crate) fn then_by(&self, key: &[u32]) -> Self {
        debug_assert_eq!(key.len(), self.rows.len());
        let places = self.run_numbers.par_iter().zip(&self.rows);
        let mut keyed: Vec<_> = places.map(|(&run, &row)| (run, key[row as usize], row)).collect();
        keyed.par_sort_unstable();
        let runs = keyed.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        let run_numbers = (0..)
            .zip(runs)
            .flat_map(|(number, run)| std::iter::repeat_n(number, run.len()))
            .collect();
        Self { rows: keyed.into_iter().map(|(.., row)| row).collect(), run_numbers }
    }

    pub(super) fn run_count(&self) -> usize {
        self.run_numbers.last().map_or(0, |&last| last as usize + 1)
    }

    /// The rows in each run, from the first run on.
    pub(super) fn run_lengths(&self) -> impl Iterator<Item = usize> {
        self.run_numbers.chunk_by(|a, b| a == b).map(<[u32]>::len)
    }
}
