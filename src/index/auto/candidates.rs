//! The size and the lookup time of one possible tier, for each kind of tier.
//!
//! More blocks make a tier quicker and larger. Given a *price* of memory, in nanoseconds per byte,
//! each tier gets the number of blocks for which its time plus the price of its bytes is least.

use std::ops::Range;

use crate::index::Points;
use crate::index::blocks::BlocksDimensions;
use crate::index::grid::costs::{GridCosts, LOCATE_NANOS};
use crate::index::grid::{GridDimensions, RowCounter};

/// About how many nanoseconds it takes to count a fringe row's color in its list.
const SEEK_NANOS: f64 = 6.0;

/// The structure of a tier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::index) enum TierKind {
    /// Prefix sums per color on a grid.
    Grid,
    /// A pair table, for rare colors in one coordinate.
    Blocks,
    /// Unweighted colors that occur once, which only need counting.
    Singles,
}

/// What to build for one range of colors.
#[derive(Clone, Debug)]
pub(in crate::index) struct TierPlan {
    pub(in crate::index) colors: Range<usize>,
    pub(in crate::index) kind: TierKind,
    /// The number of blocks along each coordinate.
    pub(in crate::index) blocks: usize,
}

/// A possible tier, with its size and its time for a box whose sides each span a third of the rows.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) tier: TierPlan,
    pub(super) bytes: usize,
    /// The time in nanoseconds.
    pub(super) time: f64,
}

/// A range of colors that could make a tier.
pub(super) struct ColorRange<'a> {
    /// All the rows of the index, of which these colors have a part.
    pub(super) points: &'a Points,
    pub(super) colors: Range<usize>,
    /// The number of rows that these colors have.
    pub(super) rows: usize,
}

impl ColorRange<'_> {
    fn grid_dimensions(&self, colors: usize, cell_bytes: usize) -> GridDimensions {
        GridDimensions {
            coordinates: self.points.coordinates(),
            universe: self.points.universe,
            rows: self.rows,
            colors,
            cell_bytes,
            has_amounts: self.points.weights.is_some(),
        }
    }

    /// The best grid for these colors at `price`, if no color's total takes more than
    /// `total_bytes`.
    pub(super) fn grid(self, total_bytes: u8, price: f64) -> Candidate {
        let cell_bytes = usize::from(total_bytes);
        let dimensions = self.grid_dimensions(self.colors.len(), cell_bytes);
        let Self { colors, rows, .. } = self;
        let d = dimensions.coordinates as f64;
        let costs = GridCosts::new(
            dimensions.coordinates,
            colors.len(),
            cell_bytes,
            dimensions.has_amounts,
        );
        let fixed = LOCATE_NANOS * d + costs.terms;
        // A row is compared with the other sides, and passes each of them one time in three.
        let row_time = costs.compare_row + costs.add_row / 3_f64.powf(d - 1.0);
        // Each of the 2d sides is a quarter of a block from its line, on average.
        let fringe = row_time * rows as f64 * d / 2.0;
        let node_bytes = dimensions.node_bytes() as f64;
        // This minimizes `fringe / blocks + price * node_bytes * blocks^d`.
        let blocks =
            ((fringe / (price * node_bytes * d)).powf(1.0 / (d + 1.0)) as usize).clamp(1, rows);
        let scanned =
            rows as f64 * (costs.compare_row / (2.0 * d + 1.0) + costs.add_row / 3_f64.powf(d));
        // Each box takes the cheaper way, so the mean is below that of either.
        let rounded =
            (fringe / blocks as f64 + costs.corners).recip().hypot(scanned.recip()).recip();
        let gain =
            scanned - rounded - price * (dimensions.bytes(blocks) - dimensions.bytes(1)) as f64;
        // With one block a grid has no nodes, and scans every box.
        let (blocks, time) =
            if blocks > 1 && gain > 0.0 { (blocks, rounded) } else { (1, scanned) };
        Candidate {
            tier: TierPlan { colors, kind: TierKind::Grid, blocks },
            bytes: dimensions.bytes(blocks),
            time: fixed + time,
        }
    }

    /// The best pair table for these colors at `price`, with a table for each of `orders` orders.
    /// `total_bytes` is the most that a color's total takes, if the rows have weights.
    pub(super) fn pair_table(
        self,
        total_bytes: Option<u8>,
        orders: usize,
        price: f64,
    ) -> Candidate {
        let Self { points, colors, rows } = self;
        let dimensions = BlocksDimensions {
            universe: points.universe,
            rows,
            colors: colors.len(),
            total_bytes,
            orders,
        };
        // A weighted row also reads the running totals at both ends.
        let reads_per_row = if points.weights.is_some() { 2.5 } else { 1.0 };
        let fringe = SEEK_NANOS * reads_per_row * rows as f64 / 2.0;
        // This minimizes `fringe / blocks + price * 4 * orders * blocks²`.
        let blocks = ((fringe / (price * 8.0 * orders as f64)).cbrt() as usize).clamp(1, rows);
        let time = 2.0 * LOCATE_NANOS + fringe / blocks as f64;
        Candidate {
            tier: TierPlan { colors, kind: TierKind::Blocks, blocks },
            bytes: dimensions.bytes(blocks),
            time,
        }
    }

    /// A counter of the rows of these colors, which must each occur once.
    pub(super) fn singles(self) -> Candidate {
        let blocks = RowCounter::blocks(self.rows, self.points.coordinates());
        let bytes = self.grid_dimensions(1, 4).bytes(blocks);
        Candidate {
            tier: TierPlan { colors: self.colors, kind: TierKind::Singles, blocks },
            bytes,
            time: LOCATE_NANOS * self.points.coordinates() as f64,
        }
    }
}
