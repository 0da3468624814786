//! Finds the n-th row of a box along a coordinate, without reading any row.
//!
//! In more than one coordinate, a box holds only some of the rows in its span of ranks. But the
//! rows below any rank can be counted, so the rank of the n-th can be searched for.

use super::BoxCosts;
use crate::index::{Region, Span};

/// A rank along one coordinate, and the number of rows of a box that are below it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct CountedRank {
    pub(super) rank: u32,
    pub(super) rows_below: u32,
}

/// Finds a box's rows by their position in the order of one coordinate.
///
/// It is an interpolation search over counts. Every third guess bisects, so a search takes O(log n)
/// counts at worst. Each count is kept, and narrows the searches that follow.
pub(super) struct QuantileFinder<'a> {
    costs: &'a dyn BoxCosts,
    region: Region,
    axis: usize,
    /// The ranks that have been counted so far, ascending. They include the box's two ends.
    counted: Vec<CountedRank>,
}

impl<'a> QuantileFinder<'a> {
    /// Makes a finder for a box that holds `rows` rows.
    pub(super) fn new(costs: &'a dyn BoxCosts, region: Region, rows: u32, axis: usize) -> Self {
        let Span { start, end } = region[axis];
        let counted = vec![
            CountedRank { rank: start, rows_below: 0 },
            CountedRank { rank: end, rows_below: rows },
        ];
        Self { costs, region, axis, counted }
    }

    /// Counts the box's rows below a rank in its span, unless that has been done before.
    fn count_at(&mut self, rank: u32) -> CountedRank {
        let at = self.counted.partition_point(|known| known.rank < rank);
        if self.counted[at].rank != rank {
            let mut part = self.region;
            part[self.axis].end = rank;
            self.counted.insert(at, CountedRank { rank, rows_below: self.costs.rows(&part) });
        }
        self.counted[at]
    }

    /// Finds the row of the box that has `rows_below` rows before it, and returns the two ends of
    /// the span of ranks that share its value. Those are the nearest ranks on either side at which
    /// the box can be cut. The box must have more rows than that.
    pub(super) fn value_of(&mut self, rows_below: u32) -> [CountedRank; 2] {
        // Counts grow almost evenly with rank, so two guesses in three interpolate.
        for guess in 1.. {
            let at = self.counted.partition_point(|known| known.rows_below <= rows_below);
            // The row's rank is at least that of `low`, and below that of `high`.
            let low = self.counted[at - 1];
            let high = self.counted[at];
            let ties = self.costs.ties(self.axis, low.rank);
            if ties.end >= high.rank {
                return [self.count_at(ties.start), self.count_at(ties.end)];
            }
            let share = if guess % 3 == 0 {
                0.5
            } else {
                (f64::from(rows_below - low.rows_below) + 0.5)
                    / f64::from(high.rows_below - low.rows_below)
            };
            let rank = low.rank + (share * f64::from(high.rank - low.rank)) as u32;
            // Count where a value starts, and past the value of `low`, so that the range shrinks.
            self.count_at(self.costs.ties(self.axis, rank).start.max(ties.end));
        }
        unreachable!("every guess narrows the search")
    }
}

/// Returns the least box that holds the same rows as `region` and splits no value. There must be at
/// least one row.
pub(super) fn tighten(costs: &dyn BoxCosts, region: &Region) -> Region {
    let rows = costs.rows(region);
    let mut tight = *region;
    for (axis, span) in tight.iter_mut().enumerate().take(costs.spans().len()) {
        let mut finder = QuantileFinder::new(costs, *region, rows, axis);
        let [start, _] = finder.value_of(0);
        let [_, end] = finder.value_of(rows - 1);
        *span = Span::new(start.rank, end.rank);
    }
    tight
}
