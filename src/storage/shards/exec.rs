//! A job on shards as a table, and as the operator that scans it.
//!
//! As a table, a job fits into any logical plan, and a cluster can run it. Its scan deals the shards out
//! among the partitions:
//!
//! ```text
//! ProjectionExec
//!   EntropyLookup: shards=5                  ShardExec, which does the work on each shard
//!     DataSourceExec: [0, 2, 4], [1, 3]      The shards' places in the job, for each partition
//! ```

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::{SchemaRef, UInt32Type};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{TryStreamExt, stream};

use super::cache::ShardCache;
use super::task::{ShardJob, Work};
use crate::columns::describe_box;
use crate::runtime::in_background;

/// The table of the rows that a job gives.
#[derive(Clone, Debug)]
pub(crate) struct ShardJobTable {
    pub(crate) job: Arc<ShardJob>,
    cache: Arc<ShardCache>,
}

/// The operator that runs a job. Its input gives places in the job's list of shards, and it does the
/// work on those shards one after another.
///
/// It is not a leaf itself, because Ballista divides only leaves that it knows among its tasks.
#[derive(Debug)]
pub(crate) struct ShardExec {
    pub(crate) scan: ShardJobTable,
    places: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ShardJobTable {
    pub(crate) fn new(job: ShardJob, cache: Arc<ShardCache>) -> Self {
        Self { job: Arc::new(job), cache }
    }
}

#[async_trait]
impl TableProvider for ShardJobTable {
    fn schema(&self) -> SchemaRef {
        self.job.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let shards = self.job.shards.len() as u32;
        let schema = self.schema();
        let parts = state.config().target_partitions().min(shards as usize).max(1);
        let part = |first: u32| {
            let places = UInt32Array::from_iter_values((first..shards).step_by(parts));
            Ok(vec![RecordBatch::try_from_iter([("shard", Arc::new(places) as ArrayRef)])?])
        };
        let parts = (0..parts as u32).map(part).collect::<Result<Vec<_>>>()?;
        let places = MemorySourceConfig::try_new_exec(&parts, parts[0][0].schema(), None)?;
        let columns = projection.cloned().unwrap_or_else(|| (0..schema.fields().len()).collect());
        let column = |at: usize| {
            let name = schema.field(at).name();
            ProjectionExpr::new(Arc::new(Column::new(name, at)), name)
        };
        Ok(Arc::new(ProjectionExec::try_new(
            columns.into_iter().map(column),
            Arc::new(ShardExec::new(self.clone(), places)),
        )?))
    }
}

impl ShardExec {
    pub(crate) fn new(scan: ShardJobTable, places: Arc<dyn ExecutionPlan>) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(scan.schema()),
            Partitioning::UnknownPartitioning(places.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self {
            scan,
            places,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl DisplayAs for ShardExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let ShardJob { definition, shards, work } = &*self.scan.job;
        let mut parts = vec![
            format!("index={}", definition.name()),
            format!("method={}", definition.spec.method),
        ];
        if let Work::Weigh(conditions) = work {
            parts.push(format!("box=[{}]", describe_box(conditions, &definition.schema)));
        }
        parts.push(format!("shards={}", shards.len()));
        match format {
            DisplayFormatType::TreeRender => f.write_str(&parts.join("\n")),
            _ => write!(f, "{}: {}", self.name(), parts.join(", ")),
        }
    }
}

impl ExecutionPlan for ShardExec {
    fn name(&self) -> &'static str {
        if matches!(self.scan.job.work, Work::Build(_)) { "EntropyBuild" } else { "EntropyLookup" }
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
        Ok(Arc::new(Self::new(self.scan.clone(), children.swap_remove(0))))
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
        let scan = self.scan.clone();
        let loads = MetricBuilder::new(&self.metrics)
            .with_type(MetricType::Summary)
            .counter("shards_loaded", partition);
        let batch_rows = context.session_config().batch_size();
        let places = self.places.execute(partition, Arc::clone(&context))?.map_ok(|batch| {
            let places = batch.column(0).as_primitive::<UInt32Type>().values().to_vec();
            stream::iter(places.into_iter().map(Ok))
        });
        let batches = places.try_flatten().and_then(move |at: u32| {
            let scan = scan.clone();
            let context = Arc::clone(&context);
            in_background(move |cancel| scan.job.run(at as usize, &scan.cache, context, cancel))
        });
        let slices =
            batches.map_ok(move |(batch, is_read)| {
                loads.add(usize::from(is_read));
                let starts = (0..batch.num_rows()).step_by(batch_rows);
                stream::iter(starts.map(move |start| {
                    Ok(batch.slice(start, batch_rows.min(batch.num_rows() - start)))
                }))
            });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), slices.try_flatten())))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
