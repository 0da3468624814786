//! The one-row table that stands in for an aggregate, and the operator that scans it.
//!
//! DataFusion has no hook to push an aggregate into a table, but any table can plan its own scan. Planning
//! the scan of a [`LookupTable`] brings its indexes up to date, and running the [`EntropyLookup`] that
//! results does the lookups.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet, RecordOutput,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};

use super::planned_lookup::PlannedLookup;
use crate::index::{Answer, Method};
use crate::table::{EntropyOptions, IndexedTable};

/// A table of one row, with a column of `schema` for each of `lookups`.
#[derive(Debug)]
pub(super) struct LookupTable {
    table: IndexedTable,
    lookups: Vec<PlannedLookup>,
    schema: SchemaRef,
}

/// One lookup as `EXPLAIN` shows it.
#[derive(PartialEq)]
struct LookupDescription {
    index: String,
    /// The index's method, and the tolerance if there is one.
    method: String,
    /// The box, as text.
    within: String,
}

impl LookupTable {
    pub(super) fn new(table: IndexedTable, lookups: Vec<PlannedLookup>, schema: SchemaRef) -> Self {
        debug_assert_eq!(lookups.len(), schema.fields().len());
        Self { table, lookups, schema }
    }

    /// Does every lookup and returns the row. `metrics` counts how the entropies were found.
    fn answer(
        &self,
        settings: &EntropyOptions,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<RecordBatch> {
        let indexes = self.table.indexes();
        let mut columns = Vec::with_capacity(self.lookups.len());
        for lookup in &self.lookups {
            let (value, answer) = lookup.answer(&indexes, settings)?;
            if let Some(answer) = answer {
                record_answer(metrics, &answer, lookup.index.spec.method);
            }
            columns.push(value.to_array()?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(1));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }

    /// Describes the lookups, and leaves out any that reads the same as an earlier one.
    fn descriptions(&self) -> Vec<LookupDescription> {
        let schema = self.table.schema();
        let mut descriptions = Vec::new();
        for PlannedLookup { request, index } in &self.lookups {
            let method = match request.tolerance() {
                Some(tolerance) => format!("{} within {tolerance}", index.spec.method),
                None => index.spec.method.to_string(),
            };
            let description = LookupDescription {
                index: index.name().to_owned(),
                method,
                within: request.within.describe(&schema),
            };
            if !descriptions.contains(&description) {
                descriptions.push(description);
            }
        }
        descriptions
    }
}

/// Counts, for `EXPLAIN ANALYZE`, how one entropy was found and how many samples that took.
fn record_answer(metrics: &ExecutionPlanMetricsSet, answer: &Answer, method: Method) {
    let way = if answer.is_exact { "exactly".to_owned() } else { format!("by_{method}") };
    let counter =
        |name: String| MetricBuilder::new(metrics).with_type(MetricType::Summary).counter(name, 0);
    counter(format!("answered_{way}")).add(1);
    counter("samples".to_owned()).add(answer.samples as usize);
}

impl fmt::Display for LookupTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        for LookupDescription { index, method, within } in self.descriptions() {
            parts.push(format!("index={index}, method={method}, box=[{within}]"));
        }
        f.write_str(&parts.join("; "))
    }
}

#[async_trait]
impl TableProvider for LookupTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        // Each index is brought up to date once, however many lookups use it.
        for (at, PlannedLookup { index, .. }) in self.lookups.iter().enumerate() {
            if self.lookups[..at].iter().all(|earlier| !Arc::ptr_eq(&earlier.index, index)) {
                self.table.current(state, index.name()).await?;
            }
        }
        let columns = projection.cloned().unwrap_or_else(|| (0..self.lookups.len()).collect());
        let schema = Arc::new(self.schema.project(&columns)?);
        let lookups = columns.iter().map(|&column| self.lookups[column].clone()).collect();
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&schema)),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Ok(Arc::new(EntropyLookup {
            table: Arc::new(Self::new(self.table.clone(), lookups, schema)),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

/// The operator that does the lookups of a [`LookupTable`], once its stream is polled.
#[derive(Debug)]
struct EntropyLookup {
    table: Arc<LookupTable>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl DisplayAs for EntropyLookup {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            return write!(f, "EntropyLookup: {}", self.table);
        }
        // The tree shows each key once, and splits a line at its only `=`.
        let descriptions = self.table.descriptions();
        let joined = |field: fn(&LookupDescription) -> &str| {
            let mut values: Vec<_> = descriptions.iter().map(field).collect();
            values.dedup();
            values.join("; ")
        };
        writeln!(f, "index={}", joined(|lookup| &lookup.index))?;
        writeln!(f, "method={}", joined(|lookup| &lookup.method))?;
        writeln!(f, "box={}", joined(|lookup| &lookup.within))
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
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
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
        let table = Arc::clone(&self.table);
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let settings = EntropyOptions::of(context.session_config().options());
        let metrics = self.metrics.clone();
        let row = async move {
            let _timer = baseline.elapsed_compute().timer();
            table.answer(&settings, &metrics).record_output(&baseline)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::once(row))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
