//! The one-row table that stands in for an aggregate, and the operator that scans it.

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
use crate::table::{EntropyOptions, IndexedTable};

/// One row, with a column for each question.
#[derive(Debug)]
pub(super) struct LookupTable {
    table: IndexedTable,
    lookups: Vec<PlannedLookup>,
    schema: SchemaRef,
}

impl LookupTable {
    pub(super) fn new(table: IndexedTable, lookups: Vec<PlannedLookup>, schema: SchemaRef) -> Self {
        Self { table, lookups, schema }
    }

    fn answer(
        &self,
        settings: &EntropyOptions,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<RecordBatch> {
        let indexes = self.table.indexes();
        let columns = self.lookups.iter().map(|lookup| {
            let (value, answer) = lookup.answer(&indexes, settings)?;
            if let Some(answer) = answer {
                let way = if answer.is_exact {
                    "exactly".to_owned()
                } else {
                    format!("by_{}", lookup.index.spec.method)
                };
                let counter = |name: String| {
                    MetricBuilder::new(metrics).with_type(MetricType::Summary).counter(name, 0)
                };
                counter(format!("answered_{way}")).add(1);
                counter("samples".to_owned()).add(answer.samples as usize);
            }
            value.to_array()
        });
        let options = RecordBatchOptions::new().with_row_count(Some(1));
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_>>()?,
            &options,
        )?)
    }

    /// The index, method and box of each distinct lookup.
    fn lookups(&self) -> Vec<[String; 3]> {
        let (mut lookups, schema) = (Vec::new(), self.table.schema());
        for PlannedLookup { request, index } in &self.lookups {
            let tolerance = request
                .tolerance()
                .map(|tolerance| format!(" within {tolerance}"))
                .unwrap_or_default();
            let lookup = [
                index.name().to_owned(),
                format!("{}{tolerance}", index.spec.method),
                request.within.describe(&schema),
            ];
            if !lookups.contains(&lookup) {
                lookups.push(lookup);
            }
        }
        lookups
    }
}

impl fmt::Display for LookupTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lookups = self.lookups().into_iter().map(|[index, method, within]| {
            format!("index={index}, method={method}, box=[{within}]")
        });
        f.write_str(&lookups.collect::<Vec<_>>().join("; "))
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
            lookup: Arc::new(Self::new(self.table.clone(), lookups, schema)),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

#[derive(Debug)]
struct EntropyLookup {
    lookup: Arc<LookupTable>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl DisplayAs for EntropyLookup {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            return write!(f, "EntropyLookup: {}", self.lookup);
        }
        // The tree shows each key once, and splits a line at its only `=`.
        let lookups = self.lookup.lookups();
        for (at, key) in ["index", "method", "box"].into_iter().enumerate() {
            let mut values: Vec<_> = lookups.iter().map(|lookup| lookup[at].as_str()).collect();
            values.dedup();
            writeln!(f, "{key}={}", values.join("; "))?;
        }
        Ok(())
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
        let (lookup, metrics) =
            (Arc::clone(&self.lookup), BaselineMetrics::new(&self.metrics, partition));
        let (settings, counters) =
            (EntropyOptions::of(context.session_config().options()), self.metrics.clone());
        let row = async move {
            let _timer = metrics.elapsed_compute().timer();
            lookup.answer(&settings, &counters).record_output(&metrics)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::once(row))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
