//! Tells whether Parquet files have old `INT96` times that nanoseconds cannot hold.
//!
//! DataFusion reads those as nanoseconds, which wrap around outside the years 1677 to 2262. Microseconds hold
//! any year, but drop digits that other files have. `INT96` has no statistics, so the columns have to be read.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayData, AsArray, make_array};
use datafusion::arrow::datatypes::{DataType, Schema, TimeUnit, TimestampMicrosecondType};
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;

/// The option that has `INT96` read in another unit.
pub(super) const UNIT_KEY: &str = "format.coerce_int96";

/// Sets the option that has `INT96` read as microseconds.
pub(super) fn read_as_microseconds(options: &mut HashMap<String, String>) {
    options.insert(UNIT_KEY.to_owned(), "us".to_owned());
}

/// Whether any field, at any depth, has the type that `INT96` is read as.
pub(super) fn may_be_in(schema: &Schema) -> bool {
    let fields = schema.flattened_fields();
    fields.iter().any(|field| *field.data_type() == DataType::Timestamp(TimeUnit::Nanosecond, None))
}

/// The name of the first column that has a time beyond the range of nanoseconds. `usual` is the schema that
/// some files have by default, and `in_micros` is their table with `INT96` as microseconds.
pub(super) async fn first_overflowing_column(
    state: &SessionState,
    usual: &Schema,
    in_micros: Arc<dyn TableProvider>,
) -> Result<Option<String>> {
    let schema = in_micros.schema();
    // Only `INT96` changes its type with the unit.
    let differs = |&at: &usize| {
        usual.fields().get(at).is_some_and(|own| own.data_type() != schema.field(at).data_type())
    };
    let columns: Vec<usize> = (0..schema.fields().len()).filter(differs).collect();
    if columns.is_empty() {
        return Ok(None);
    }
    let mut batches =
        execute_stream(in_micros.scan(state, Some(&columns), &[], None).await?, state.task_ctx())?;
    while let Some(batch) = batches.try_next().await? {
        if let Some(at) =
            batch.columns().iter().position(|column| overflows_nanoseconds(&column.to_data()))
        {
            return Ok(Some(schema.field(columns[at]).name().clone()));
        }
    }
    Ok(None)
}

/// Whether an array, at any depth, has a time in microseconds that is too far from 1970 for
/// nanoseconds.
fn overflows_nanoseconds(data: &ArrayData) -> bool {
    match make_array(data.clone()).as_primitive_opt::<TimestampMicrosecondType>() {
        Some(times) => {
            times.iter().flatten().any(|micros| micros.unsigned_abs() >= i64::MAX as u64 / 1000)
        }
        None => data.child_data().iter().any(overflows_nanoseconds),
    }
}
