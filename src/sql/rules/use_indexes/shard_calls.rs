//! Answers the calls that [`GatherShardCalls`](super::GatherShardCalls) has moved out of a plan's node.
//!
//! The input is read in large parts. Each part is one *job*, which goes through the shards once for all
//! of its rows and all of the calls.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::{StreamExt, TryStreamExt};

use super::exec::{BatchStream, Lookups, stream_of};
use super::gathered::{GatheredInput, InputStream};
use super::shard_aggregate::{describe_shards, record_effort};
use super::shard_call::ShardCall;
use crate::columns::{batch_of, whole_column};
use crate::runtime::{CancelToken, in_background};
use crate::sql::functions::literal;
use crate::storage::{RowLookups, ShardEffort};

/// A job takes about this many rows at most, or as many as fit in memory.
const JOB_ROWS: usize = 1 << 20;

/// Some calls that look up a box in shards for each of the same rows.
///
/// The input has the columns that pass through to the output, and then a column for each argument of
/// each call that is not a literal.
#[derive(Debug)]
pub(super) struct ShardCalls {
    pub(super) calls: Vec<ShardCall>,
    /// The columns of the output: those that pass through, and then one for each call.
    pub(super) schema: SchemaRef,
}

impl ShardCalls {
    /// Some rows of the input, with the answers of the calls.
    async fn answer(
        self: Arc<Self>,
        input: GatheredInput,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> Result<Vec<RecordBatch>> {
        in_background(move |cancel| {
            let kept = self.schema.fields().len() - self.calls.len();
            let options = context.session_config().options();
            let (answers, effort) =
                answer_calls(&self.calls, input.batches(), kept, options, cancel)?;
            record_effort(&metrics, effort);
            let mut start = 0;
            let with_answers = |batch: &RecordBatch| {
                let rows = batch.num_rows();
                let own = answers.iter().map(|column| column.slice(start, rows));
                let columns = batch.columns()[..kept].iter().cloned().chain(own).collect();
                start += rows;
                batch_of(Arc::clone(&self.schema), columns, rows)
            };
            input.batches().iter().map(with_answers).collect()
        })
        .await
    }

    /// The names of the calls' indexes, each once.
    fn index_names(&self) -> String {
        let mut names: Vec<_> = self.calls.iter().map(|call| call.index.name()).collect();
        names.sort_unstable();
        names.dedup();
        names.join("; ")
    }
}

impl fmt::Display for ShardCalls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EntropyLookup: index={}, calls={}", self.index_names(), self.calls.len())
    }
}

#[async_trait]
impl Lookups for ShardCalls {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    async fn prepare(self: Arc<Self>, state: &dyn Session) -> Result<Arc<dyn Lookups>> {
        for call in &self.calls {
            call.table.current(state, call.index.name()).await?;
        }
        Ok(self)
    }

    fn describe(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format == DisplayFormatType::TreeRender {
            writeln!(f, "index={}\ncalls={}", self.index_names(), self.calls.len())?;
        } else {
            write!(f, "{self}")?;
        }
        let mut calls: Vec<_> = self.calls.iter().collect();
        calls.sort_by_key(|call| call.index.name());
        calls.dedup_by_key(|call| call.index.name().to_owned());
        let shards = calls.iter().filter_map(|call| call.table.shards_of(&call.index).ok());
        describe_shards(shards.map(|shards| shards.len()).sum(), format, f)
    }

    fn is_incremental(&self) -> bool {
        true
    }

    fn run(
        self: Arc<Self>,
        input: Option<InputStream>,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> BatchStream {
        let Some(InputStream { batches, is_endless }) = input else { return stream_of(Vec::new()) };
        let most_rows = if is_endless { 1 } else { JOB_ROWS };
        let jobs = GatheredInput::in_parts(batches, most_rows, Arc::clone(&context));
        let answer =
            move |input| Arc::clone(&self).answer(input, Arc::clone(&context), metrics.clone());
        jobs.and_then(answer).map_ok(stream_of).try_flatten().boxed()
    }
}

/// Answers some calls for all the rows of some batches, and returns a column for each call. The
/// columns of the batches, from the place `first` on, are the calls' arguments that are not
/// literals.
fn answer_calls(
    calls: &[ShardCall],
    batches: &[RecordBatch],
    first: usize,
    options: &Arc<ConfigOptions>,
    cancel: &CancelToken,
) -> Result<(Vec<ArrayRef>, ShardEffort)> {
    let mut lookups = RowLookups::new(batches.iter().map(RecordBatch::num_rows).sum());
    let mut place = first;
    for call in calls {
        let mut arguments = Vec::new();
        for argument in call.arguments() {
            arguments.push(if let Some(value) = literal(argument) {
                ColumnarValue::Scalar(value.clone())
            } else {
                place += 1;
                ColumnarValue::Array(whole_column(batches, place - 1)?)
            });
        }
        call.add_to(&arguments, &mut lookups)?;
    }
    lookups.answer(options, cancel)
}
