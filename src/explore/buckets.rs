//! The rows that a partition and a grid both give: one for each box, with its bounds and entropy.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;

use super::costs::Costs;
use crate::columns::plain_type;
use crate::index::Region;
use crate::lookup::Definition;
use crate::partition::BoxCosts;

/// The columns of a partition or a grid of an index.
pub(crate) fn bucket_schema(definition: &Definition) -> SchemaRef {
    let table = &definition.schema;
    let bounds =
        definition.coordinates.iter().map(|&column| table.field(column)).flat_map(|field| {
            let data_type = plain_type(field.data_type());
            ["lo", "hi"]
                .map(|end| Field::new(format!("{}_{end}", field.name()), data_type.clone(), false))
        });
    let measures = [
        Field::new("rows", DataType::Int64, false),
        Field::new("entropy", DataType::Float64, true),
        Field::new("expected_entropy", DataType::Float64, true),
    ];
    let bucket = Field::new("bucket", DataType::Int64, false);
    Arc::new(Schema::new([bucket].into_iter().chain(bounds).chain(measures).collect::<Vec<_>>()))
}

/// Rows of [`bucket_schema`], numbered on from `before`. Their entropies are exact.
pub(super) fn describe(
    schema: &SchemaRef,
    costs: &Costs,
    before: usize,
    bounds: Vec<ArrayRef>,
    regions: &[Region],
) -> Result<RecordBatch> {
    let numbers = (before..before + regions.len()).map(|at| i64::from(at as u32 + 1));
    let answers = costs.exact(regions);
    let rows = regions.iter().map(|region| i64::from(costs.rows(region)));
    let expected = answers.iter().map(|answer| answer.bits.map(|_| costs.expected(answer)));
    let mut columns: Vec<ArrayRef> = vec![Arc::new(Int64Array::from_iter_values(numbers))];
    columns.extend(bounds);
    columns.push(Arc::new(Int64Array::from_iter_values(rows)));
    columns.push(Arc::new(answers.iter().map(|answer| answer.bits).collect::<Float64Array>()));
    columns.push(Arc::new(expected.collect::<Float64Array>()));
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}
