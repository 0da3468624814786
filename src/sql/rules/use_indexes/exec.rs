//! The table that stands in for some lookups, and the operator that scans it.
//!
//! DataFusion has no hook to push an aggregate into a table, but any table can plan its own scan. Planning
//! the scan of a [`LookupTable`] brings its indexes up to date and plans its input. Running the
//! [`EntropyLookup`] that results does the lookups. Which those are is up to its [`Lookups`].

use std::borrow::Cow;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{
    ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties, execute_stream,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::gathered::InputStream;
use super::input::InputPlan;
use crate::columns::batch_of;

pub(super) type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// The work that an [`EntropyLookup`] does: answering an aggregate, or the calls that ask shards
/// for each row.
#[async_trait]
pub(super) trait Lookups: fmt::Debug + Send + Sync {
    /// The columns of its rows.
    fn schema(&self) -> SchemaRef;

    /// Brings its indexes up to date, and returns it ready to run.
    async fn prepare(self: Arc<Self>, state: &dyn Session) -> Result<Arc<dyn Lookups>>;

    /// Writes what `EXPLAIN` shows of the operator.
    fn describe(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result;

    /// Whether it can give rows before its input has ended.
    fn is_incremental(&self) -> bool {
        false
    }

    /// Its rows, in batches of any size. Nothing is done until the stream is polled.
    fn run(
        self: Arc<Self>,
        input: Option<InputStream>,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> BatchStream;
}

pub(super) fn stream_of(batches: Vec<RecordBatch>) -> BatchStream {
    stream::iter(batches.into_iter().map(Ok)).boxed()
}

/// Adds to a number that `EXPLAIN ANALYZE` shows.
pub(super) fn record_count(
    metrics: &ExecutionPlanMetricsSet,
    name: impl Into<Cow<'static, str>>,
    count: usize,
) {
    MetricBuilder::new(metrics).with_type(MetricType::Summary).counter(name, 0).add(count);
}

/// A scan of the rows of some lookups.
///
/// The `name` shows them in `EXPLAIN`. DataFusion takes two scans of one name and one schema for the same table,
/// so the name must also tell apart all that it does not show.
pub(super) fn lookup_scan(
    name: String,
    lookups: Arc<dyn Lookups>,
    input: Option<InputPlan>,
) -> Result<LogicalPlan> {
    let table = provider_as_source(Arc::new(LookupTable { lookups, input }));
    LogicalPlanBuilder::scan(TableReference::bare(name), table, None)?.build()
}

/// A hash of a plan's node, which tells the name of its [`lookup_scan`] from those of other nodes.
pub(super) fn node_id(node: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    node.hash(&mut hasher);
    hasher.finish()
}

/// The table of the rows that some lookups give.
#[derive(Debug)]
struct LookupTable {
    lookups: Arc<dyn Lookups>,
    input: Option<InputPlan>,
}

#[async_trait]
impl TableProvider for LookupTable {
    fn schema(&self) -> SchemaRef {
        self.lookups.schema()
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
        let lookups = Arc::clone(&self.lookups).prepare(state).await?;
        let input = match &self.input {
            Some(InputPlan(input)) => Some(state.create_physical_plan(input).await?),
            None => None,
        };
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        let schema = Arc::new(self.schema().project(&columns)?);
        Ok(Arc::new(EntropyLookup::new(lookups, input, columns, schema)))
    }
}

/// The operator that does the lookups of a [`LookupTable`], once its stream is polled.
#[derive(Debug)]
struct EntropyLookup {
    lookups: Arc<dyn Lookups>,
    input: Option<Arc<dyn ExecutionPlan>>,
    /// The columns of the answer that it gives.
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl EntropyLookup {
    /// An operator that gives some `columns` of the answer, by the names that they have in `schema`.
    fn new(
        lookups: Arc<dyn Lookups>,
        input: Option<Arc<dyn ExecutionPlan>>,
        columns: Vec<usize>,
        schema: SchemaRef,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(1),
            if lookups.is_incremental() { EmissionType::Incremental } else { EmissionType::Final },
            input.as_ref().map_or(Boundedness::Bounded, ExecutionPlanProperties::boundedness),
        );
        Self {
            lookups,
            input,
            columns,
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl DisplayAs for EntropyLookup {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.lookups.describe(format, f)
    }
}

impl ExecutionPlan for EntropyLookup {
    fn name(&self) -> &'static str {
        "EntropyLookup"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.input.iter().collect()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        self.input.iter().map(|_| false).collect()
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let lookups = Arc::clone(&self.lookups);
        Ok(Arc::new(Self::new(lookups, children.pop(), self.columns.clone(), self.schema())))
    }

    /// Takes the place of a projection that only picks and renames columns.
    fn try_swapping_with_projection(
        &self,
        projection: &ProjectionExec,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let mut columns = Vec::new();
        for projected in projection.expr() {
            let Some(column) = projected.expr.downcast_ref::<Column>() else { return Ok(None) };
            columns.push(self.columns[column.index()]);
        }
        let lookups = Arc::clone(&self.lookups);
        Ok(Some(Arc::new(Self::new(lookups, self.input.clone(), columns, projection.schema()))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut input = None;
        if let Some(plan) = &self.input {
            let batches = execute_stream(Arc::clone(plan), Arc::clone(&context))?;
            input = Some(InputStream { batches, is_endless: plan.boundedness().is_unbounded() });
        }
        let batch_rows = context.session_config().batch_size();
        let schema = self.schema();
        let places = self.columns.clone();
        let slices = move |batch: RecordBatch| {
            let rows = batch.num_rows();
            let slice = |start: usize| {
                let len = batch_rows.min(rows - start);
                let columns = places.iter().map(|&at| batch.column(at).slice(start, len));
                batch_of(Arc::clone(&schema), columns.collect(), len)
            };
            stream::iter((0..rows).step_by(batch_rows).map(slice).collect::<Vec<_>>())
        };
        let batches = Arc::clone(&self.lookups).run(input, context, self.metrics.clone());
        let batches = RecordBatchStreamAdapter::new(
            self.schema(),
            batches.map_ok(slices).try_flatten().boxed(),
        );
        Ok(Box::pin(cooperative(batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
