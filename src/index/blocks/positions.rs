//! The positions of rows, list after list, and searches among them.
//!
//! A lookup searches a list for each row of its fringes, and mostly waits on memory. So a position
//! is cut into two halves of 16 bits, of which the high one nearly always decides. A search guesses
//! its place, which can be prefetched, and compares one cache line of high halves there.

use std::ops::Range;

use fearless_simd::{prelude::*, u16x32};
use rayon::prelude::*;

use crate::index::cuts::BlockCuts;
use crate::index::{Span, heap_bytes, map_rows};
use crate::simd::prefetch;
use crate::stored::{LoadResult, Reader, Stored, Writer};

/// High halves are compared this many at a time, which is one cache line of them.
pub(super) const WINDOW: usize = 32;
/// How many rows ahead to start loading a list.
pub(super) const PREFETCH_ROWS: usize = 64;
/// How many values a half can have.
pub(super) const HALF_VALUES: usize = 1 << 16;

/// The position in each slot, as `high · unit + low`. It takes 4 bytes for each.
#[derive(Debug)]
pub(super) struct Positions {
    /// Wherever it can be, this is the number of rows in a block, so that `high` is a row's block.
    unit: u32,
    /// A window of padding follows, so that a whole vector can be loaded from any slot.
    high: Vec<u16>,
    low: Vec<u16>,
}

/// A position to search for, in the form in which [`Positions`] compares it.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub(super) position: u32,
    high: u16,
    /// Whether the limit's low half is above 0. Only then can a position with the same high half be
    /// below the limit, so that its low half has to be read.
    has_low_half: bool,
    /// A guess at how far through a run of slots the limit lies, in 65,536ths.
    pub(super) share: u32,
}

/// How many of a run's `len` slots come before its window. The window is centered on the slot
/// `guess` of the run, as far as it can be without passing either end.
#[inline(always)]
pub(super) fn slots_before_window(len: u32, guess: u32) -> u32 {
    guess.saturating_sub(WINDOW as u32 / 2).min(len.saturating_sub(WINDOW as u32))
}

impl Positions {
    /// Splits `positions`, each of which is below their number, for blocks of `block_rows`.
    pub(super) fn new(positions: &[u32], block_rows: u32) -> Self {
        let finest = positions.len().div_ceil(HALF_VALUES).max(1) as u32;
        let fits = (finest..=HALF_VALUES as u32).contains(&block_rows);
        let unit = if fits { block_rows } else { finest };
        let mut high = Vec::with_capacity(positions.len() + WINDOW);
        high.par_extend(positions.par_iter().map(|position| (position / unit) as u16));
        high.extend([0; WINDOW]);
        Self { unit, high, low: map_rows(positions, |position| (position % unit) as u16) }
    }

    pub(super) fn bytes_for(rows: usize) -> usize {
        4 * rows + 2 * WINDOW
    }

    #[inline(always)]
    pub(super) fn get(&self, slot: usize) -> u32 {
        u32::from(self.high[slot]) * self.unit + u32::from(self.low[slot])
    }

    /// The high halves of some slots.
    #[inline(always)]
    pub(super) fn high(&self, slots: Range<usize>) -> &[u16] {
        &self.high[slots]
    }

    /// How far to shift a high half to the right to get its block among `cuts`, or `None` if no
    /// shift gives the block.
    pub(super) fn block_shift(&self, cuts: BlockCuts) -> Option<u32> {
        (0..16).find(|shift| u64::from(self.unit) << shift == u64::from(cuts.block_rows))
    }

    /// Prepares to search for a position, at about `share / 65536` of the way through each run.
    pub(super) fn limit(&self, position: u32, share: u32) -> Limit {
        let high = u16::try_from(position / self.unit).unwrap_or(u16::MAX);
        let has_low_half = u32::from(high) * self.unit < position;
        Limit { position, high, has_low_half, share }
    }

    /// The first of `slots` whose position is not below `position`.
    pub(super) fn search(&self, slots: Range<usize>, position: u32) -> usize {
        let limit = self.limit(position, 0);
        let high = &self.high[slots.clone()];
        let first = high.partition_point(|&high| high < limit.high);
        let ties = high[first..].partition_point(|&high| high == limit.high);
        let low = position - u32::from(limit.high) * self.unit;
        let lows = &self.low[slots.start + first..][..ties];
        slots.start + first + lows.partition_point(|&own| u32::from(own) < low)
    }

    /// Compares the high halves of the [`WINDOW`] slots from `first` on with a limit. Returns two
    /// sets of lanes, as bits: those that are below the limit, and the *ties*, which only their low
    /// halves could decide.
    #[inline(always)]
    fn compare<S: Simd>(&self, simd: S, first: usize, limit: Limit) -> (u32, u32) {
        let lanes = u16x32::from_slice(simd, &self.high[first..first + WINDOW]);
        let ties = if limit.has_low_half { lanes.simd_eq(limit.high).to_bitmask() } else { 0 };
        (lanes.simd_lt(limit.high).to_bitmask() as u32, ties as u32)
    }

    /// Does [`Self::compare`] for each of `firsts`, in the lanes whose bits are set in `lanes`. It
    /// leaves there the lanes that are below the limit, and the undecided ones in `ties`.
    #[inline(always)]
    pub(super) fn compare_all<S: Simd>(
        &self,
        simd: S,
        limit: Limit,
        firsts: &[u32],
        lanes: &mut [u32],
        ties: &mut [u32],
    ) {
        let start_loading = |&first: &u32| {
            prefetch(&self.high, first as usize);
            prefetch(&self.high, first as usize + WINDOW - 1);
        };
        firsts.iter().take(PREFETCH_ROWS).for_each(start_loading);
        for (at, ((&first, lanes), ties)) in firsts.iter().zip(lanes).zip(ties).enumerate() {
            if let Some(upcoming) = firsts.get(at + PREFETCH_ROWS) {
                start_loading(upcoming);
            }
            let (below, undecided) = self.compare(simd, first as usize, limit);
            *ties = undecided & *lanes;
            *lanes &= below;
        }
    }

    /// Returns what [`Self::search`] does. It first compares one window around the limit's guess,
    /// and falls back on that binary search only if the window does not decide.
    #[inline(always)]
    #[allow(clippy::needless_bitwise_bool, reason = "a branch here would be mispredicted")]
    pub(super) fn seek<S: Simd>(&self, simd: S, slots: Range<usize>, limit: Limit) -> usize {
        let len = slots.end - slots.start;
        let guess = ((len as u64 * u64::from(limit.share)) >> 16) as u32;
        let first = slots.start + slots_before_window(len as u32, guess) as usize;
        let valid = ((1_u64 << len.min(WINDOW)) - 1) as u32;
        let (below, ties) = self.compare(simd, first, limit);
        let found = first + (below & valid).count_ones() as usize;
        let is_not_earlier = (found > first) | (first == slots.start);
        let is_not_later = (found < first + WINDOW) | (found == slots.end);
        if is_not_earlier & is_not_later & (ties & valid == 0) {
            return found;
        }
        self.search(slots, limit.position)
    }

    /// Whether the position in a slot is below a limit.
    #[inline(always)]
    pub(super) fn is_below(&self, slot: usize, limit: Limit) -> bool {
        let high = self.high[slot];
        if limit.has_low_half && high == limit.high {
            self.get(slot) < limit.position
        } else {
            high < limit.high
        }
    }

    /// Counts the `slots` whose positions are from `start` up to `end`, by comparing all their high
    /// halves. Returns `None` if some low half would have to be read.
    #[inline(always)]
    pub(super) fn count_between<S: Simd>(
        &self,
        simd: S,
        slots: Range<usize>,
        [start, end]: [Limit; 2],
    ) -> Option<u32> {
        let ties_matter = |limit: Limit| if limit.has_low_half { u64::MAX } else { 0 };
        let mut count = 0;
        let mut ties = 0;
        let mut first = slots.start;
        while first < slots.end {
            let valid = (1 << (slots.end - first).min(WINDOW)) - 1;
            let lanes = u16x32::from_slice(simd, &self.high[first..first + WINDOW]);
            // A position below the start wraps around.
            let are_inside = (lanes - start.high).simd_lt(end.high - start.high).to_bitmask();
            count += (are_inside & valid).count_ones();
            ties |= lanes.simd_eq(start.high).to_bitmask() & valid & ties_matter(start);
            ties |= lanes.simd_eq(end.high).to_bitmask() & valid & ties_matter(end);
            first += WINDOW;
        }
        (ties == 0).then_some(count)
    }

    /// Starts loading the high halves of some slots, and of the one after them.
    #[inline(always)]
    pub(super) fn prefetch(&self, slots: Range<usize>) {
        let mut slot = slots.start;
        while slot + WINDOW < slots.end {
            slot += WINDOW;
            prefetch(&self.high, slot);
        }
        prefetch(&self.high, slots.start);
        prefetch(&self.high, slots.end);
    }

    /// Returns the limits for the start and the end of a span. Their guesses suppose that a list is
    /// spread evenly over all the positions.
    pub(super) fn limits_of(&self, span: Span) -> [Limit; 2] {
        let share = |position| ((u64::from(position) << 16) / self.low.len().max(1) as u64) as u32;
        [span.start, span.end].map(|position| self.limit(position, share(position)))
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.high) + heap_bytes(&self.low)
    }
}

impl Stored for Positions {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        self.unit.store(to);
        self.high.store(to);
        self.low.store(to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        // Version 1 of the format has positions that are not cut in two, and then this many entries
        // of padding.
        const OLD_PADDING: usize = 16;
        if from.version() == 1 {
            let whole: Vec<u32> = from.read()?;
            return Ok(Self::new(&whole[..whole.len().saturating_sub(OLD_PADDING)], 0));
        }
        Ok(Self { unit: from.read()?, high: from.read()?, low: from.read()? })
    }
}
