//! The sum of terms between every two block boundaries.

use std::ops::Range;

use rayon::prelude::*;

use super::lists::ColorLists;
use crate::index::cuts::{Cuts, run_number};
use crate::index::heap_bytes;
use crate::measure::Order;
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Steps are turned into terms about this many at a time.
const BATCH: usize = 1024;

/// `Σ f(w)` over the colors between each pair of boundaries, for one order.
#[derive(Debug)]
pub(super) struct PairTable {
    pub(super) order: Order,
    blocks: usize,
    /// A triangle: for each first block, a row with an entry for each last block.
    terms: Vec<f64>,
}

stored! {
    PairTable {
        1 => order: Order,
        2 => blocks: usize,
        3 => terms: Vec<f64>,
    }
}

/// A color's weight from one block through a later one, with and without the first.
#[derive(Default)]
struct Steps {
    with: Vec<f64>,
    without: Vec<f64>,
    /// How many blocks later. 0 starts a new color.
    blocks: Vec<u32>,
}

impl PairTable {
    pub(super) fn bytes_for(blocks: usize) -> usize {
        (blocks.saturating_mul(blocks + 1) / 2).saturating_mul(8)
    }

    /// Each row is first filled with what its first block adds to the blocks after it, which
    /// changes only at blocks that share a color with it. That takes O(Σ min(rows of a color,
    /// blocks)²) in all. No entry is ever touched by a weight outside its own range.
    pub(super) fn build(
        lists: &ColorLists,
        cuts: Cuts,
        order: Order,
        progress: &(impl Fn(usize) + Sync),
    ) -> Self {
        let blocks = cuts.blocks();
        let mut terms = vec![0.0; Self::bytes_for(blocks) / 8];
        let mut rest = terms.as_mut_slice();
        let mut rows: Vec<_> =
            (0..blocks).filter_map(|block| rest.split_off_mut(..blocks - block)).collect();
        let combine = |a: f64, b: f64| if order.is_infinite() { a.max(b) } else { a + b };

        rows.par_iter_mut().enumerate().with_max_len(16).for_each_init(
            Steps::default,
            |steps, (block, row)| {
                let simd_level = SimdLevel::best();
                let members = cuts.span(&(block..block + 1));
                for at in members.range() {
                    lists.prefetch_after(at);
                    let (slot, list) = lists.locate(at);
                    if slot == list.start || lists.position(slot - 1) < members.start {
                        steps.walk(lists, cuts, slot..list.end);
                    }
                    if steps.blocks.len() >= BATCH {
                        steps.flush(simd_level, order, row);
                    }
                }
                steps.flush(simd_level, order, row);
                for last in 1..row.len() {
                    row[last] = combine(row[last], row[last - 1]);
                }
                progress(members.len() as usize);
            },
        );
        for block in (1..blocks).rev() {
            let (earlier, later) = rows.split_at_mut(block);
            for (entry, rest) in earlier[block - 1][1..].iter_mut().zip(&*later[0]) {
                *entry = combine(*entry, *rest);
            }
        }
        Self { order, blocks, terms }
    }

    pub(super) fn get(&self, boundaries: &Range<usize>) -> f64 {
        self.terms[run_number(boundaries, self.blocks)]
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.terms)
    }
}

impl Steps {
    /// Adds a step for each block in which `slots`, the rest of one color's list, has rows.
    fn walk(&mut self, lists: &ColorLists, cuts: Cuts, mut slots: Range<usize>) {
        let first = cuts.block_of(lists.position(slots.start));
        let (mut own, mut rest) = (0.0, 0.0);
        while !slots.is_empty() {
            let block = cuts.block_of(lists.position(slots.start));
            let (mut next, end) = (slots.start + 1, cuts.rank_at(block + 1));
            let mut weight = lists.own_weight(slots.start);
            if next < slots.end && lists.position(next) < end {
                next =
                    lists.search(next..slots.end.min(slots.start + cuts.block_rows as usize), end);
                weight = lists.weight(slots.start..next);
            }
            *(if block == first { &mut own } else { &mut rest }) += weight;
            self.with.push(own + rest);
            self.without.push(rest);
            self.blocks.push((block - first) as u32);
            slots.start = next;
        }
    }

    /// Adds to `row` the change that each step makes to the first block's contribution.
    fn flush(&mut self, simd_level: SimdLevel, order: Order, row: &mut [f64]) {
        order.to_terms(simd_level, &mut self.with);
        order.to_terms(simd_level, &mut self.without);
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
