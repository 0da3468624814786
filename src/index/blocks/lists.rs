//! Weighing one color in a span, from the list of the positions where it occurs.
//!
//! A row's *position* is its rank among the structure's own rows. The color's rows in the span are
//! a run of its list, so weighing it takes a search at each end. [`Positions`] does the searches,
//! and [`ListWeights`] adds up the run.

use std::ops::Range;

use fearless_simd::Simd;

use super::list_weights::ListWeights;
use super::positions::{AHEAD, Positions};
use crate::index::{Points, Span, heap_bytes, invert};
use crate::simd::prefetch;
use crate::stored::stored;

/// Comparing all the positions of a list up to this long is quicker than searching it at both ends.
const MAX_COUNTED_ROWS: usize = 256;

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
    pub(super) positions: Positions,
    pub(super) weights: ListWeights,
    /// The slot of the row at each position.
    pub(super) slots: Vec<u32>,
    /// For the row at each position, how many rows of its color come before it and after it. 255
    /// stands for that many or more.
    pub(super) reach: Vec<[u8; 2]>,
}

stored! {
    ColorLists {
        1 => starts: Vec<u32>,
        2 => positions: Positions,
        3 => weights: ListWeights,
        4 => slots: Vec<u32>,
        5 => reach: Vec<[u8; 2]>,
    }
}

impl ColorLists {
    /// Builds the lists for blocks of `block_rows`, with the weights in units of `2^scale`.
    pub(super) fn build(points: &Points, frequencies: &[u32], block_rows: u32, scale: f64) -> Self {
        let starts = Points::color_starts(frequencies);
        // For each color, side by side: its next slot, and the rows before and after that slot.
        let mut cursors: Vec<[u32; 3]> =
            starts.iter().zip(frequencies).map(|(&start, &rows)| [start, 0, rows]).collect();
        let mut slots = vec![0; points.len()];
        let mut reach = vec![[0; 2]; points.len()];
        for (row, (slot, reach)) in slots.iter_mut().zip(&mut reach).enumerate() {
            if let Some(&upcoming) = points.colors.get(row + AHEAD) {
                prefetch(&cursors, upcoming as usize);
            }
            let cursor = &mut cursors[points.colors[row] as usize];
            let [next, before, left] = *cursor;
            *cursor = [next + 1, before + 1, left - 1];
            *slot = next;
            *reach = [before, left - 1].map(|rows| rows.min(u32::from(u8::MAX)) as u8);
        }
        drop(cursors);
        let rows = invert(&slots);
        let weights = ListWeights::new(points, frequencies, &rows, scale);
        Self { starts, positions: Positions::new(&rows, block_rows), weights, slots, reach }
    }

    /// A bound on the heap memory of the lists, without their weights.
    pub(super) fn bytes_for(rows: usize, colors: usize) -> usize {
        Positions::bytes_for(rows) + 6 * rows + 4 * (colors + 1)
    }

    pub(super) fn is_weighted(&self) -> bool {
        !matches!(self.weights, ListWeights::Ones)
    }

    pub(super) fn colors(&self) -> usize {
        self.starts.len() - 1
    }

    /// The slots of one color's list.
    pub(super) fn list(&self, color: usize) -> Range<usize> {
        self.starts[color] as usize..self.starts[color + 1] as usize
    }

    /// Whether no list has more than 255 rows, so that every reach is exact. The first is the longest.
    pub(super) fn are_short(&self) -> bool {
        self.starts.get(1).is_none_or(|&rows| rows <= u32::from(u8::MAX))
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
        (slot, self.list(self.color_of(slot)))
    }

    #[inline(always)]
    pub(in crate::index) fn position(&self, slot: usize) -> u32 {
        self.positions.get(slot)
    }

    /// The total weight of the rows in a run of slots within one list.
    #[inline(always)]
    pub(in crate::index) fn weight(&self, slots: Range<usize>) -> f64 {
        self.weights.sum(slots)
    }

    /// The first of `slots` whose position is not below `limit`.
    pub(in crate::index) fn search(&self, slots: Range<usize>, limit: u32) -> usize {
        self.positions.search(slots, limit)
    }

    /// Starts loading the slots around that of the row [`AHEAD`] positions after `row`.
    #[inline(always)]
    pub(super) fn prefetch_after(&self, row: usize) {
        if let Some(&slot) = self.slots.get(row + AHEAD) {
            let slot = slot as usize;
            let after = usize::from(self.reach[row + AHEAD][1]);
            for at in [slot.saturating_sub(1), slot + after / 2, slot + after + 1] {
                self.prefetch_slot(at);
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_slot(&self, slot: usize) {
        self.positions.prefetch(slot);
        self.weights.prefetch(slot);
    }

    /// Calls `visit` for every color, with the slot at which its list starts and with its weight in
    /// `span`, which may be 0.
    #[inline(always)]
    pub(super) fn by_color<S: Simd>(&self, simd: S, span: Span, mut visit: impl FnMut(usize, f64)) {
        let limits = self.positions.ends_of(span);
        for ends in self.starts.windows(2) {
            let list = ends[0] as usize..ends[1] as usize;
            if list.len() <= MAX_COUNTED_ROWS
                && !self.is_weighted()
                && let Some(rows) = self.positions.count_between(simd, list.clone(), limits)
            {
                visit(list.start, f64::from(rows));
                continue;
            }
            let first = self.positions.seek(simd, list.clone(), limits[0]);
            let end = self.positions.seek(simd, list.clone(), limits[1]);
            visit(list.start, self.weight(first..end));
        }
    }

    /// As [`ColorLists::by_color`], for the colors that have a row in `span`.
    #[inline(always)]
    pub(super) fn by_row<S: Simd>(&self, simd: S, span: Span, mut visit: impl FnMut(usize, f64)) {
        let [start, end] = [span.start, span.end].map(|position| self.positions.limit(position, 0));
        for row in span.range() {
            self.prefetch_after(row);
            let (slot, list) = self.locate(row);
            // Only a color's first row in the span speaks for it.
            if slot == list.start || self.positions.is_below(slot - 1, start) {
                let end = self.positions.seek(simd, slot + 1..list.end, end);
                visit(list.start, self.weight(slot..end));
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.starts)
            + self.positions.bytes()
            + self.weights.bytes()
            + heap_bytes(&self.slots)
            + heap_bytes(&self.reach)
    }
}
