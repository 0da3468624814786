//! A part of a plan that runs on the cluster, as a table for the rest to read.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, Result};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType, ident,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};

use super::errors::in_plain_words;
use super::outgoing::column_name;
use super::scheduler::Scheduler;
use crate::columns::convert;
use crate::sql::with_names_of;

#[derive(Debug)]
pub(super) struct Remote {
    pub(super) scheduler: Scheduler,
    /// In the form that it is sent in.
    pub(super) plan: LogicalPlan,
    /// What the client expects of its rows.
    pub(super) schema: SchemaRef,
}

impl Remote {
    /// A local plan with the rows of `plan`, and the columns of `schema`. DataFusion takes two scans
    /// of one name for the same table, so each in a statement needs a `number` of its own.
    pub(super) fn stand_in(
        scheduler: &Scheduler,
        plan: LogicalPlan,
        schema: &DFSchema,
        number: usize,
    ) -> Result<LogicalPlan> {
        let fields = schema.fields().iter().enumerate();
        let fields: Vec<_> =
            fields.map(|(at, field)| field.as_ref().clone().with_name(column_name(at))).collect();
        let columns = with_names_of(fields.iter().map(|field| ident(field.name())), schema);
        let remote =
            Self { scheduler: scheduler.clone(), plan, schema: Arc::new(Schema::new(fields)) };
        let scan = LogicalPlanBuilder::scan(
            format!("cluster_{number}"),
            provider_as_source(Arc::new(remote)),
            None,
        )?;
        Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(scan.build()?))?))
    }

    /// An operator that has the cluster run the plan, and keeps the order of its rows.
    pub(super) async fn operator(&self, state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let job = self.scheduler.submit(&self.plan, state).await?;
        let results = Arc::new(Results { job, schema: self.schema() });
        Ok(Arc::new(StreamingTableExec::try_new(
            self.schema(),
            vec![results],
            None,
            [],
            false,
            None,
        )?))
    }
}

#[async_trait]
impl TableProvider for Remote {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    /// It is planned after all optimizing, so it is always asked for all its columns.
    async fn scan(
        &self,
        state: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.operator(state).await
    }
}

/// A job's rows in the types that the client expects, and its errors in plain words.
#[derive(Debug)]
struct Results {
    job: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

impl PartitionStream for Results {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = Arc::clone(&self.schema);
        let batches = stream::iter([execute_stream(Arc::clone(&self.job), context)]).try_flatten();
        let batches = batches.map(move |batch| {
            let batch = batch.map_err(in_plain_words)?;
            let columns = batch.columns().iter().zip(schema.fields());
            let columns = columns.map(|(column, field)| convert(column, field.data_type()));
            Ok(RecordBatch::try_new(Arc::clone(&schema), columns.collect::<Result<_>>()?)?)
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
