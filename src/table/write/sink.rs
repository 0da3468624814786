//! A write as an operator, so that nothing changes until its plan runs.
//!
//! `EXPLAIN` and `PREPARE` plan a statement and do not run it. The operator is DataFusion's `DataSinkExec`,
//! with a sink that hands its rows to the table.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast_with_options;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
};
use futures::StreamExt;

use super::{Write, session_state};
use crate::table::IndexedTable;

impl IndexedTable {
    /// A plan that makes a write. `rows` are those to insert, if any.
    pub(crate) fn plan_write(
        &self,
        state: &dyn Session,
        write: Write,
        rows: Arc<dyn ExecutionPlan>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if rows.boundedness().is_unbounded() {
            return not_impl_err!(
                "a stream that never ends cannot be inserted into an indexed table: add a LIMIT"
            );
        }
        let sink = WriteSink {
            table: self.clone(),
            schema: self.source().schema(),
            state: session_state(state)?.clone(),
            write,
        };
        Ok(Arc::new(DataSinkExec::new(rows, Arc::new(sink), None)))
    }
}

#[derive(Debug)]
struct WriteSink {
    table: IndexedTable,
    schema: SchemaRef,
    state: SessionState,
    write: Write,
}

#[async_trait]
impl DataSink for WriteSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        rows: SendableRecordBatchStream,
        _: &Arc<TaskContext>,
    ) -> Result<u64> {
        let rows = rows.map(|batch| with_column_types(&batch?, &self.schema));
        self.table.write(&self.state, &self.write, rows.boxed()).await
    }
}

/// Casts the columns of `rows` that have another type than the table's, or fails if a value does
/// not fit. DataFusion casts the values of an `INSERT` itself, except for a prepared statement's
/// parameters. A column that differs only in its encoding is left for the write to convert.
fn with_column_types(rows: &RecordBatch, table: &Schema) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (column, field) in rows.columns().iter().zip(table.fields()) {
        let is_same = DFSchema::datatype_is_logically_equal(column.data_type(), field.data_type());
        let column = if is_same {
            Arc::clone(column)
        } else {
            cast_with_options(column, field.data_type(), &DEFAULT_CAST_OPTIONS)?
        };
        columns.push((field.name(), column));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

impl DisplayAs for WriteSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("IndexedTable")
    }
}
