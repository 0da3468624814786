//! Boxes, as the structures see them.
//!
//! Each coordinate's values are sorted once, and a row's *rank* is its place in that order. A
//! condition on a coordinate then selects a span of ranks, whatever the type of the column.

use std::ops::Range;

/// The most coordinates that an index can have.
pub(crate) const MAX_COORDINATES: usize = 4;

/// A box: one span per coordinate. Spans past the index's coordinates are ignored.
pub(crate) type Region = [Span; MAX_COORDINATES];

/// The ranks from `start` up to but not including `end`. `start` is never above `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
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

    /// Whether `rank` is in the span. One comparison does, since a rank below `start` wraps around.
    pub(crate) fn contains(self, rank: u32) -> bool {
        rank.wrapping_sub(self.start) < self.len()
    }

    /// The ranks that are in both spans.
    pub(crate) fn intersect(self, other: Self) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    /// The span as indices into a slice.
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The places in `sorted`, which is ascending, that hold ranks of this span.
    pub(crate) fn within(self, sorted: &[u32]) -> Range<usize> {
        sorted.partition_point(|&rank| rank < self.start)
            ..sorted.partition_point(|&rank| rank < self.end)
    }
}
