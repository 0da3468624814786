//! One color's changes.

use crate::measure::Mass;

/// One color's changes in a box, as a structure is asked about them.
#[derive(Debug)]
pub(super) struct Change<'a> {
    pub(super) color: u32,
    /// How many of the structure's own rows are gone.
    pub(super) removed_rows: u32,
    /// Their weights, ascending, if rows have weights.
    pub(super) removed: &'a [f64],
    /// The structure's answer: the weight of its rows that are left.
    pub(super) left: f64,
}

impl Change<'_> {
    /// Works out what is left of `weight`. If subtracting would cancel its digits, the rows that are
    /// left are added up instead, out of all the color's `rows` in the box.
    pub(super) fn settle(&mut self, weight: f64, rows: impl FnOnce() -> Vec<f64>) {
        self.left = weight
            - if self.removed.is_empty() {
                f64::from(self.removed_rows)
            } else {
                Mass::of(self.removed)
            };
        if !self.removed.is_empty() && self.left < weight / 256.0 {
            let (mut rows, mut removed) = (rows(), self.removed.iter().peekable());
            rows.sort_unstable_by(f64::total_cmp);
            rows.retain(|weight| removed.next_if_eq(&weight).is_none());
            self.left = Mass::of(&rows);
        }
    }
}
