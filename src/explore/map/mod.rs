//! Pictures of grids and partitions.

mod axis;
mod chart;
mod round_values;
mod shapes;

use datafusion::arrow::array::ArrayRef;

pub(crate) use self::chart::Chart;

/// The cells of a grid, or the buckets of a partition.
pub(crate) struct MeasuredBoxes {
    /// The inclusive lower and upper bounds in each coordinate.
    pub(crate) bounds: Vec<[ArrayRef; 2]>,
    pub(crate) rows: Vec<i64>,
    pub(crate) bits: Vec<Option<f64>>,
}
