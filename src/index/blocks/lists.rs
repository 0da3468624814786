//! Weighing one color in a span, from the list of the positions where it occurs.
//!
//! A row's *position* is its rank among the structure's own rows. The color's rows in the span are
//! a run of its list, so weighing it takes a search at each end. [`Positions`] does the searches,
//! and [`ListWeights`] adds up the run.

use std::ops::Range;

use fearless_simd::Simd;
use rayon::prelude::*;

use super::list_weights::ListWeights;
use super::positions::{PREFETCH_ROWS, Positions, WINDOW};
use crate::index::{MIN_TASK_ROWS, Points, Span, heap_bytes, invert};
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
    pub(super) rows_around: Vec<[u8; 2]>,
}

stored! {
    ColorLists {
        1 => starts: Vec<u32>,
        2 => positions: Positions,
        3 => weights: ListWeights,
        4 => slots: Vec<u32>,
        5 => rows_around: Vec<[u8; 2]>,
    }
}

/// The slot of each row, given its color and where each color's list starts.
///
/// One thread fills the lists from their starts with the first half of the rows, while another
/// fills them from their ends with the second half.
fn assign_slots(colors: &[u32], starts: &[u32]) -> Vec<u32> {
    let mut slots = vec![0; colors.len()];
    let (first_slots, last_slots) = slots.split_at_mut(colors.len() / 2);
    let (first_colors, last_colors) = colors.split_at(colors.len() / 2);
    let from_starts = || {
        let mut next = starts.to_vec();
        for (slot, &color) in first_slots.iter_mut().zip(first_colors) {
            *slot = next[color as usize];
            next[color as usize] += 1;
        }
    };
    let from_ends = || {
        let mut ends = starts[1..].to_vec();
        for (slot, &color) in last_slots.iter_mut().zip(last_colors).rev() {
            ends[color as usize] -= 1;
            *slot = ends[color as usize];
        }
    };
    rayon::join(from_starts, from_ends);
    slots
}

impl ColorLists {
    /// Builds the lists for blocks of `block_rows`, with the weights in units of `2^scale`.
    pub(super) fn build(points: &Points, frequencies: &[u32], block_rows: u32, scale: f64) -> Self {
        let starts = Points::color_starts(frequencies);
        let slots = assign_slots(&points.colors, &starts);
        let rows_around_of = |(&slot, &color): (&u32, &u32)| {
            let list = &starts[color as usize..][..2];
            [slot - list[0], list[1] - slot - 1].map(|rows| rows.min(u32::from(u8::MAX)) as u8)
        };
        let rows_around =
            slots.par_iter().zip(&points.colors).with_min_len(MIN_TASK_ROWS).map(rows_around_of);
        let rows_around = rows_around.collect();
        let rows = invert(&slots);
        let weights = ListWeights::new(points, frequencies, &rows, scale);
        Self { starts, positions: Positions::new(&rows, block_rows), weights, slots, rows_around }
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

    /// Whether the lists are *short*: none has more than 255 rows, so `rows_around` is always
    /// exact. Only the first list is checked, since it is the longest.
    pub(in crate::index) fn are_short(&self) -> bool {
        self.starts.get(1).is_none_or(|&rows| u8::try_from(rows).is_ok())
    }

    /// The color whose list has a slot.
    pub(super) fn color_of(&self, slot: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= slot) - 1
    }

    /// The slots from `slot` to the end of its color's list.
    pub(in crate::index) fn rest_of_list(&self, slot: u32) -> Range<usize> {
        let (slot, list) = self.locate(self.position(slot as usize) as usize);
        slot..list.end
    }

    /// The slot of the row at a position, and the slots of its color.
    #[inline(always)]
    pub(in crate::index) fn locate(&self, row: usize) -> (usize, Range<usize>) {
        let slot = self.slots[row] as usize;
        let [before, after] = self.rows_around[row];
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

    /// Starts loading the list of the row that is [`PREFETCH_ROWS`] positions after `row`, from
    /// that row's slot on. It loads at least `read` slots, for a caller that reads so many however
    /// short the list is.
    #[inline(always)]
    pub(super) fn prefetch_after(&self, row: usize, read: usize) {
        if let Some(&slot) = self.slots.get(row + PREFETCH_ROWS) {
            let slot = slot as usize;
            let after = usize::from(self.rows_around[row + PREFETCH_ROWS][1]);
            self.positions.prefetch(slot.saturating_sub(1)..slot + after.max(read));
            if self.is_weighted() {
                for at in [slot, slot + after / 2, slot + after + 1] {
                    self.weights.prefetch(at);
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_slot(&self, slot: usize) {
        self.positions.prefetch(slot..slot);
        self.weights.prefetch(slot);
    }

    /// Calls `visit` for each color that has a row in `span`, with the slots from its first such
    /// row to the end of its list. `read` is as for [`Self::prefetch_after`].
    #[inline(always)]
    pub(super) fn for_each_color_in(
        &self,
        span: Span,
        read: usize,
        mut visit: impl FnMut(Range<usize>),
    ) {
        self.for_each_list_in(
            span,
            read,
            #[inline(always)]
            |slot, list| visit(slot..list.end),
        );
    }

    /// As [`Self::for_each_color_in`], but with the slot of the first row, and the whole list.
    #[inline(always)]
    fn for_each_list_in(
        &self,
        span: Span,
        read: usize,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        let start = self.positions.limit(span.start, 0);
        for row in span.range() {
            self.prefetch_after(row, read);
            let (slot, list) = self.locate(row);
            // A row is its color's first in the span if it starts its list, or if the row before it
            // there is below the span. The two tests have no branch between them, which would be
            // mispredicted.
            let before = slot - usize::from(slot > list.start);
            if (slot == list.start) | self.positions.is_below(before, start) {
                visit(slot, list);
            }
        }
    }

    /// Calls `visit` for every color, with the slot at which its list starts and with its weight in
    /// `span`, which may be 0.
    #[inline(always)]
    pub(super) fn weigh_by_color<S: Simd>(
        &self,
        simd: S,
        span: Span,
        mut visit: impl FnMut(usize, f64),
    ) {
        let limits = self.positions.limits_of(span);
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

    /// As [`ColorLists::weigh_by_color`], for the colors that have a row in `span`.
    #[inline(always)]
    pub(super) fn weigh_by_row<S: Simd>(
        &self,
        simd: S,
        span: Span,
        mut visit: impl FnMut(usize, f64),
    ) {
        let end = self.positions.limit(span.end, 0);
        self.for_each_list_in(
            span,
            WINDOW,
            #[inline(always)]
            |slot, list| {
                let end = self.positions.seek(simd, slot + 1..list.end, end);
                visit(list.start, self.weight(slot..end));
            },
        );
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.starts)
            + self.positions.bytes()
            + self.weights.bytes()
            + heap_bytes(&self.slots)
            + heap_bytes(&self.rows_around)
    }
}
