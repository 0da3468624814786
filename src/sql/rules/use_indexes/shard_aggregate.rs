//! Answers an aggregate from indexes in shards.
//!
//! A whole index works out a query's boxes while it is planned, and can then still leave it to the scan. Shards are
//! not even loaded until the query runs. So the aggregate is kept, and is planned and run as a scan after all if
//! any shard declines it.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};

use super::exec::{BatchStream, Lookups, record_count, stream_of};
use super::gathered::{GatheredInput, InputStream};
use super::planned::PlannedQuery;
use crate::query::Decline;
use crate::query::in_shards::ShardedQuery;
use crate::runtime::in_background;
use crate::storage::{ShardEffort, ShardOptions, ask_shards};
use crate::table::session_state;

/// An aggregate whose indexes are in shards.
#[derive(Debug)]
pub(super) struct ShardAggregate {
    planned: Arc<PlannedQuery>,
    /// The original aggregate, which is run if the shards decline the query.
    scan: Arc<LogicalPlan>,
    /// The session to plan `scan` in. [`Lookups::prepare`] sets it.
    session: Option<SessionState>,
}

impl ShardAggregate {
    pub(super) fn new(planned: PlannedQuery, scan: LogicalPlan) -> Self {
        Self { planned: Arc::new(planned), scan: Arc::new(scan), session: None }
    }

    async fn look_up(
        &self,
        input: Option<InputStream>,
        context: &TaskContext,
    ) -> Result<(Vec<RecordBatch>, ShardEffort)> {
        let input = GatheredInput::of(input, context).await?;
        let planned = Arc::clone(&self.planned);
        in_background(move |cancel| {
            let query = ShardedQuery::new(&planned.query, input.batches())?;
            let mut effort = ShardEffort::default();
            let rows = ask_shards(&query, |index| planned.shards_of(index), &mut effort, cancel)?;
            Ok((rows, effort))
        })
        .await
    }

    async fn scan(&self, context: Arc<TaskContext>) -> Result<BatchStream> {
        let Some(session) = self.session.clone() else {
            return internal_err!("lookups in shards were run before they were planned");
        };
        let session = ShardOptions::with_aggregates_scanned(session);
        Ok(execute_stream(session.create_physical_plan(&self.scan).await?, context)?.boxed())
    }
}

#[async_trait]
impl Lookups for ShardAggregate {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.planned.query.schema)
    }

    async fn prepare(self: Arc<Self>, state: &dyn Session) -> Result<Arc<dyn Lookups>> {
        self.planned.refresh(state).await?;
        Ok(Arc::new(Self {
            planned: Arc::clone(&self.planned),
            scan: Arc::clone(&self.scan),
            session: Some(session_state(state)?.clone()),
        }))
    }

    fn describe(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.planned.describe(format, f)?;
        describe_shards(
            self.planned.touched_shards().map(|touched| touched.shards).sum(),
            format,
            f,
        )
    }

    fn run(
        self: Arc<Self>,
        input: Option<InputStream>,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> BatchStream {
        let answer = async move {
            match self.look_up(input, &context).await {
                Ok((rows, effort)) => {
                    record_effort(&metrics, effort);
                    Ok(stream_of(rows))
                }
                Err(error) => {
                    let Some(decline) = Decline::in_error(&error) else { return Err(error) };
                    log::debug!("shards leave an aggregate to the scan, since {decline}");
                    record_count(&metrics, "left_to_scan", 1);
                    self.scan(context).await
                }
            }
        };
        stream::once(answer).try_flatten().boxed()
    }
}

/// Ends the description of an operator with the most shards that it may ask.
pub(super) fn describe_shards(
    shards: usize,
    format: DisplayFormatType,
    f: &mut fmt::Formatter,
) -> fmt::Result {
    let separator = if format == DisplayFormatType::TreeRender { "" } else { ", " };
    write!(f, "{separator}shards={shards}")
}

/// Counts, for `EXPLAIN ANALYZE`, what the shards had to do.
pub(super) fn record_effort(metrics: &ExecutionPlanMetricsSet, effort: ShardEffort) {
    record_count(metrics, "shards_loaded", effort.loads);
    record_count(metrics, "waves", effort.waves);
    for (name, count) in [
        ("submitted_jobs", effort.jobs),
        ("totals_bytes", effort.totals_bytes),
        ("totals_spilled_bytes", effort.spilled_bytes),
    ] {
        if count > 0 {
            record_count(metrics, name, count);
        }
    }
}
