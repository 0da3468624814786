//! How a lookup asks a structure about a color that has gained or lost rows.
//!
//! A term is not linear in its color's weight, so changed rows cannot simply be added to a
//! structure's sums. The structure leaves such a color out, and reports how much of it remains.

use crate::measure::Mass;

/// A difference of weights is trusted only if it is at least the whole divided by this.
const MAX_CANCELLATION: f64 = 256.0;

/// A request to a structure to leave one color out of a box's sums, and to report how much of it
/// remains.
///
/// It lists the structure's rows of that color that were removed from the box, which may be none.
/// Added rows are not listed, since the caller adds their weight itself.
#[derive(Debug)]
pub(super) struct ColorChange<'a> {
    pub(super) color: u32,
    /// How many of the structure's own rows are gone.
    removed_rows: u32,
    /// The weights of the rows that are gone, ascending. It is empty if rows have no weights.
    pub(super) removed_weights: &'a [f64],
    /// The structure's answer: the weight of its rows of this color that remain in the box.
    pub(super) remaining_weight: f64,
}

impl<'a> ColorChange<'a> {
    pub(super) fn new(color: u32, removed_rows: u32, removed_weights: &'a [f64]) -> Self {
        debug_assert!(removed_weights.is_sorted());
        Self { color, removed_rows, removed_weights, remaining_weight: 0.0 }
    }

    /// Sets the remaining weight, from the `weight` that the structure has for the color in the
    /// box. That must be a count, or a sum of whole weights that a float holds exactly.
    pub(super) fn set_remaining_exactly(&mut self, weight: f64) {
        let removed = if self.removed_weights.is_empty() {
            f64::from(self.removed_rows)
        } else {
            self.removed_weights.iter().sum()
        };
        self.remaining_weight = weight - removed;
    }

    /// As [`Self::set_remaining_exactly`], for any weights.
    ///
    /// If subtracting would cancel its digits, the rows that remain are added up instead. Only then
    /// is `row_weights` called, for the weights of all the color's rows in the box.
    pub(super) fn set_remaining(&mut self, weight: f64, row_weights: impl FnOnce() -> Vec<f64>) {
        if self.removed_weights.is_empty() {
            return self.set_remaining_exactly(weight);
        }
        self.remaining_weight = weight - Mass::of(self.removed_weights);
        if self.remaining_weight < weight / MAX_CANCELLATION {
            let mut remaining = row_weights();
            remaining.sort_unstable_by(f64::total_cmp);
            let mut removed = self.removed_weights.iter().peekable();
            remaining.retain(|weight| removed.next_if_eq(&weight).is_none());
            self.remaining_weight = Mass::of(&remaining);
        }
    }
}
