//! The sum of terms between every two block boundaries.
//!
//! Summing each entry from its rows would take a pass over the rows for every block. But an entry
//! is the one that starts a block later, plus what its own first block adds, and that changes only
//! at the blocks which share a color with the first. So the table is built from those changes.

use std::ops::Range;

use rayon::prelude::*;

use super::counted_steps::CountedSteps;
use super::lists::ColorLists;
use crate::index::cuts::{BlockCuts, run_number};
use crate::index::{Span, farthest_passing, heap_bytes};
use crate::measure::Order;
use crate::simd::{SimdLevel, prefetch};
use crate::stored::stored;

/// A [`StepBatch`] is turned into terms once it has about this many steps.
const BATCH: usize = 1024;

/// `Σ f(w)` over the colors between each pair of boundaries, for one order.
///
/// With `k` blocks it takes `4k(k + 1)` bytes, and an entry is read in constant time. For
/// min-entropy an entry is the largest term in place of the sum.
#[derive(Debug)]
pub(super) struct PairTable {
    pub(super) order: Order,
    blocks: usize,
    /// A triangle: for each first block, a row with an entry for each last block.
    terms: Vec<f64>,
    /// How many of the structure's blocks make one of the table's. Only an added table has more than 1.
    pub(super) stride: usize,
}

stored! {
    PairTable {
        1 => order: Order,
        2 => blocks: usize,
        3 => terms: Vec<f64>,
    }
    implied { stride = 1 }
}

/// A batch of steps, in three lists of equal length.
///
/// A row of the table has the entries that start at one *first* block. Take a color that occurs in
/// that block. As the *last* block of an entry moves on, the color's weight changes only at the
/// blocks where it occurs, and each of those makes a *step*. From a step until the next, the first
/// block adds `f(with) − f(without)` to the entries for that color.
#[derive(Default)]
struct StepBatch {
    /// The color's weight from the first block through the last.
    with: Vec<f64>,
    /// The same weight, less that of the color's rows in the first block.
    without: Vec<f64>,
    /// How many blocks the last is after the first. A 0 starts a new color.
    blocks: Vec<u32>,
}

impl PairTable {
    pub(super) fn bytes_for(blocks: usize) -> usize {
        (blocks.saturating_mul(blocks + 1) / 2).saturating_mul(8)
    }

    /// Builds the table. Finding the steps takes O(Σ min(rows of a color, blocks)²) in all. No
    /// entry is ever touched by a weight outside its own range, which could swamp it.
    pub(super) fn build(
        lists: &ColorLists,
        cuts: BlockCuts,
        order: Order,
        progress: &(impl Fn(usize) + Sync),
    ) -> Self {
        let blocks = cuts.blocks();
        let mut terms = vec![0.0; Self::bytes_for(blocks) / 8];
        let mut rest = terms.as_mut_slice();
        let mut rows: Vec<_> =
            (0..blocks).filter_map(|block| rest.split_off_mut(..blocks - block)).collect();
        let block_shift = lists.positions.block_shift(cuts);
        let counted = block_shift.filter(|_| lists.are_short() && !lists.is_weighted());
        let counted = counted.and_then(|shift| CountedSteps::new(order, shift));
        rows.par_iter_mut().enumerate().with_max_len(64).for_each_init(
            || (StepBatch::default(), Vec::new()),
            |(steps, scratch), (block, row)| {
                let members = cuts.span(&(block..block + 1));
                match &counted {
                    Some(counted) => counted.add_all(lists, block, members, row, scratch),
                    None => steps.add_all(lists, cuts, block_shift, order, members, row),
                }
                // The row holds the change at each block, and is to hold their running total.
                let mut total = 0.0;
                for entry in &mut **row {
                    total = order.combine_terms(*entry, total);
                    *entry = total;
                }
                progress(members.len() as usize);
            },
        );
        // From the last row up, add to each entry the one that starts a block later.
        for block in (1..blocks).rev() {
            let (earlier, later) = rows.split_at_mut(block);
            for (entry, rest) in earlier[block - 1][1..].iter_mut().zip(&*later[0]) {
                *entry = order.combine_terms(*entry, *rest);
            }
        }
        Self { order, blocks, terms, stride: 1 }
    }

    /// The sum of terms between two boundaries, which must have a block between them.
    pub(super) fn get(&self, boundaries: &Range<usize>) -> f64 {
        debug_assert!(!boundaries.is_empty());
        self.terms[run_number(boundaries, self.blocks)]
    }

    pub(super) fn prefetch(&self, boundaries: &Range<usize>) {
        prefetch(&self.terms, run_number(boundaries, self.blocks));
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.terms)
    }
}

impl StepBatch {
    /// Adds to a row of the table the steps of its first block, for any lists. `members` has the
    /// positions in that block.
    fn add_all(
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

    /// Adds a step for the first block of `slots`, the rest of one color's list, and one for each
    /// row after that block.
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

    #[inline(always)]
    fn push(&mut self, in_first: f64, in_later: f64, blocks: usize) {
        self.with.push(in_first + in_later);
        self.without.push(in_later);
        self.blocks.push(blocks as u32);
    }

    /// Adds a step for each block in which `slots`, the rest of one color's list, has rows.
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
