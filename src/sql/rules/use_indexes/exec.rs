//! The table that stands in for an aggregate, and the operator that scans it.
//!
//! DataFusion has no hook to push an aggregate into a table, but any table can plan its own scan. Planning
//! the scan of a [`LookupTable`] brings its indexes up to date and plans its input. Running the
//! [`EntropyLookup`] that results does the lookups.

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
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{
    Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType, ident,
};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet, RecordOutput,
};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties, execute_stream,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::input::Input;
use super::planned::{Description, PlannedQuery};
use crate::columns::batch_of;
use crate::query::{Effort, one_empty_row};
use crate::runtime::{CancelToken, in_background};
use crate::sql::rules::expr::with_names_of;

/// A plan that has the columns of `aggregate`, and gets them from the lookups of `planned`.
pub(super) fn plan(
    planned: PlannedQuery,
    input: Option<Input>,
    aggregate: &Aggregate,
) -> Result<LogicalPlan> {
    // The name shows the lookups in `EXPLAIN`. DataFusion takes two scans of one name and one schema for
    // the same table, so the name must also tell apart all that it does not show.
    let mut name = planned.to_string();
    if !planned.query.is_of_single_boxes() || input.is_some() {
        let mut hasher = DefaultHasher::new();
        aggregate.hash(&mut hasher);
        name = format!("{name} #{:x}", hasher.finish());
    }
    let columns: Vec<_> =
        planned.query.schema.fields().iter().map(|field| ident(field.name())).collect();
    let table = provider_as_source(Arc::new(LookupTable { planned: Arc::new(planned), input }));
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), table, None)?.build()?;
    Projection::try_new(with_names_of(columns, &aggregate.schema), Arc::new(scan))
        .map(LogicalPlan::Projection)
}

/// The table of a query's answer.
#[derive(Debug)]
struct LookupTable {
    planned: Arc<PlannedQuery>,
    input: Option<Input>,
}

#[async_trait]
impl TableProvider for LookupTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.planned.query.schema)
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
        self.planned.refresh(state).await?;
        let input = match &self.input {
            Some(Input(input)) => Some(state.create_physical_plan(input).await?),
            None => None,
        };
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        let schema = Arc::new(self.schema().project(&columns)?);
        Ok(Arc::new(EntropyLookup::new(Arc::clone(&self.planned), input, columns, schema)))
    }
}

/// The operator that does the lookups of a [`LookupTable`], once its stream is polled.
#[derive(Clone, Debug)]
struct EntropyLookup {
    planned: Arc<PlannedQuery>,
    input: Option<Arc<dyn ExecutionPlan>>,
    /// The columns of the answer that it gives.
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl EntropyLookup {
    /// An operator that gives some `columns` of the answer, by the names that they have in `schema`.
    fn new(
        planned: Arc<PlannedQuery>,
        input: Option<Arc<dyn ExecutionPlan>>,
        columns: Vec<usize>,
        schema: SchemaRef,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            input.as_ref().map_or(Boundedness::Bounded, ExecutionPlanProperties::boundedness),
        );
        Self {
            planned,
            input,
            columns,
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Reads the whole input, and does every lookup.
    async fn answer(
        self,
        context: Arc<TaskContext>,
        baseline: BaselineMetrics,
    ) -> Result<Vec<RecordBatch>> {
        let reservation = MemoryConsumer::new("EntropyLookup").register(context.memory_pool());
        let mut input = None;
        if let Some(plan) = &self.input {
            let rows = input.insert(Vec::new());
            let mut batches = execute_stream(Arc::clone(plan), Arc::clone(&context))?;
            while let Some(batch) = batches.try_next().await? {
                reservation.try_grow(
                    batch
                        .columns()
                        .iter()
                        .map(|column| column.to_data().get_slice_memory_size())
                        .sum::<Result<usize, _>>()?,
                )?;
                rows.push(batch);
            }
        }
        // One box takes less time than a handover to another thread.
        let is_brief = input.is_none() && self.planned.query.is_of_single_boxes();
        let work = move |cancel: &CancelToken| {
            let _timer = baseline.elapsed_compute().timer();
            let options = context.session_config().options();
            let input = input.map_or_else(|| one_empty_row().map(|row| vec![row]), Ok)?;
            self.planned.merge_for(&input, options, cancel)?;
            let (batches, efforts) =
                self.planned.run(options, |lookup| lookup.answer(&input, cancel))?;
            self.record(&efforts);
            let batch_rows = context.session_config().batch_size();
            let mut slices = Vec::new();
            for batch in batches {
                let columns = self.columns.iter().map(|&at| Arc::clone(batch.column(at))).collect();
                let batch = batch_of(self.schema(), columns, batch.num_rows())?;
                for start in (0..batch.num_rows()).step_by(batch_rows) {
                    let slice = batch.slice(start, batch_rows.min(batch.num_rows() - start));
                    slices.push(slice.record_output(&baseline));
                }
            }
            Ok(slices)
        };
        if is_brief { work(&CancelToken::default()) } else { in_background(work).await }
    }

    /// Counts, for `EXPLAIN ANALYZE`, the boxes of each selection and how its entropies were found.
    fn record(&self, efforts: &[Effort]) {
        let count = |name: String, value: usize| {
            MetricBuilder::new(&self.metrics)
                .with_type(MetricType::Summary)
                .counter(name, 0)
                .add(value);
        };
        for (effort, selection) in efforts.iter().zip(&self.planned.query.selections) {
            count("boxes".to_owned(), effort.boxes);
            if effort.exact_entropies > 0 {
                count("answered_exactly".to_owned(), effort.exact_entropies);
            }
            if effort.estimated_entropies > 0 {
                count(
                    format!("answered_by_{}", selection.index.spec.method),
                    effort.estimated_entropies,
                );
            }
            count("samples".to_owned(), effort.samples);
        }
    }
}

impl DisplayAs for EntropyLookup {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            return write!(f, "{}", self.planned);
        }
        // The tree shows each key once, and splits a line at its only `=`.
        let descriptions = self.planned.descriptions();
        let joined = |field: fn(&Description) -> &str| {
            let mut values: Vec<_> = descriptions.iter().map(field).collect();
            values.dedup();
            values.join("; ")
        };
        writeln!(f, "index={}", joined(|lookup| &lookup.index))?;
        writeln!(f, "method={}", joined(|lookup| &lookup.method))?;
        writeln!(f, "box={}", joined(|lookup| &lookup.within))?;
        self.planned.describe_keys().map_or(Ok(()), |keys| writeln!(f, "groups={keys}"))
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
        let planned = Arc::clone(&self.planned);
        Ok(Arc::new(Self::new(planned, children.pop(), self.columns.clone(), self.schema())))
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
        let planned = Arc::clone(&self.planned);
        Ok(Some(Arc::new(Self::new(planned, self.input.clone(), columns, projection.schema()))))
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
        let answer = self.clone().answer(context, BaselineMetrics::new(&self.metrics, partition));
        let batches =
            stream::once(answer).map_ok(|batches| stream::iter(batches.into_iter().map(Ok)));
        let batches = RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten().boxed());
        Ok(Box::pin(cooperative(batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
