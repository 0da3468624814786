//! Pictures of grids and partitions, as SVG.
//!
//! A grid over one coordinate is drawn as a line chart, and one over two as a heat map. `chart`
//! lays the picture out from the elements in `shapes`. `axis` places values of any coordinate type,
//! and labels those that `round_values` picks. `measure` says what is shown of each box, and `spec` is
//! the way in.

mod axis;
mod chart;
mod measure;
mod round_values;
mod shapes;
mod spec;

use datafusion::arrow::array::ArrayRef;

#[cfg(feature = "cli")]
pub(crate) use self::measure::MapMeasure;
pub use self::spec::MapSpec;

/// The cells of a grid, or the buckets of a partition, with a measure of each.
///
/// It is stored by column: every array and vector has one entry for each box, in the same order.
struct MeasuredBoxes {
    /// For each coordinate, the boxes' inclusive lower and upper bounds.
    bounds: Vec<[ArrayRef; 2]>,
    /// The number of rows in each box.
    rows: Vec<i64>,
    /// The measure of each box, or `None` where it has none, as an empty one does.
    values: Vec<Option<f64>>,
}
