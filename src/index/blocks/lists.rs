//! Weighing one color in a span, from the list of the positions where it occurs.
//!
//! A row's *position* is its rank among the structure's own rows. The color's rows in the span are
//! a run of its list, so weighing it takes a search at each end. Lookups do that for many rows, and
//! would mostly wait on memory. So a search first guesses its place, which can be prefetched, and
//! compares a whole vector of positions there.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u32x16;
use rayon::prelude::*;

use crate::index::sum_tree::SumTree;
use crate::index::{Points, Span, gather, heap_bytes, invert};
use crate::simd::prefetch;
use crate::stored::stored;

/// Positions are compared this many at a time.
const WINDOW: usize = 16;
/// Comparing all the positions of a list up to this long is quicker than searching it at both ends.
const MAX_COUNTED_ROWS: usize = 256;
/// How many rows ahead to start loading a list.
const AHEAD: usize = 32;

/// Each color's positions in ascending order, list after list. A place in these lists is a *slot*.
///
/// Every row knows its slot and how many rows of its color come before and after it. So for a rare
/// color, counting its rows in a span costs one cache miss, at an address that is known early
/// enough to prefetch. A frequent color may take a binary search. The lists take 10 bytes per row
/// and 4 per color, beside any weights.
#[derive(Debug)]
pub(in crate::index) struct ColorLists {
    /// Where each color's list starts, and where the last ends.
    starts: Vec<u32>,
    /// The position of the row in each slot. A window of padding follows, so that a whole vector
    /// can be loaded from any slot.
    positions: Vec<u32>,
    /// The weight of the row in each slot, or `None` where each weighs 1.
    weights: Option<SumTree>,
    /// The slot of the row at each position.
    slots: Vec<u32>,
    /// For the row at each position, how many rows of its color come before it and after it. 255
    /// stands for that many or more.
    reach: Vec<[u8; 2]>,
}

stored! {
    ColorLists {
        1 => starts: Vec<u32>,
        2 => positions: Vec<u32>,
        3 => weights: Option<SumTree>,
        4 => slots: Vec<u32>,
        5 => reach: Vec<[u8; 2]>,
    }
}

/// Which way to look from a row, and how far.
#[derive(Clone, Copy)]
pub(super) enum Toward {
    /// At later rows, below this position.
    End(u32),
    /// At earlier rows, from this position on.
    Start(u32),
}

impl ColorLists {
    /// Builds the lists, with the weights in units of `2^scale`.
    pub(super) fn build(points: &Points, frequencies: &[u32], scale: f64) -> Self {
        let (mut positions, starts) = points.by_color(frequencies);
        let slots = invert(&positions);
        let reach = slots.par_iter().zip(&points.colors).map(|(&slot, &color)| {
            let start = starts[color as usize];
            let end = starts[color as usize + 1];
            [slot - start, end - slot - 1].map(|rows| u8::try_from(rows).unwrap_or(u8::MAX))
        });
        let reach = reach.collect();
        let weights = points.weights.as_ref().map(|weights| {
            let mut weights = gather(weights, &positions);
            let unit = scale.exp2();
            weights.par_iter_mut().for_each(|weight| *weight /= unit);
            SumTree::new(weights)
        });
        positions.reserve_exact(WINDOW);
        positions.extend([0; WINDOW]);
        Self { starts, positions, weights, slots, reach }
    }

    /// A bound on the heap memory of the lists.
    pub(super) fn bytes_for(rows: usize, colors: usize, weighted: bool) -> usize {
        10 * rows + 4 * (colors + 1 + WINDOW) + if weighted { SumTree::bytes_for(rows) } else { 0 }
    }

    pub(super) fn is_weighted(&self) -> bool {
        self.weights.is_some()
    }

    pub(super) fn colors(&self) -> usize {
        self.starts.len() - 1
    }

    /// The slots of one color's list.
    pub(super) fn list(&self, color: usize) -> Range<usize> {
        self.starts[color] as usize..self.starts[color + 1] as usize
    }

    /// The color whose list starts at a slot.
    pub(super) fn color_of(&self, first_slot: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= first_slot) - 1
    }

    /// A slot and the later ones of its color.
    pub(in crate::index) fn rest_of_list(&self, slot: u32) -> Range<usize> {
        let (slot, list) = self.locate(self.position(slot as usize) as usize);
        slot..list.end
    }

    /// The slot of the row at a position, and the slots of its color.
    #[inline(always)]
    pub(in crate::index) fn locate(&self, row: usize) -> (usize, Range<usize>) {
        let slot = self.slots[row] as usize;
        let [before, after] = self.reach[row];
        if before.max(after) < u8::MAX {
            return (slot, slot - usize::from(before)..slot + usize::from(after) + 1);
        }
        let next = self.starts.partition_point(|&start| start as usize <= slot);
        (slot, self.starts[next - 1] as usize..self.starts[next] as usize)
    }

    #[inline(always)]
    pub(in crate::index) fn position(&self, slot: usize) -> u32 {
        self.positions[slot]
    }

    /// The total weight of the rows in a run of slots.
    #[inline(always)]
    pub(in crate::index) fn weight(&self, slots: Range<usize>) -> f64 {
        match &self.weights {
            None => f64::from(slots.len() as u32),
            Some(weights) => weights.sum(slots),
        }
    }

    /// The weight of the row in one slot.
    #[inline(always)]
    pub(super) fn own_weight(&self, slot: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights.weights()[slot])
    }

    /// Starts loading the slots around that of the row [`AHEAD`] positions after `row`.
    #[inline(always)]
    pub(super) fn prefetch_after(&self, row: usize) {
        if let Some(&slot) = self.slots.get(row + AHEAD) {
            for at in [slot.saturating_sub(1), slot.saturating_add(7), slot.saturating_add(15)] {
                self.prefetch_slot(at as usize);
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_slot(&self, slot: usize) {
        prefetch(&self.positions, slot);
        if let Some(weights) = &self.weights {
            prefetch(weights.weights(), slot);
        }
    }

    /// Returns the first of the [`WINDOW`] slots that a search compares at once. They are centered,
    /// as far as `slots` allows, on a guess that is `share / 65536` of the way through `slots`.
    #[inline(always)]
    fn window(slots: &Range<usize>, share: u32) -> usize {
        let guess = ((slots.len() as u64 * u64::from(share)) >> 16) as usize;
        slots.start + guess.saturating_sub(WINDOW / 2).min(slots.len().saturating_sub(WINDOW))
    }

    /// As [`ColorLists::search`], in one step if `share`, a guess in 65,536ths of how far through
    /// `slots` the answer is, is close.
    #[inline(always)]
    #[allow(clippy::needless_bitwise_bool, reason = "a branch here would be mispredicted")]
    fn seek<S: Simd>(&self, simd: S, slots: Range<usize>, limit: u32, share: u32) -> usize {
        let first = Self::window(&slots, share);
        let valid = (slots.end - first).min(WINDOW);
        let lanes = u32x16::from_slice(simd, &self.positions[first..first + WINDOW]).simd_lt(limit);
        let below = (lanes.to_bitmask() & ((1 << valid) - 1)).count_ones();
        let found = first + below as usize;
        let is_not_earlier = (below > 0) | (first == slots.start);
        let is_not_later = ((below as usize) < WINDOW) | (found == slots.end);
        if is_not_earlier & is_not_later {
            return found;
        }
        self.search(slots, limit)
    }

    /// The first of `slots` whose position is not below `limit`.
    pub(in crate::index) fn search(&self, slots: Range<usize>, limit: u32) -> usize {
        slots.start + self.positions[slots].partition_point(|&position| position < limit)
    }

    /// For the row at each position in `rows`, calls `visit` with its own weight, and with the
    /// weight of the other rows of its color `toward` one side.
    #[inline(always)]
    pub(super) fn neighbors<S: Simd>(
        &self,
        simd: S,
        rows: Range<usize>,
        toward: Toward,
        mut visit: impl FnMut(f64, f64),
    ) {
        let from = rows.start as u64;
        let all = self.slots.len() as u64;
        // The limit is about as far through the rest of each list as through the rest of all rows.
        let share = match toward {
            Toward::End(end) => (u64::from(end).saturating_sub(from) << 16) / (all - from).max(1),
            Toward::Start(start) => (u64::from(start).min(from) << 16) / from.max(1),
        } as u32;
        // Each step starts loading for one row, and visits the row `AHEAD` before it.
        for step in rows.start..rows.end + AHEAD {
            if step < rows.end {
                self.prefetch_neighbors(step, toward, share);
            }
            if step >= rows.start + AHEAD {
                let (slot, list) = self.locate(step - AHEAD);
                let others = match toward {
                    Toward::End(end) => slot + 1..self.seek(simd, slot + 1..list.end, end, share),
                    Toward::Start(start) => self.seek(simd, list.start..slot, start, share)..slot,
                };
                visit(self.own_weight(slot), self.weight(others));
            }
        }
    }

    /// Starts loading what [`ColorLists::neighbors`] will read for the row at a position.
    #[inline(always)]
    fn prefetch_neighbors(&self, row: usize, toward: Toward, share: u32) {
        let slot = self.slots[row] as usize;
        let [before, after] = self.reach[row].map(usize::from);
        let first = match toward {
            Toward::End(_) => Self::window(&(slot + 1..slot + 1 + after), share),
            Toward::Start(_) => Self::window(&(slot - before..slot), share),
        };
        prefetch(&self.positions, first);
        prefetch(&self.positions, first + WINDOW - 1);
        if let Some(weights) = &self.weights {
            let last = (first + WINDOW / 2).max(slot + 8);
            for at in (first.min(slot)..last + 7).step_by(8).take(10) {
                prefetch(weights.weights(), at);
            }
        }
    }

    /// Calls `visit` for every color, with the slot at which its list starts and with its weight in
    /// `span`, which may be 0.
    #[inline(always)]
    pub(super) fn by_color<S: Simd>(&self, simd: S, span: Span, mut visit: impl FnMut(usize, f64)) {
        let share =
            |position: u32| ((u64::from(position) << 16) / self.slots.len().max(1) as u64) as u32;
        let start_share = share(span.start);
        let end_share = share(span.end);
        for ends in self.starts.windows(2) {
            let list = ends[0] as usize..ends[1] as usize;
            if list.len() <= MAX_COUNTED_ROWS && !self.is_weighted() {
                visit(list.start, f64::from(self.count_within(simd, list, span)));
                continue;
            }
            let first = self.seek(simd, list.clone(), span.start, start_share);
            let end = self.seek(simd, list.clone(), span.end, end_share);
            visit(list.start, self.weight(first..end));
        }
    }

    /// The number of `slots` whose position is in `span`, from comparing them all.
    #[inline(always)]
    fn count_within<S: Simd>(&self, simd: S, slots: Range<usize>, span: Span) -> u32 {
        let mut count = 0;
        let mut first = slots.start;
        while first + WINDOW < slots.end {
            count += self.are_within(simd, first, span).count_ones();
            first += WINDOW;
        }
        count + (self.are_within(simd, first, span) & ((1 << (slots.end - first)) - 1)).count_ones()
    }

    /// A bit for each of the [`WINDOW`] slots from `first` on, which is set if its position is in `span`.
    #[inline(always)]
    fn are_within<S: Simd>(&self, simd: S, first: usize, span: Span) -> u64 {
        let lanes = u32x16::from_slice(simd, &self.positions[first..first + WINDOW]);
        // A position below the start wraps around.
        (lanes - span.start).simd_lt(span.len()).to_bitmask()
    }

    /// As [`ColorLists::by_color`], for the colors that have a row in `span`.
    #[inline(always)]
    pub(super) fn by_row<S: Simd>(&self, simd: S, span: Span, mut visit: impl FnMut(usize, f64)) {
        for row in span.range() {
            self.prefetch_after(row);
            let (slot, list) = self.locate(row);
            // Only a color's first row in the span speaks for it.
            if slot == list.start || self.positions[slot - 1] < span.start {
                let end = self.seek(simd, slot + 1..list.end, span.end, 0);
                visit(list.start, self.weight(slot..end));
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.starts)
            + heap_bytes(&self.positions)
            + heap_bytes(&self.slots)
            + heap_bytes(&self.reach)
            + self.weights.as_ref().map_or(0, SumTree::bytes)
    }
}
