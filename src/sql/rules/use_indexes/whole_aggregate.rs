//! Answers an aggregate from indexes that are whole in memory.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, RecordOutput};
use futures::{StreamExt, TryStreamExt, stream};

use super::exec::{BatchStream, Lookups, record_count, stream_of};
use super::gathered::{GatheredInput, InputStream};
use super::planned::PlannedQuery;
use crate::query::Effort;
use crate::runtime::{CancelToken, in_background};

/// An aggregate whose indexes are in memory.
#[derive(Debug)]
pub(super) struct WholeAggregate {
    pub(super) planned: PlannedQuery,
}

impl WholeAggregate {
    /// Reads the whole input, and does every lookup.
    async fn answer(
        self: Arc<Self>,
        input: Option<InputStream>,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> Result<Vec<RecordBatch>> {
        let baseline = BaselineMetrics::new(&metrics, 0);
        // Looking up one box takes less time than handing the work to another thread.
        let is_brief = input.is_none() && self.planned.query.is_of_single_boxes();
        let input = GatheredInput::of(input, &context).await?;
        let work = move |cancel: &CancelToken| {
            let _timer = baseline.elapsed_compute().timer();
            let options = context.session_config().options();
            self.planned.merge_for(input.batches(), options, cancel)?;
            let (batches, efforts) =
                self.planned.run(options, |lookup| lookup.answer(input.batches(), cancel))?;
            self.record(&efforts, &metrics);
            Ok(batches.into_iter().map(|batch| batch.record_output(&baseline)).collect())
        };
        if is_brief { work(&CancelToken::default()) } else { in_background(work).await }
    }

    /// Counts, for `EXPLAIN ANALYZE`, the boxes of each selection and how its entropies were found.
    fn record(&self, efforts: &[Effort], metrics: &ExecutionPlanMetricsSet) {
        for (effort, selection) in efforts.iter().zip(&self.planned.query.selections) {
            record_count(metrics, "boxes", effort.boxes);
            if effort.exact_entropies > 0 {
                record_count(metrics, "answered_exactly", effort.exact_entropies);
            }
            if effort.estimated_entropies > 0 {
                let name = format!("answered_by_{}", selection.index.spec.method);
                record_count(metrics, name, effort.estimated_entropies);
            }
            record_count(metrics, "samples", effort.samples);
        }
    }
}

#[async_trait]
impl Lookups for WholeAggregate {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.planned.query.schema)
    }

    async fn prepare(self: Arc<Self>, state: &dyn Session) -> Result<Arc<dyn Lookups>> {
        self.planned.refresh(state).await?;
        Ok(self)
    }

    fn describe(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.planned.describe(format, f)
    }

    fn run(
        self: Arc<Self>,
        input: Option<InputStream>,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> BatchStream {
        stream::once(self.answer(input, context, metrics)).map_ok(stream_of).try_flatten().boxed()
    }
}
