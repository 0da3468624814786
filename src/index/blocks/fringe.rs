//! Searching the lists of all the rows of a fringe.
//!
//! For each row of a fringe, a lookup needs the other rows of its color within the span. Finding
//! them is nearly all of its time. For short lists the search goes in passes over many rows, so
//! that the arithmetic is done by vector instructions, and so that the loop which reads the lists
//! is short enough to keep many cache misses in flight.
//!
//! Each row's search compares one *window* of [`WINDOW`] slots, around a guess at where it ends.
//! The few rows that their windows do not decide get a binary search afterward.

use std::ops::Range;

use fearless_simd::Simd;

use super::lists::ColorLists;
use super::positions::{Limit, WINDOW, slots_before_window};

/// The most rows that are searched at a time.
pub(super) const BATCH: usize = 512;
/// The slots in a window, in the type in which slots are numbered here.
const LANES: u32 = WINDOW as u32;

/// Which way to look from a row, and how far.
#[derive(Clone, Copy)]
pub(super) enum Toward {
    /// Look at the later rows that are below this position.
    End(u32),
    /// Look at the earlier rows that are at this position or above it.
    Start(u32),
}

/// For each row of a batch, the run of slots that holds the other rows of its color toward one
/// side.
pub(super) struct Neighbors {
    /// The first slot of each row's run.
    pub(super) starts: [u32; BATCH],
    /// The slot after each row's run. The fields below are scratch space for the search.
    pub(super) ends: [u32; BATCH],
    /// The first slot of the vector that is compared for each row.
    vector_starts: [u32; BATCH],
    /// A bit for each lane of that vector, which is set at first for those in the row's window, and
    /// then for those of them that are below the limit.
    lanes: [u32; BATCH],
    /// Not 0 for a row whose window does not decide its search.
    undecided: [u32; BATCH],
    /// The result of each row's search: the first slot that is not below the limit.
    found: [u32; BATCH],
}

/// Returns the start and the end of the window for a run of `len` slots from `first`. The run must
/// be part of a short list, so that the guess cannot overflow.
#[inline(always)]
fn window(first: u32, len: u32, limit: Limit) -> (u32, u32) {
    let skipped = slots_before_window(len, (len * limit.share) >> 16);
    (first + skipped, first + skipped + len.min(LANES))
}

impl Neighbors {
    pub(super) fn new() -> Self {
        let zeros = [0; BATCH];
        Self {
            starts: zeros,
            ends: zeros,
            vector_starts: zeros,
            lanes: zeros,
            undecided: zeros,
            found: zeros,
        }
    }

    /// Sets `starts` and `ends` for the rows at the positions `rows`, of which there are at most
    /// [`BATCH`].
    #[inline(always)]
    pub(super) fn find<S: Simd>(
        &mut self,
        simd: S,
        lists: &ColorLists,
        rows: Range<usize>,
        toward: Toward,
    ) {
        let from = rows.start as u64;
        let all = lists.slots.len() as u64;
        // The limit is about as far through the rest of each list as through the rest of all rows.
        let (position, share) = match toward {
            Toward::End(end) => {
                (end, (u64::from(end).saturating_sub(from) << 16) / (all - from).max(1))
            }
            Toward::Start(start) => (start, (u64::from(start).min(from) << 16) / from.max(1)),
        };
        let limit = lists.positions.limit(position, share as u32);
        let len = rows.len().min(BATCH);
        let is_later = matches!(toward, Toward::End(_));
        if lists.are_short() {
            self.start_with_whole_sides(lists, rows, is_later);
            self.search_together(simd, lists, len, limit);
        } else {
            for (at, row) in rows.enumerate() {
                lists.prefetch_after(row, WINDOW);
                let (slot, list) = lists.locate(row);
                let side = if is_later { slot + 1..list.end } else { list.start..slot };
                self.starts[at] = side.start as u32;
                self.ends[at] = side.end as u32;
                self.found[at] = lists.positions.seek(simd, side, limit) as u32;
            }
        }
        let moved = if is_later { &mut self.ends } else { &mut self.starts };
        moved[..len].copy_from_slice(&self.found[..len]);
    }

    /// Sets each row's run to all the later slots of its list, or to all the earlier ones. The
    /// lists must be short.
    #[inline(always)]
    fn start_with_whole_sides(&mut self, lists: &ColorLists, rows: Range<usize>, is_later: bool) {
        let entries = lists.slots[rows.clone()].iter().zip(&lists.rows_around[rows]);
        for ((start, end), (&slot, &rows_around)) in
            self.starts.iter_mut().zip(&mut self.ends).zip(entries)
        {
            let rows_around = u32::from(u16::from_le_bytes(rows_around));
            *start = if is_later { slot + 1 } else { slot - (rows_around & 0xFF) };
            *end = if is_later { slot + 1 + (rows_around >> 8) } else { slot };
        }
    }

    /// Finds the first slot of each of `len` runs that is not below the limit.
    #[inline(always)]
    fn search_together<S: Simd>(&mut self, simd: S, lists: &ColorLists, len: usize, limit: Limit) {
        for at in 0..len {
            let (start, end) = window(self.starts[at], self.ends[at] - self.starts[at], limit);
            // A window that lies within one cache line is loaded with that line, and no other.
            let line = start - start % LANES;
            let first = if end - line <= LANES { line } else { start };
            let window_lanes =
                if start < end { u32::MAX >> ((LANES - (end - start)) % LANES) } else { 0 };
            self.vector_starts[at] = first;
            self.lanes[at] = window_lanes << ((start - first) % LANES);
        }
        let Self { vector_starts, lanes, undecided, .. } = self;
        lists.positions.compare_all(simd, limit, &vector_starts[..len], lanes, undecided);

        // A search is also undecided if it ends at an edge of its window, and the run goes on
        // beyond that edge.
        let mut any_undecided = 0;
        for at in 0..len {
            let (start, end) = window(self.starts[at], self.ends[at] - self.starts[at], limit);
            let found = start + self.lanes[at].count_ones();
            self.found[at] = found;
            self.undecided[at] |= u32::from(found == start) & u32::from(start != self.starts[at]);
            self.undecided[at] |= u32::from(found == end) & u32::from(end != self.ends[at]);
            any_undecided |= self.undecided[at];
        }
        if any_undecided != 0 {
            for at in (0..len).filter(|&at| self.undecided[at] != 0) {
                let side = self.starts[at] as usize..self.ends[at] as usize;
                self.found[at] = lists.search(side, limit.position) as u32;
            }
        }
    }
}
