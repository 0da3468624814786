//! The result that a partition and a grid share: one row for each box, with its bounds and entropy.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;

use super::costs::IndexCosts;
use crate::columns::{convert, plain_type};
use crate::index::Region;
use crate::lookup::Definition;
use crate::partition::BoxCosts;

/// The columns of a partition or a grid of an index: `bucket`, then `x_lo` and `x_hi` for each
/// coordinate `x`, and then `rows`, `entropy` and `expected_entropy`.
pub(crate) fn bucket_schema(definition: &Definition) -> SchemaRef {
    let mut fields = vec![Field::new("bucket", DataType::Int64, false)];
    for &position in &definition.coordinates {
        let coordinate = definition.schema.field(position);
        let data_type = plain_type(coordinate.data_type());
        for end in ["lo", "hi"] {
            fields.push(Field::new(
                format!("{}_{end}", coordinate.name()),
                data_type.clone(),
                false,
            ));
        }
    }
    fields.push(Field::new("rows", DataType::Int64, false));
    fields.push(Field::new("entropy", DataType::Float64, true));
    fields.push(Field::new("expected_entropy", DataType::Float64, true));
    Arc::new(Schema::new(fields))
}

/// The last three columns of [`bucket_schema`].
pub(super) struct BucketMeasures {
    pub(super) rows: Int64Array,
    pub(super) entropies: Float64Array,
    pub(super) expected: Float64Array,
}

/// Looks up the rows and the exact entropy of each of `regions`, and returns them as [`bucket_batch`]
/// does.
pub(super) fn measure_buckets(
    schema: &SchemaRef,
    costs: &IndexCosts,
    before: usize,
    bounds: &[ArrayRef],
    regions: &[Region],
) -> Result<RecordBatch> {
    let answers = costs.exact(regions);
    let measures = BucketMeasures {
        rows: regions.iter().map(|region| i64::from(costs.rows(region))).collect(),
        entropies: answers.iter().map(|answer| answer.bits).collect(),
        expected: answers
            .iter()
            .map(|answer| answer.bits.map(|_| costs.expected(answer)))
            .collect(),
    };
    bucket_batch(schema, before, bounds, measures)
}

/// Rows of [`bucket_schema`], which are numbered from `before + 1`. `bounds` has the `_lo` and then the `_hi`
/// column of each coordinate.
pub(super) fn bucket_batch(
    schema: &SchemaRef,
    before: usize,
    bounds: &[ArrayRef],
    BucketMeasures { rows, entropies, expected }: BucketMeasures,
) -> Result<RecordBatch> {
    let numbers = (before..before + rows.len()).map(|at| i64::from(at as u32 + 1));
    let mut columns: Vec<ArrayRef> = vec![Arc::new(Int64Array::from_iter_values(numbers))];
    // An index keeps text in one layout, whichever its column has.
    for (bounds, field) in bounds.iter().zip(&schema.fields()[1..]) {
        columns.push(convert(bounds, field.data_type())?);
    }
    columns.extend([Arc::new(rows) as ArrayRef, Arc::new(entropies), Arc::new(expected)]);
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}
