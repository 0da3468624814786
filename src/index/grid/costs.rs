//! What the steps of a lookup in a grid cost.
//!
//! The figures are rough nanoseconds of one core. They steer speed only: how fine a grid is made, and
//! whether a box is rounded or scanned.

/// Finding a box in a grid, for each coordinate.
pub(in crate::index) const LOCATE: f64 = 120.0;
/// Comparing a row with one side of a box.
const COMPARE: f64 = 0.1;
/// Adding 1 to a color's total.
const TALLY: f64 = 0.5;
/// Adding a row's weight to its color's total.
const WEIGHTED_TALLY: f64 = 0.9;
/// Reading a byte at a corner.
const CELL_BYTE: f64 = 0.01;
/// Turning a color's total into a term.
const TERM: f64 = 0.5;
/// The same for a total of one byte.
const BYTE_TERM: f64 = 0.1;

/// The costs in one grid.
#[derive(Clone, Copy, Debug)]
pub(in crate::index) struct GridCosts {
    /// Reading a row, and comparing it with the other sides of a box.
    pub(in crate::index) row: f64,
    /// Adding a row that is inside the box to its color's total.
    pub(in crate::index) tally: f64,
    /// Reading all the corners of a box.
    pub(in crate::index) corners: f64,
    /// Turning all the totals into terms.
    pub(in crate::index) terms: f64,
}

impl GridCosts {
    pub(in crate::index) fn new(
        coordinates: usize,
        colors: usize,
        cell_bytes: usize,
        has_amounts: bool,
    ) -> Self {
        Self {
            row: COMPARE * (coordinates - 1) as f64,
            tally: if has_amounts { WEIGHTED_TALLY } else { TALLY },
            corners: CELL_BYTE * ((colors * cell_bytes) << coordinates) as f64,
            terms: colors as f64 * if cell_bytes == 1 { BYTE_TERM } else { TERM },
        }
    }
}
