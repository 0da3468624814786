//! `INSERT` into an indexed table: check the rows, write them, and rebuild.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::Session;
use datafusion::common::{Result, not_impl_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, collect,
};
use futures::TryStreamExt;

use super::build::{build, color_column};
use super::{Index, IndexedTable, read_weights};

pub(super) fn plan(
    table: &IndexedTable,
    state: &dyn Session,
    input: Arc<dyn ExecutionPlan>,
    operation: InsertOp,
) -> Result<Arc<dyn ExecutionPlan>> {
    let Some(state) = state.as_any().downcast_ref::<SessionState>() else {
        return not_impl_err!(
            "INSERT into an indexed table needs a SessionState: plan it through a SessionContext"
        );
    };
    if input.boundedness().is_unbounded() {
        return not_impl_err!(
            "a stream that never ends cannot be inserted into an indexed table: add a LIMIT"
        );
    }
    let sink = InsertSink {
        table: table.clone(),
        schema: table.source().schema(),
        state: state.clone(),
        operation,
    };
    Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), None)))
}

/// Holds all new rows before it writes any, so that a bad row or a failed query changes nothing.
#[derive(Debug)]
struct InsertSink {
    table: IndexedTable,
    schema: SchemaRef,
    state: SessionState,
    operation: InsertOp,
}

#[async_trait]
impl DataSink for InsertSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        mut rows: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let reservation = MemoryConsumer::new("EntropyInsert").register(context.memory_pool());
        let mut batches = Vec::new();
        while let Some(batch) = rows.try_next().await? {
            reservation.try_grow(batch.get_array_memory_size())?;
            batches.push(batch);
        }

        let _writer = self.table.lock().await;
        let indexes = self.table.indexes();
        for batch in &batches {
            indexes.iter().try_for_each(|index| check_weights(index, batch))?;
        }
        let rows = MemorySourceConfig::try_new_exec(&[batches], rows.schema(), None)?;
        let write = self.table.source().insert_into(&self.state, rows, self.operation).await?;
        let write = self.optimize(write)?;

        let mut outcome = Outcome::new(&self.table);
        let counts = collect(write, Arc::clone(context)).await?;
        drop(reservation);
        for index in &mut outcome.indexes {
            let built = build(&self.state, self.table.source(), &index.definition).await.map_err(|error| {
                let name = index.definition.name();
                error.context(format!("the rows were inserted, but index \"{name}\" is now out of date: DROP INDEX and create it again"))
            })?;
            index.built = Some(Arc::new(built));
        }
        let counts = counts
            .iter()
            .filter_map(|batch| batch.columns().first()?.as_primitive_opt::<UInt64Type>());
        Ok(counts.flatten().flatten().sum())
    }
}

impl InsertSink {
    /// Gives the source's plan the order and distribution of rows that it asks for.
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let mut rules = self.state.physical_optimizers().iter();
        rules.try_fold(plan, |plan, rule| rule.optimize(plan, self.state.config_options()))
    }
}

fn check_weights(index: &Index, batch: &RecordBatch) -> Result<()> {
    if let (Some(column), Some(name)) = (index.definition.weight, &index.definition.spec.weight) {
        let colors = color_column(&index.definition, |column| Arc::clone(batch.column(column)));
        read_weights(name, batch.column(column), colors.logical_nulls().as_ref())?;
    }
    Ok(())
}

/// The indexes that a table has once a write ends. They start out of date and are installed on
/// drop, so a write that fails or is cancelled cannot leave an old answer behind.
struct Outcome<'a> {
    table: &'a IndexedTable,
    indexes: Vec<Index>,
}

impl<'a> Outcome<'a> {
    fn new(table: &'a IndexedTable) -> Self {
        Self {
            table,
            indexes: table
                .indexes()
                .iter()
                .map(|index| Index { built: None, ..index.clone() })
                .collect(),
        }
    }
}

impl Drop for Outcome<'_> {
    fn drop(&mut self) {
        self.table.set_indexes(self.indexes.drain(..));
    }
}

impl DisplayAs for InsertSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("IndexedTable")
    }
}
