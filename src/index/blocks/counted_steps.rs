//! The [steps](super::steps) of a pair table in the usual case, where rows have no weights and no
//! color has more than 255 of them.
//!
//! Every weight is then a small count, so a step needs no logarithm, and is read from a table. Let
//! `Δ(n) = f(n + 1) − f(n)`. Take a color with `own` rows in the first block, and a later row of
//! that color with `n` others between the first block and itself. From that row's block on, what
//! the first block adds to an entry changes by `Δ(own + n) − Δ(n)`.

use super::lists::ColorLists;
use super::positions::HALF_VALUES;
use crate::index::Span;
use crate::measure::{CountTerms, Order};
use crate::simd::SimdLevel;

/// A loop over the few later rows of a rare color would have its end mispredicted, which takes
/// longer than its steps. So the steps of a color with at most this many later rows are gathered in
/// a buffer, and those of many colors are added in one loop.
const FEW_ROWS: usize = 16;
/// The gathered steps are added once there are this many.
const GATHERED: usize = 1024;

/// The tables that the steps of one order are read from.
pub(super) struct CountedSteps {
    terms: CountTerms,
    /// `Δ(n)` for each `n`.
    increments: [f64; 256],
    /// `Δ(1 + n) − Δ(n)`, which is the step of a color that has one row in the first block.
    steps_of_one: [f64; 256],
    /// How far to shift the high half of a position to the right to get its block.
    shift: u32,
}

impl CountedSteps {
    /// Makes the tables, or returns `None` for an order that has no [`CountTerms`].
    pub(super) fn new(order: Order, shift: u32) -> Option<Self> {
        let terms = CountTerms::new(SimdLevel::best(), order)?;
        let increments = terms.increments();
        let steps_of_one = std::array::from_fn(|n| increments[(n + 1).min(255)] - increments[n]);
        Some(Self { terms, increments, steps_of_one, shift })
    }

    /// Adds to a row of the table the steps of its first block. `members` has the positions in that
    /// `block`. `scratch` is empty, or is what an earlier call left.
    pub(super) fn add_all(
        &self,
        lists: &ColorLists,
        block: usize,
        members: Span,
        row: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        // Steps are added up by the high halves of their positions. Any half is a place in this
        // array, so the inner loops check no bounds.
        scratch.resize(HALF_VALUES, 0.0);
        let by_high = &mut scratch[..HALF_VALUES];
        row[0] += self.add_by_high(lists, block, members, by_high);
        let from_block = by_high[block << self.shift..].chunks_mut(1 << self.shift);
        for (entry, steps) in row.iter_mut().zip(from_block) {
            *entry += steps.iter_mut().map(std::mem::take).sum::<f64>();
        }
    }

    /// Adds each step to `by_high`, at the high half of its row's position. Returns the sum of the
    /// terms of the colors in the first block alone.
    #[inline(always)]
    fn add_by_high(
        &self,
        lists: &ColorLists,
        block: usize,
        members: Span,
        by_high: &mut [f64],
    ) -> f64 {
        const COUNTING: [u8; FEW_ROWS] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let is_in_block = |high: u16| usize::from(high) >> self.shift == block;
        let add_gathered = |by_high: &mut [f64], highs: &[u16], rows_between: &[u8]| {
            let by_high = &mut by_high[..HALF_VALUES];
            for (&high, &between) in highs.iter().zip(rows_between) {
                by_high[usize::from(high)] += self.steps_of_one[usize::from(between)];
            }
        };
        // For each gathered step, the high half of its row's position, and its `n`.
        let mut highs = [0; GATHERED + FEW_ROWS];
        let mut rows_between = [0; GATHERED + FEW_ROWS];
        let mut gathered = 0;
        let mut own_terms = 0.0;
        lists.for_each_color_in(members, FEW_ROWS, |slots| {
            let by_high = &mut by_high[..HALF_VALUES];
            let later = lists.positions.high(slots.start + 1..slots.end);
            // Padding follows the last list, so this many can always be read.
            let few = lists.positions.high(slots.start + 1..slots.start + 1 + FEW_ROWS);
            // The color has several rows in the first block.
            if is_in_block(few[0]) {
                let own = 1 + later.iter().take_while(|&&high| is_in_block(high)).count();
                own_terms += self.terms.get(own as u8);
                let steps = self.increments[own..].iter().zip(&self.increments);
                for (&high, (with, without)) in later[own - 1..].iter().zip(steps) {
                    by_high[usize::from(high)] += with - without;
                }
                return;
            }
            // The color has one row in the first block.
            own_terms += self.terms.get(1);
            if later.len() > FEW_ROWS {
                for (&high, step) in later.iter().zip(&self.steps_of_one) {
                    by_high[usize::from(high)] += step;
                }
                return;
            }
            highs[gathered..][..FEW_ROWS].copy_from_slice(few);
            rows_between[gathered..][..FEW_ROWS].copy_from_slice(&COUNTING);
            gathered += later.len();
            if gathered >= GATHERED {
                add_gathered(by_high, &highs[..gathered], &rows_between);
                gathered = 0;
            }
        });
        add_gathered(by_high, &highs[..gathered], &rows_between);
        own_terms
    }
}
