//! Work on some shards that may be done on another machine: building them, or putting a question to
//! them.
//!
//! A job holds the paths of its shards and none of their contents. It sends its results back as
//! [messages](super::message).

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;

use super::build::build_shard;
use super::cache::ShardCache;
use super::message::message_row;
use super::report::Report;
use super::shard::ShardRef;
use super::waves::Waves;
use crate::lookup::Definition;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;

/// What a job does with its shards.
#[derive(Clone, Debug)]
pub(super) enum Work {
    /// Checks each shard, and builds it if need be. This holds a scan of each shard's files. The messages are a
    /// [`BuildReport`](super::build::BuildReport) for each.
    Build(Vec<Arc<dyn ExecutionPlan>>),
    /// Finds the totals of a question's groups. The messages are [`Report`]s.
    FindTotals {
        question: Box<Question>,
        /// For each numbering of an executor that the client has met, its id and how many of its colors
        /// the client knows. Only later colors have to be sent.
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

impl ShardJob {
    /// Does the work on the shards that are at `places` in the job's list, and hands each message to
    /// `send`.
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
                send(message_row(&built?)?)
            }),
            Work::FindTotals { question, known_colors } => {
                let question = question.clone().with_options(context.session_config().options());
                let shards = places.iter().map(|&at| &self.shards[at]).collect();
                let send = |report: Report| send(message_row(&report)?);
                let reported = Waves::new(&question, shards, cache).and_then(|mut waves| {
                    let known = known_colors.iter().find(|&&(id, _)| id == waves.numbering.id);
                    let known = known.map_or(0, |&(_, colors)| colors);
                    let first = waves.next(cancel)?;
                    waves.send_totals(first, Some(known), cancel, &send)
                });
                reported.or_else(|error| send(Report::of_error(&error)))
            }
        }
    }
}
