//! What the steps of a lookup in a grid cost.
//!
//! The figures are rough nanoseconds of one core. They steer speed only: how fine a grid is made,
//! and whether a box is rounded or scanned.

/// Finding a box in a grid, for each coordinate.
pub(in crate::index) const LOCATE_NANOS: f64 = 120.0;
/// Comparing a row with one side of a box.
const COMPARE_NANOS: f64 = 0.1;
/// Adding 1 to a color's total.
const ADD_ROW_NANOS: f64 = 0.5;
/// Adding a row's weight to its color's total.
const ADD_WEIGHTED_ROW_NANOS: f64 = 0.9;
/// Reading a byte at a corner.
const CORNER_BYTE_NANOS: f64 = 0.01;
/// Turning a color's total into a term.
const TERM_NANOS: f64 = 0.5;
/// Turning a total of one byte into a term, which takes no logarithm.
const BYTE_TERM_NANOS: f64 = 0.1;

/// The costs in one grid.
#[derive(Clone, Copy, Debug)]
pub(in crate::index) struct GridCosts {
    /// Reading a row, and comparing it with the other sides of a box.
    pub(in crate::index) compare_row: f64,
    /// Adding a row that is inside the box to its color's total.
    pub(in crate::index) add_row: f64,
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
            compare_row: COMPARE_NANOS * (coordinates - 1) as f64,
            add_row: if has_amounts { ADD_WEIGHTED_ROW_NANOS } else { ADD_ROW_NANOS },
            corners: CORNER_BYTE_NANOS * ((colors * cell_bytes) << coordinates) as f64,
            terms: colors as f64 * if cell_bytes == 1 { BYTE_TERM_NANOS } else { TERM_NANOS },
        }
    }
}
