//! What to index, once it has been checked against a table's schema.
//!
//! Every mistake in an [`IndexSpec`] that the schema can show is reported here, before a row is read.
//! Later code works with the positions and types in the [`Definition`], and checks none of it again.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, plan_err};

use super::measure_arguments::checked_order;
use super::spec::IndexSpec;
use crate::columns::{OddText, check_weight_type, color_type, coordinate_type};
use crate::index::{MAX_COORDINATES, Method};
use crate::measure::Order;

/// An [`IndexSpec`] that fits its table, with columns as positions in the table's schema.
///
/// It has one to [`MAX_COORDINATES`] coordinates and at least one color column, and the paths in its
/// `spec` are absolute.
#[derive(Debug)]
pub(crate) struct Definition {
    pub(crate) spec: IndexSpec,
    pub(crate) coordinates: Vec<usize>,
    pub(crate) color: Vec<usize>,
    pub(crate) weight: Option<usize>,
    /// Shannon, and then the orders that the user declared, with no repeats.
    pub(crate) orders: Vec<Order>,
    /// The schema of the whole table.
    pub(crate) schema: SchemaRef,
    /// The type of each coordinate's values, with no encoding.
    pub(crate) coordinate_types: Vec<DataType>,
    /// The type of the color's values, with no encoding. That of a joint color is a struct.
    pub(crate) color_type: DataType,
}

impl Definition {
    /// Checks `spec` against the schema of its table.
    pub(crate) fn new(mut spec: IndexSpec, schema: &SchemaRef) -> Result<Self> {
        check_options(&spec)?;
        for path in [&mut spec.path, &mut spec.shards].into_iter().flatten() {
            *path = std::path::absolute(&path)?;
        }
        let coordinates = positions(&spec.coordinates, schema)?;
        let coordinate_types =
            coordinates.iter().map(|&column| type_as_coordinate(schema.field(column)));
        let coordinate_types = coordinate_types.collect::<Result<_>>()?;
        let color = positions(&spec.color, schema)?;
        let weight = positions(spec.weight.as_slice(), schema)?.pop();
        if let Some(field) = weight.map(|column| schema.field(column)) {
            check_weight_type(field)?;
        }
        let mut orders = vec![Order::SHANNON];
        for &alpha in &spec.alphas {
            let order = checked_order(alpha)?;
            if !orders.contains(&order) {
                orders.push(order);
            }
        }
        let color_type = color_type(&color, schema);
        let schema = Arc::clone(schema);
        Ok(Self { spec, coordinates, color, weight, orders, schema, coordinate_types, color_type })
    }

    pub(crate) fn name(&self) -> &str {
        &self.spec.name
    }

    /// The position and the name of the weight column, if the index has one.
    pub(super) fn weight_column(&self) -> Option<(usize, &str)> {
        self.weight.zip(self.spec.weight.as_deref())
    }

    /// The error for a plan whose index was dropped before it ran.
    pub(crate) fn dropped_error(&self) -> DataFusionError {
        exec_datafusion_err!(
            "index \"{}\" was dropped after this query was planned: run the query again",
            self.name()
        )
    }

    /// The positions of the columns that the index reads, each once and in the table's order.
    pub(crate) fn projection(&self) -> Vec<usize> {
        let mut columns = [&self.coordinates, &self.color, self.weight.as_slice()].concat();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Returns a function that finds a column of `batch` by its position in the table. The batch has
    /// only the columns of [`Self::projection`], so a column's place in it may differ from that position.
    pub(super) fn column_finder(&self, batch: &RecordBatch) -> impl Fn(usize) -> ArrayRef {
        let projection = self.projection();
        move |position| {
            Arc::clone(batch.column(projection.partition_point(|&read| read < position)))
        }
    }

    /// The most memory that the user lets the index take, which is `usize::MAX` if there is no limit.
    pub(super) fn max_bytes(&self) -> usize {
        self.spec.max_bytes.unwrap_or(usize::MAX)
    }

    /// The bounds that a `box_` function takes for this index, such as `x_lo, x_hi, y_lo, y_hi`,
    /// for use in messages. Each name starts with `prefix`.
    pub(crate) fn bounds_usage(&self, prefix: &str) -> String {
        let names = self.spec.coordinates.iter();
        let pairs = names.map(|name| format!("{prefix}{name}_lo, {prefix}{name}_hi"));
        pairs.collect::<Vec<_>>().join(", ")
    }
}

/// Splits an array of colors into the table's columns that make them. A joint color is a struct of
/// several columns, and any other color is one column.
pub(crate) fn color_columns(definition: &Definition, colors: &ArrayRef) -> Vec<ArrayRef> {
    if definition.color.len() == 1 {
        vec![colors.clone()]
    } else {
        colors.as_struct().columns().to_vec()
    }
}

/// Checks all of a spec that does not depend on the table.
fn check_options(spec: &IndexSpec) -> Result<()> {
    let coordinates = spec.coordinates.len();
    if spec.name.is_empty() {
        return plan_err!("an index needs a name that is not empty");
    }
    if !(1..=MAX_COORDINATES).contains(&coordinates) {
        return plan_err!(
            "an entropy index takes 1 to {MAX_COORDINATES} coordinates, not {coordinates}: list the columns that boxes will bound"
        );
    }
    if spec.color.is_empty() {
        return plan_err!(
            "an entropy index needs a color: add INCLUDE (column) after the coordinates"
        );
    }
    if spec.path.is_some() && spec.shards.is_some() {
        return plan_err!(
            "an index is saved in one file or in shards: give path or shards, not both"
        );
    }
    for path in spec.path.iter().chain(&spec.shards) {
        if path.as_os_str().is_empty() || path.to_string_lossy().contains("://") {
            return plan_err!(
                "an index cannot be saved at '{}': give a local path, or one on a mounted share",
                path.display()
            );
        }
    }
    check_method_options(spec)
}

/// Checks that the method suits the coordinates, and that each option given has an effect on it.
fn check_method_options(spec: &IndexSpec) -> Result<()> {
    let coordinates = spec.coordinates.len();
    let method = spec.method;
    if matches!(method, Method::Blocks | Method::Staircase) && coordinates > 1 {
        return plan_err!(
            "method '{method}' takes one coordinate, not {coordinates}: use method = 'auto'"
        );
    }
    if let Some(t) = spec.t {
        if !matches!(method, Method::Blocks | Method::ColorBuckets) {
            return plan_err!(
                "t has no effect on method '{method}': remove it, or use method = 'blocks' or 'color_buckets'"
            );
        }
        if !(0.0..=1.0).contains(&t) {
            return plan_err!("t is {t}: use a number from 0 to 1, such as t = 0.5");
        }
    }
    if let Some(epsilon) = spec.epsilon {
        if method != Method::Staircase {
            return plan_err!(
                "epsilon has no effect on method '{method}': remove it, or use method = 'staircase'"
            );
        }
        if !(epsilon > 0.0 && epsilon < 1.0) {
            return plan_err!(
                "epsilon is {epsilon}: use a number above 0 and below 1, such as epsilon = 0.1"
            );
        }
    }
    if spec.approximate && (method != Method::Auto || coordinates == 1 || spec.weight.is_some()) {
        return plan_err!(
            "approximate has an effect only with method 'auto', two or more coordinates and no weight: remove it"
        );
    }
    Ok(())
}

/// The type of a column's values as a coordinate, or an error if it cannot be one.
fn type_as_coordinate(field: &Field) -> Result<DataType> {
    let name = field.name();
    let data_type = field.data_type();
    if let Some(odd) = OddText::of_nearly_typed(field) {
        return plan_err!("a coordinate would be in the order of its text, since {}", odd.note);
    }
    if let Some(values) = coordinate_type(data_type) {
        return Ok(values);
    }
    plan_err!(
        "coordinate \"{name}\" is {data_type}, but a coordinate must be an integer, float, decimal, date, time, \
         timestamp, duration, text or Boolean. To make it the color, write INCLUDE ({name}). To convert it, index a table \
         made with CREATE TABLE ... AS SELECT CAST({name} AS DOUBLE) AS {name}, ..."
    )
}

/// The position in `schema` of each name. It is an error if one is unknown, or is listed twice.
fn positions(names: &[String], schema: &Schema) -> Result<Vec<usize>> {
    let mut positions = Vec::new();
    for (at, name) in names.iter().enumerate() {
        if names[..at].contains(name) {
            return plan_err!("column \"{name}\" is listed twice: list it once");
        }
        let Ok(position) = schema.index_of(name) else {
            let known: Vec<_> =
                schema.fields().iter().map(|field| format!("\"{}\"", field.name())).collect();
            return plan_err!(
                "the table has no column \"{name}\": use one of {}",
                known.join(", ")
            );
        };
        positions.push(position);
    }
    Ok(positions)
}
