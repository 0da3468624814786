//! Cutting ranks into equal blocks, and rounding spans to the blocks' boundaries.
//!
//! Grids and pair tables store their sums only at boundaries. A lookup rounds its span to them, and
//! corrects for the *fringe*: the rows between each end of the span and its boundary.

use std::ops::Range;

use super::Span;
use crate::stored::stored;

/// Equal blocks over the ranks `0..rows`. The last may be short.
///
/// Block `b` lies between the boundaries `b` and `b + 1`. `block_rows` is at least 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct BlockCuts {
    pub(super) rows: u32,
    pub(super) block_rows: u32,
}

stored! {
    BlockCuts {
        1 => rows: u32,
        2 => block_rows: u32,
    }
}

impl BlockCuts {
    /// Blocks of `block_rows`, or of the nearest size from 1 to `rows`.
    pub(super) fn new(rows: usize, block_rows: usize) -> Self {
        Self { rows: rows as u32, block_rows: block_rows.clamp(1, rows.max(1)) as u32 }
    }

    pub(super) fn blocks(self) -> usize {
        self.rows.div_ceil(self.block_rows) as usize
    }

    pub(super) fn block_of(self, rank: u32) -> usize {
        (rank / self.block_rows) as usize
    }

    /// The rank at a boundary. Boundaries run from 0 to [`BlockCuts::blocks`].
    pub(super) fn rank_at(self, boundary: usize) -> u32 {
        (boundary as u64 * u64::from(self.block_rows)).min(u64::from(self.rows)) as u32
    }

    /// The ranks between two boundaries.
    pub(super) fn span(self, boundaries: &Range<usize>) -> Span {
        Span::new(self.rank_at(boundaries.start), self.rank_at(boundaries.end))
    }

    /// The boundaries nearest to each end of `span`.
    pub(super) fn nearest(self, span: Span) -> Range<usize> {
        self.nearest_boundary(span.start)..self.nearest_boundary(span.end)
    }

    /// The boundary nearest to `rank`, or the later one of two that are as near.
    fn nearest_boundary(self, rank: u32) -> usize {
        let below = self.block_of(rank);
        let to_above = self.rank_at(below + 1) - rank;
        let to_below = rank - self.rank_at(below);
        below + usize::from(to_above <= to_below && to_below > 0)
    }

    /// The outermost boundaries inside `span`. The range is empty, and may be reversed, if the span
    /// holds no block of full length.
    pub(super) fn inward(self, span: Span) -> Range<usize> {
        span.start.div_ceil(self.block_rows) as usize..self.block_of(span.end)
    }
}

/// Numbers the runs within `0..len` that are not empty, in the order of their starts and then their
/// ends, and returns the number of `run`. It is the place of a run in a triangular table.
pub(super) fn run_number(run: &Range<usize>, len: usize) -> usize {
    run.start * (2 * len + 1 - run.start) / 2 + run.len() - 1
}
