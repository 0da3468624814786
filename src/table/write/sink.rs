//! A write as an operator, so that nothing changes until its plan runs.
//!
//! `EXPLAIN` and `PREPARE` plan a statement and do not run it. The operator is DataFusion's `DataSinkExec`,
//! with a sink that hands its rows to the table.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
};
use futures::StreamExt;

use super::Write;
use crate::table::{IndexedTable, session_state};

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
        let rows = rows.map(|batch| self.table.cast_and_conform(batch?.columns()));
        self.table.write(&self.state, &self.write, rows.boxed()).await
    }
}

impl DisplayAs for WriteSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("IndexedTable")
    }
}
