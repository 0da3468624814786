//! Boxes, in ranks.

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
