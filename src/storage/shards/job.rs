//! Work on some shards that may be done on another machine: building them, or putting a question to them.
//!
//! A plan can send back nothing but rows, so all that a job has to say is in messages of one row each.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;

use super::build::build_shard;
use super::cache::ShardCache;
use super::report::{Report, from_message, to_message};
use super::shard::ShardRef;
use super::weigh::Waves;
use crate::lookup::Definition;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;
use crate::stored::Stored;

/// What a job does with its shards.
#[derive(Clone, Debug)]
pub(super) enum Work {
    /// Checks each shard, and builds it if need be. This holds a scan of each shard's files. The messages are a
    /// [`BuildReport`](super::build::BuildReport) for each.
    Build(Vec<Arc<dyn ExecutionPlan>>),
    /// Finds the totals of a question's groups. The messages are [`Report`]s.
    Weigh {
        question: Box<Question>,
        /// The id of each numbering that the client knows, and how many of its colors.
        known_colors: Vec<(u64, usize)>,
    },
}

/// The same work on each of some shards of one index.
#[derive(Clone, Debug)]
pub(crate) struct ShardJob {
    pub(super) definition: Arc<Definition>,
    pub(super) shards: Vec<ShardRef>,
    pub(super) work: Work,
}

/// The one column of a job's rows.
pub(super) fn message_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("message", DataType::LargeBinary, false)]))
}

/// The messages in some rows of a job.
pub(super) fn messages<T: Stored>(rows: &RecordBatch) -> impl Iterator<Item = Result<T>> {
    rows.column(0).as_binary::<i64>().iter().flatten().map(from_message)
}

fn row_of(message: &impl Stored) -> Result<RecordBatch> {
    let bytes = to_message(message)?;
    let column =
        LargeBinaryArray::new(OffsetBuffer::from_lengths([bytes.len()]), bytes.into(), None);
    Ok(RecordBatch::try_new(message_schema(), vec![Arc::new(column)])?)
}

impl ShardJob {
    /// Does the work on the shards at some places, and hands each row to `send`.
    pub(super) fn run(
        &self,
        places: &[usize],
        cache: &ShardCache,
        context: &Arc<TaskContext>,
        cancel: &CancelToken,
        send: &(dyn Fn(RecordBatch) -> Result<()> + Sync),
    ) -> Result<()> {
        match &self.work {
            Work::Build(scans) => places.iter().try_for_each(|&at| {
                let shard = &self.shards[at];
                let built =
                    build_shard(shard, &self.definition, &scans[at], cache, context, cancel);
                send(row_of(&built?)?)
            }),
            Work::Weigh { question, known_colors } => {
                let question = question.clone().with_options(context.session_config().options());
                let shards = places.iter().map(|&at| &self.shards[at]).collect();
                let send = |report: Report| send(row_of(&report)?);
                let reported = Waves::new(&question, shards, cache).and_then(|mut waves| {
                    let known = known_colors.iter().find(|&&(id, _)| id == waves.numbering.id);
                    let known = known.map_or(0, |&(_, colors)| colors);
                    let first = waves.next(cancel)?;
                    waves.report(first, Some(known), cancel, &send)
                });
                reported.or_else(|error| send(Report::of_error(&error)))
            }
        }
    }
}
