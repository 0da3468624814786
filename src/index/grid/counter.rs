//! Counting the rows in a box, with a grid in which all rows have one color.
//!
//! It serves the rows that have no color or no weight, which are only ever counted. It also serves
//! the unweighted colors that occur once, whose sums follow from how many of them are in the box.

use super::{Grid, GridDimensions, Selection};
use crate::index::{ColorChange, Points, Region, Structure, Totals};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// The grid has a node for about this many rows, so the nodes take half a byte per row.
const NODE_ROWS: usize = 16;

/// Counts the rows in a box. As a [`Structure`], it takes each row for a color of weight 1.
///
/// Space is O(d² n), and a count takes O(2^d + d · n^(1−1/d)). With no rows it has no grid.
#[derive(Debug, Default)]
pub(in crate::index) struct RowCounter(Option<Grid<u32>>);

stored! {
    RowCounter {
        1 => 0: Option<Grid<u32>>,
    }
}

impl RowCounter {
    pub(in crate::index) fn build(mut points: Points) -> Self {
        points.colors.fill(0);
        let block_rows = points.len().div_ceil(Self::blocks(points.len(), points.coordinates()));
        Self((points.len() > 0).then(|| Grid::build(points, None, 1, block_rows)))
    }

    /// The number of blocks per coordinate for this many rows.
    pub(in crate::index) fn blocks(rows: usize, coordinates: usize) -> usize {
        (((rows / NODE_ROWS) as f64).powf(1.0 / coordinates as f64) as usize).max(1)
    }

    /// The heap memory that a counter of `points` would hold.
    pub(in crate::index) fn bytes_for(points: &Points) -> usize {
        let rows = points.len();
        let coordinates = points.coordinates();
        let dimensions = GridDimensions {
            coordinates,
            universe: points.universe,
            rows,
            colors: 1,
            cell_bytes: 4,
            has_amounts: false,
        };
        if rows == 0 { 0 } else { dimensions.bytes(Self::blocks(rows, coordinates)) }
    }
}

impl Structure for RowCounter {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(grid) = &self.0 else { return };
        let mut selection = Selection::new(simd_level);
        for (region, sums) in regions.iter().zip(sums) {
            sums.add_singles(grid.count(region, &mut selection));
        }
    }

    /// Colors that occur once are numbered in the order of their rows. So a changed color's number
    /// is also the place of its row along the first axis.
    fn add_except(
        &self,
        _: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let Some(grid) = &self.0 else { return };
        let spans: Vec<_> =
            grid.axes.iter().zip(region).map(|(axis, &span)| axis.map.map(span)).collect();
        let mut singles = self.count(region);
        for change in changes {
            let others = &grid.axes[0].others;
            let inside = spans[0].contains(change.color)
                && others
                    .iter()
                    .all(|(axis, ranks)| spans[*axis].contains(ranks.get(change.color as usize)));
            singles -= u32::from(inside);
            change.set_remaining_exactly(f64::from(inside));
        }
        sums.add_singles(singles);
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        let mut selection = Selection::new(simd_level);
        for region in regions {
            if let Some(grid) = &self.0 {
                let run = grid.thinnest_run(region);
                // A row's color is its rank in the first coordinate. Along that coordinate this is
                // the row's own place, and along any other it is read from a column.
                let first_ranks = grid.axes[run.axis].others.first().filter(|(axis, _)| *axis == 0);
                let color = |row| first_ranks.map_or(row, |(_, ranks)| ranks.get(row) as usize);
                grid.select_offsets(&run, &mut selection, |rows, inside| {
                    for &offset in inside {
                        totals.add(color(rows.start + usize::from(offset)), 1.0);
                    }
                });
            }
            end_box(totals);
        }
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        let Some(grid) = &self.0 else { return 0.0 };
        let listed = if order.is_some() { 0 } else { grid.thinnest_run(region).rows.len() };
        grid.cost(region, 1.0) + 3.0 * f64::from(listed)
    }

    fn count(&self, region: &Region) -> u32 {
        self.0.as_ref().map_or(0, |grid| grid.count(region, &mut Selection::default()))
    }

    fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, Grid::bytes)
    }
}
