//! The *input* of a query: the rows from outside the indexed table that give it bounds and keys.
//!
//! In `boxes JOIN t ON t.x >= boxes.lo`, each row of `boxes` is an input row, and `boxes.lo` is an
//! *input expression*. The caller evaluates those expressions, and passes batches that have one column
//! for each. A column is known by its place alone, so it needs no name.

use std::borrow::Borrow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use crate::columns::batch_of;

/// A batch of `rows` input rows, from the values of each input expression.
pub(crate) fn input_batch(columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let fields = columns.iter().map(|column| Field::new("", column.data_type().clone(), true));
    batch_of(Arc::new(Schema::new(fields.collect::<Vec<_>>())), columns, rows)
}

/// The input of a query that reads nothing from outside its table. It is answered once, as if for one
/// input row that has no columns.
pub(crate) fn one_empty_row() -> Result<RecordBatch> {
    input_batch(Vec::new(), 1)
}

/// The place of the column that has the values of `wanted`, which must be one of `inputs`.
pub(super) fn place_of_input<E: Borrow<Expr>>(inputs: &[E], wanted: &Expr) -> usize {
    inputs.iter().map(E::borrow).take_while(|&input| input != wanted).count()
}
