//! The *steps* that a pair table is built from, for lists of any length and any weights.
//!
//! A row of the table has the entries that start at one *first* block. Take a color that occurs in
//! that block. As the *last* block of an entry moves on, the color's weight changes only at the
//! blocks where it occurs, and each of those makes a step. From a step until the next, the first
//! block adds `f(with) − f(without)` to the entries for that color, where `with` and `without` are
//! the color's weight with and without its rows in the first block.
//!
//! [`counted_steps`](super::counted_steps) is quicker for short lists with no weights.

use std::ops::Range;

use super::lists::ColorLists;
use crate::index::cuts::BlockCuts;
use crate::index::{Span, farthest_passing};
use crate::measure::Order;
use crate::simd::SimdLevel;

/// A [`StepBatch`] is turned into terms once it has about this many steps.
const BATCH: usize = 1024;

/// Steps that are gathered, so that their terms can be worked out by vector instructions. The three
/// lists have one entry for each step.
#[derive(Default)]
pub(super) struct StepBatch {
    /// The color's weight from the first block through the last.
    with: Vec<f64>,
    /// The same weight, less that of the color's rows in the first block.
    without: Vec<f64>,
    /// How many blocks the last is after the first. A 0 starts a new color.
    blocks: Vec<u32>,
}

impl StepBatch {
    /// Adds to a row of the table the steps of its first block, whose positions are `members`.
    /// `block_shift` is from [`Positions::block_shift`](super::positions::Positions::block_shift).
    pub(super) fn add_all(
        &mut self,
        lists: &ColorLists,
        cuts: BlockCuts,
        block_shift: Option<u32>,
        order: Order,
        members: Span,
        row: &mut [f64],
    ) {
        let simd_level = SimdLevel::best();
        lists.for_each_color_in(members, 0, |slots| {
            match block_shift {
                Some(shift) if lists.are_short() => self.walk_rows(lists, shift, slots),
                _ => self.walk_blocks(lists, cuts, block_shift, slots),
            }
            if self.blocks.len() >= BATCH {
                self.flush(simd_level, order, row);
            }
        });
        self.flush(simd_level, order, row);
    }

    /// Adds one color's steps row by row, which is quicker for a short list. `slots` is its list
    /// from the first block on. There is one step for that block, and one for each row after it.
    fn walk_rows(&mut self, lists: &ColorLists, shift: u32, slots: Range<usize>) {
        let high = lists.positions.high(slots.clone());
        let first = high[0] >> shift;
        let own = high.iter().take_while(|&&high| high >> shift == first).count();
        let in_first = lists.weight(slots.start..slots.start + own);
        self.push(in_first, 0.0, 0);
        let mut in_later = 0.0;
        for (slot, &high) in slots.zip(high).skip(own) {
            in_later += lists.weights.own(slot);
            self.push(in_first, in_later, usize::from((high >> shift) - first));
        }
    }

    /// Adds a step that is `blocks` after the first block. The color has the weight `in_first` in
    /// that first block, and `in_later` in those after it, up to the step.
    #[inline(always)]
    fn push(&mut self, in_first: f64, in_later: f64, blocks: usize) {
        self.with.push(in_first + in_later);
        self.without.push(in_later);
        self.blocks.push(blocks as u32);
    }

    /// Adds one color's steps block by block. `slots` is its list from the first block on. There is
    /// one step for each block in which it has rows.
    fn walk_blocks(
        &mut self,
        lists: &ColorLists,
        cuts: BlockCuts,
        block_shift: Option<u32>,
        mut slots: Range<usize>,
    ) {
        let block_at = |slot: usize| match block_shift {
            Some(shift) => usize::from(lists.positions.high(slot..slot + 1)[0] >> shift),
            None => cuts.block_of(lists.position(slot)),
        };
        let first = block_at(slots.start);
        let mut in_first = 0.0;
        let mut in_later = 0.0;
        while !slots.is_empty() {
            let block = block_at(slots.start);
            let is_in_block = |distance: usize| block_at(slots.start + distance) == block;
            let next = slots.start + 1 + farthest_passing(slots.len() - 1, is_in_block);
            let weight = lists.weight(slots.start..next);
            if block == first {
                in_first += weight;
            } else {
                in_later += weight;
            }
            self.push(in_first, in_later, block - first);
            slots.start = next;
        }
    }

    /// Adds to `row` the change that each step makes to the first block's contribution, and empties
    /// the batch.
    fn flush(&mut self, simd_level: SimdLevel, order: Order, row: &mut [f64]) {
        order.to_terms(simd_level, &mut self.with);
        order.to_terms(simd_level, &mut self.without);
        // What the first block added at the color's previous step.
        let mut before = 0.0;
        for ((with, without), blocks) in
            self.with.drain(..).zip(self.without.drain(..)).zip(self.blocks.drain(..))
        {
            let entry = &mut row[blocks as usize];
            if order.is_infinite() {
                *entry = entry.max(with);
            } else {
                *entry += (with - without) - if blocks == 0 { 0.0 } else { before };
                before = with - without;
            }
        }
    }
}
