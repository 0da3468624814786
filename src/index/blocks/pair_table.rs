//! The sum of terms between every two block boundaries.
//!
//! Summing each entry from its rows would take a pass over the rows for every block. But an entry
//! is the one that starts a block later, plus what its own first block adds, and that changes only
//! at the blocks which share a color with the first. So the table is built from those changes,
//! which are called [steps](super::steps).

use std::ops::Range;

use rayon::prelude::*;

use super::counted_steps::CountedSteps;
use super::lists::ColorLists;
use super::steps::StepBatch;
use crate::index::cuts::{BlockCuts, run_number};
use crate::index::heap_bytes;
use crate::measure::Order;
use crate::simd::prefetch;
use crate::stored::stored;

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
    /// How many of the structure's blocks make one of the table's. Only an added table has more
    /// than 1.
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
