//! From columns to a record batch, and from batches to a column, even when there are none.

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_empty_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;

use super::encoding::fully_plain;

/// A batch of `rows` rows. The count is given because a batch with no columns cannot tell it.
pub(crate) fn batch_of(
    schema: SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema, columns, &options)?)
}

/// The column at one place of some batches, as one array with no encoding. With no batches it has the type `Null`.
pub(crate) fn whole_column(batches: &[RecordBatch], place: usize) -> Result<ArrayRef> {
    let parts = batches.iter().map(|batch| fully_plain(batch.column(place)));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    if parts.is_empty() {
        return Ok(new_empty_array(&DataType::Null));
    }
    Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
}
