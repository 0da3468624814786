//! Finding the n-th row of a box along a coordinate, from counts alone.

use super::BoxCosts;
use crate::index::{Region, Span};

/// A rank, and the rows of the box that are below it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Mark {
    pub(super) rank: u32,
    pub(super) below: u32,
}

/// A box's rows in the order of one coordinate.
pub(super) struct Ordered<'a> {
    costs: &'a dyn BoxCosts,
    region: Region,
    axis: usize,
    /// What has been counted so far, ascending.
    marks: Vec<Mark>,
}

impl<'a> Ordered<'a> {
    pub(super) fn new(costs: &'a dyn BoxCosts, region: Region, rows: u32, axis: usize) -> Self {
        let Span { start, end } = region[axis];
        let marks = vec![Mark { rank: start, below: 0 }, Mark { rank: end, below: rows }];
        Self { costs, region, axis, marks }
    }

    fn mark(&mut self, rank: u32) -> Mark {
        let at = self.marks.partition_point(|mark| mark.rank < rank);
        if self.marks[at].rank != rank {
            let mut part = self.region;
            part[self.axis].end = rank;
            self.marks.insert(at, Mark { rank, below: self.costs.rows(&part) });
        }
        self.marks[at]
    }

    /// The start and end of the value of the row that has `below` rows before it.
    pub(super) fn value_of(&mut self, below: u32) -> [Mark; 2] {
        // Counts grow almost evenly with rank, so two guesses in three interpolate.
        for guess in 1.. {
            let at = self.marks.partition_point(|mark| mark.below <= below);
            let (low, high) = (self.marks[at - 1], self.marks[at]);
            let ties = self.costs.ties(self.axis, low.rank);
            if ties.end >= high.rank {
                return [self.mark(ties.start), self.mark(ties.end)];
            }
            let share = if guess % 3 == 0 {
                0.5
            } else {
                (f64::from(below - low.below) + 0.5) / f64::from(high.below - low.below)
            };
            let rank = low.rank + (share * f64::from(high.rank - low.rank)) as u32;
            self.mark(self.costs.ties(self.axis, rank).start.max(ties.end));
        }
        unreachable!("every guess narrows the search")
    }
}

/// The least box that holds the same rows, of which there is at least one.
pub(super) fn tighten(costs: &dyn BoxCosts, region: &Region) -> Region {
    let (rows, mut tight) = (costs.rows(region), *region);
    for (axis, span) in tight.iter_mut().enumerate().take(costs.spans().len()) {
        let mut ordered = Ordered::new(costs, *region, rows, axis);
        *span = Span::new(ordered.value_of(0)[0].rank, ordered.value_of(rows - 1)[1].rank);
    }
    tight
}
