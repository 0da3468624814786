//! Blocks of ranks.

use std::ops::Range;

use super::Span;
use crate::stored::stored;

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
