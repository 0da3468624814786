//! Gives the partitioning algorithms the cost of a box as the rows that queries read of it.

use crate::index::{Region, Span};
use crate::partition::BoxCosts;

/// A point query on a coordinate reads a box if its value is within that box's side. So a box costs its rows, times
/// the share of all ranks that each side has, added up over the sides. The least sum has boxes that are even in
/// size, and near to cubes. The rows are those of the costs that it wraps.
pub(super) struct PointQueryCosts<'a>(pub(super) &'a dyn BoxCosts);

impl BoxCosts for PointQueryCosts<'_> {
    fn spans(&self) -> &[Span] {
        self.0.spans()
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        self.0.ties(axis, rank)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.0.rows(region)
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        let share = |(side, all): (&Span, &Span)| {
            f64::from(side.end - side.start) / f64::from(all.end - all.start)
        };
        let cost = |region: &Region| {
            f64::from(self.rows(region)) * region.iter().zip(self.spans()).map(share).sum::<f64>()
        };
        regions.iter().map(cost).collect()
    }
}
