//! Reading the rows of a part of a plan that runs on the cluster.
//!
//! The rest of the plan runs on the client, and needs something in that part's place. It gets a
//! table whose scan submits the part as a job and streams the job's rows.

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
use super::scheduler_client::SchedulerClient;
use crate::columns::convert;
use crate::sql::with_names_of;

/// A table whose rows are those of a plan that the cluster runs.
#[derive(Debug)]
pub(super) struct RemoteTable {
    pub(super) scheduler: SchedulerClient,
    /// The plan, in the form that it is sent in.
    pub(super) plan: LogicalPlan,
    /// The columns that the client expects. The job's rows are converted to these types.
    pub(super) schema: SchemaRef,
}

impl RemoteTable {
    /// Returns a local plan that has the rows of `plan`, and the columns of `schema`. DataFusion
    /// takes two scans of one name for the same table, so each in a statement needs a `number` of
    /// its own.
    pub(super) fn stand_in(
        scheduler: &SchedulerClient,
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
        let results = Arc::new(JobResults { job, schema: self.schema() });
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
impl TableProvider for RemoteTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    /// This table is put in after all optimizing, so it is always asked for all its columns.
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
struct JobResults {
    job: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

impl PartitionStream for JobResults {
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
