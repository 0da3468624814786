//! A grid that only counts rows.

use super::{Grid, Selection, Shape};
use crate::index::{Change, Points, Region, Structure};
use crate::measure::Sums;
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Rows to a node: the nodes take half a byte per row.
const NODE_ROWS: usize = 16;

/// Counts the rows in a box. Where no two rows share a color, that settles their entropy too.
#[derive(Debug, Default)]
pub(in crate::index) struct Counter(Option<Grid<u32>>);

stored! {
    Counter {
        1 => 0: Option<Grid<u32>>,
    }
}

impl Counter {
    pub(in crate::index) fn build(mut points: Points) -> Self {
        points.colors.fill(0);
        let block_rows = points.len().div_ceil(Self::blocks(points.len(), points.coordinates()));
        Self((points.len() > 0).then(|| Grid::build(points, None, 1, block_rows)))
    }

    pub(in crate::index) fn blocks(rows: usize, coordinates: usize) -> usize {
        (((rows / NODE_ROWS) as f64).powf(1.0 / coordinates as f64) as usize).max(1)
    }

    pub(in crate::index) fn bytes_for(points: &Points) -> usize {
        let (rows, coordinates) = (points.len(), points.coordinates());
        let shape =
            Shape { coordinates, universe: points.universe, rows, colors: 1, cell_bytes: 4 };
        if rows == 0 { 0 } else { shape.bytes(Self::blocks(rows, coordinates)) }
    }
}

impl Structure for Counter {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(grid) = &self.0 else { return };
        let mut selection = Selection::new(simd_level);
        for (region, sums) in regions.iter().zip(sums) {
            sums.add_singles(grid.count(region, &mut selection));
        }
    }

    /// Colors that occur once are numbered in the order of their rows.
    fn add_except(&self, _: SimdLevel, region: &Region, changes: &mut [Change], sums: &mut Sums) {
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
            change.settle(f64::from(inside), Vec::new);
        }
        sums.add_singles(singles);
    }

    fn count(&self, region: &Region) -> u32 {
        self.0.as_ref().map_or(0, |grid| grid.count(region, &mut Selection::default()))
    }

    fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, Grid::bytes)
    }
}
