//! Boxes, in ranks.

use crate::stored::stored;
use std::ops::Range;

pub(crate) const MAX_COORDINATES: usize = 4;

/// A box: one span per coordinate. Spans past the index's coordinates are ignored.
pub(crate) type Region = [Span; MAX_COORDINATES];

/// The ranks from `start` up to but not including `end`. `start` is never above `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    /// The ranks `start..end`, which are none if the two are reversed.
    pub(crate) fn new(start: u32, end: u32) -> Self {
        Self { start, end: end.max(start) }
    }

    pub(crate) fn len(self) -> u32 {
        self.end - self.start
    }

    pub(crate) fn is_empty(self) -> bool {
        self.start == self.end
    }

    pub(crate) fn contains(self, rank: u32) -> bool {
        rank.wrapping_sub(self.start) < self.len()
    }

    pub(crate) fn intersect(self, other: Self) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The places in `sorted` that hold these ranks.
    pub(crate) fn within(self, sorted: &[u32]) -> Range<usize> {
        sorted.partition_point(|&rank| rank < self.start)
            ..sorted.partition_point(|&rank| rank < self.end)
    }
}

/// Equal blocks over the ranks `0..rows`. The last may be short.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cuts {
    pub(super) rows: u32,
    pub(super) block_rows: u32,
}

stored! {
    Cuts {
        1 => rows: u32,
        2 => block_rows: u32,
    }
}

impl Cuts {
    pub(super) fn new(rows: usize, block_rows: usize) -> Self {
        Self { rows: rows as u32, block_rows: block_rows.clamp(1, rows.max(1)) as u32 }
    }

    pub(super) fn blocks(self) -> usize {
        self.rows.div_ceil(self.block_rows) as usize
    }

    pub(super) fn block_of(self, rank: u32) -> usize {
        (rank / self.block_rows) as usize
    }

    /// The rank at a boundary. Boundaries run from 0 to [`Cuts::blocks`].
    pub(super) fn rank_at(self, boundary: usize) -> u32 {
        (boundary as u64 * u64::from(self.block_rows)).min(u64::from(self.rows)) as u32
    }

    /// The ranks between two boundaries.
    pub(super) fn span(self, boundaries: &Range<usize>) -> Span {
        Span::new(self.rank_at(boundaries.start), self.rank_at(boundaries.end))
    }

    /// The boundaries nearest to each end of `span`.
    pub(super) fn nearest(self, span: Span) -> Range<usize> {
        let nearest = |rank: u32| {
            let below = self.block_of(rank);
            below
                + usize::from(
                    self.rank_at(below + 1) - rank <= rank - self.rank_at(below)
                        && rank > self.rank_at(below),
                )
        };
        nearest(span.start)..nearest(span.end)
    }

    /// The outermost boundaries inside `span`. They are reversed if there are none.
    pub(super) fn inward(self, span: Span) -> Range<usize> {
        span.start.div_ceil(self.block_rows) as usize..self.block_of(span.end)
    }
}

/// The place of a run that is not empty among all runs of `len` ranks, ordered by start and end.
pub(super) fn run_number(run: &Range<usize>, len: usize) -> usize {
    run.start * (2 * len + 1 - run.start) / 2 + run.len() - 1
}
