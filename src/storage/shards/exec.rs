//! A job on shards as a table, and as the operator that scans it.
//!
//! As a table, a job fits into any logical plan, and a cluster can run it. Its scan deals the shards out
//! among the partitions:
//!
//! ```text
//! ProjectionExec
//!   EntropyBuild: index=i, shards=5          ShardExec, which does the work on those shards
//!     DataSourceExec: [0, 2, 4], [1, 3]      The shards' places in the job, for each partition
//! ```

use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::{SchemaRef, UInt32Type};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties, common,
};
use futures::FutureExt;
use futures::future::{Either, select};
use tokio::sync::watch;

use super::cache::{ShardCache, index_identity};
use super::job::{ShardJob, Work};
use super::message::message_schema;
use super::placement::{PartitionShards, Placement};
use crate::runtime::in_background;

/// How many messages may wait to be read.
const WAITING_MESSAGES: usize = 4;

/// A job as a table, whose rows are the job's [messages](super::message). The job runs when the table
/// is scanned.
#[derive(Clone, Debug)]
pub(crate) struct ShardJobTable {
    pub(crate) job: Arc<ShardJob>,
    cache: Arc<ShardCache>,
    /// It says which executor each shard belongs on. It is `None` except on a scheduler.
    pub(crate) placement: Option<Arc<dyn Placement>>,
    /// Whether the job has been told to stop. Clones share it.
    is_stopped: watch::Sender<bool>,
}

/// The operator that runs a job. Its input gives places in the job's list of shards, and it does the
/// work on those shards.
///
/// It is not a leaf itself, because Ballista divides only leaves that it knows among its tasks.
#[derive(Debug)]
pub(crate) struct ShardExec {
    pub(crate) table: ShardJobTable,
    places: Arc<dyn ExecutionPlan>,
    /// For each partition, the id of the executor that should run it. This is empty if the partitions
    /// may run anywhere, and always is except on a scheduler.
    pub(crate) homes: Vec<String>,
    properties: Arc<PlanProperties>,
}

impl ShardJobTable {
    pub(crate) fn new(job: ShardJob, cache: Arc<ShardCache>) -> Self {
        Self { job: Arc::new(job), cache, placement: None, is_stopped: watch::Sender::new(false) }
    }

    /// A logical plan that runs the job, and gives its messages.
    pub(crate) fn into_plan(self) -> Result<LogicalPlan> {
        LogicalPlanBuilder::scan("shards", provider_as_source(Arc::new(self)), None)?.build()
    }

    /// Ends the job's work in this process with an error, even if its rows are still being read.
    #[cfg(feature = "cluster")]
    pub(crate) fn stop(&self) {
        self.is_stopped.send_replace(true);
    }

    /// Divides the job's shards among the partitions of its scan.
    ///
    /// On a scheduler, a question gets one partition for each executor that is home to any of its
    /// shards, so that each executor sends the totals of a group once. Otherwise the shards go in turn
    /// to at most `partitions` partitions.
    fn divide_shards(&self, partitions: usize) -> Vec<PartitionShards> {
        let ShardJob { definition, shards, work } = &*self.job;
        if let (Work::FindTotals { .. }, Some(placement)) = (work, &self.placement) {
            let shards: Vec<_> = shards.iter().map(|shard| (&*shard.path, shard.bytes)).collect();
            let at_homes = placement.place(&index_identity(definition), &shards);
            if !at_homes.is_empty() {
                return at_homes;
            }
        }
        let partitions = partitions.min(shards.len()).max(1);
        let places = |first: u32| (first..shards.len() as u32).step_by(partitions).collect();
        (0..partitions as u32)
            .map(|first| PartitionShards { home: None, places: places(first) })
            .collect()
    }
}

#[async_trait]
impl TableProvider for ShardJobTable {
    fn schema(&self) -> SchemaRef {
        message_schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    /// The table has one column, which is always read, so the projection is ignored.
    async fn scan(
        &self,
        state: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut homes = Vec::new();
        let mut partitions = Vec::new();
        for PartitionShards { home, places } in
            self.divide_shards(state.config().target_partitions())
        {
            let places: ArrayRef = Arc::new(UInt32Array::from(places));
            partitions.push(vec![RecordBatch::try_from_iter([("shard", places)])?]);
            homes.extend(home);
        }
        let places =
            MemorySourceConfig::try_new_exec(&partitions, partitions[0][0].schema(), None)?;
        Ok(Arc::new(ShardExec { homes, ..ShardExec::new(self.clone(), places) }))
    }
}

impl ShardExec {
    pub(crate) fn new(table: ShardJobTable, places: Arc<dyn ExecutionPlan>) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(table.schema()),
            Partitioning::UnknownPartitioning(places.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self { table, places, homes: Vec::new(), properties: Arc::new(properties) }
    }

    /// Finds this operator in the plan of one of a cluster's stages, by following the first child of
    /// each node.
    #[cfg(feature = "cluster")]
    pub(crate) fn find(plan: &dyn ExecutionPlan) -> Option<&Self> {
        plan.downcast_ref().or_else(|| Self::find(&***plan.children().first()?))
    }
}

impl DisplayAs for ShardExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let ShardJob { definition, shards, .. } = &*self.table.job;
        write!(f, "{}: index={}, shards={}", self.name(), definition.name(), shards.len())
    }
}

impl ExecutionPlan for ShardExec {
    fn name(&self) -> &'static str {
        if matches!(self.table.job.work, Work::Build(_)) { "EntropyBuild" } else { "EntropyLookup" }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.places]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let homes = self.homes.clone();
        Ok(Arc::new(Self { homes, ..Self::new(self.table.clone(), children.swap_remove(0)) }))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let ShardJobTable { job, cache, is_stopped, .. } = self.table.clone();
        let places = self.places.execute(partition, Arc::clone(&context))?;
        let mut messages = RecordBatchReceiverStream::builder(self.schema(), WAITING_MESSAGES);
        let sender = messages.tx();
        messages.spawn(async move {
            let batches = common::collect(places).await?;
            let places =
                batches.iter().flat_map(|rows| rows.column(0).as_primitive::<UInt32Type>());
            let places: Vec<_> = places.flatten().map(|place| place as usize).collect();
            let send = move |row| {
                sender.blocking_send(Ok(row)).map_err(|_| exec_datafusion_err!("cancelled"))
            };
            let work =
                in_background(move |cancel| job.run(&places, &cache, &context, cancel, &send));
            let mut changes = is_stopped.subscribe();
            let stopped = changes.wait_for(|&is_stopped| is_stopped).map(|_| ());
            match select(pin!(work), pin!(stopped)).await {
                Either::Left((outcome, _)) => outcome,
                Either::Right(_) => exec_err!("cancelled"),
            }
        });
        Ok(messages.build())
    }
}
