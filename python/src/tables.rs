//! Passes tables between pyarrow and the engine, through Arrow's C interface and so with no copy.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use pyo3::prelude::*;
use pyo3_arrow::PyTable;

use crate::errors::guarded;

/// The batches of anything that has `__arrow_c_stream__`. There is at least one.
pub(crate) fn batches_of(table: &Bound<'_, PyAny>) -> PyResult<Vec<RecordBatch>> {
    let (batches, schema) = guarded(|| table.extract::<PyTable>())?.into_inner();
    Ok(at_least_one(batches, schema))
}

/// The same batches, or an empty one in place of none, so that they tell their schema.
pub(crate) fn at_least_one(batches: Vec<RecordBatch>, schema: SchemaRef) -> Vec<RecordBatch> {
    if batches.is_empty() { vec![RecordBatch::new_empty(schema)] } else { batches }
}

/// A `pyarrow.Table` of one or more batches.
pub(crate) fn to_table(py: Python<'_>, batches: Vec<RecordBatch>) -> PyResult<Bound<'_, PyAny>> {
    guarded(|| {
        let schema = batches[0].schema();
        PyTable::try_new(batches, schema)?.into_pyarrow(py)
    })
}
