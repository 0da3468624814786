//! Sending a question to the shards on a cluster, and reading the totals that come back.
//!
//! The boxes of a question are known only while its statement runs, and may be known only inside a scalar function.
//! So it is not a part of the statement's plan, but a job of its own, which is run from a thread of its own.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::physical_plan::execute_stream;
use futures::StreamExt;

use super::errors::in_plain_words;
use super::round_trip::RoundTrip;
use super::scheduler_client::SchedulerClient;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;
use crate::storage::{Cluster, JobEnding, ShardJobTable};

/// The settings that a job on shards always has, whatever those of its session are.
const JOB_SETTINGS: [(&str, &str); 3] = [
    // Packed totals hardly compress.
    ("ballista.shuffle.compression.codec", "none"),
    // If an executor's rows cannot be fetched, it is quicker to run the job again than to wait for it.
    ("ballista.client.io_retries_times", "1"),
    ("ballista.client.io_retry_wait_time_ms", "100"),
];

/// Runs a session's jobs on shards on its cluster.
#[derive(Debug)]
pub(super) struct ShardJobClient {
    scheduler: SchedulerClient,
    round_trip: RoundTrip,
}

impl ShardJobClient {
    pub(super) fn new(scheduler: SchedulerClient, round_trip: RoundTrip) -> Self {
        Self { scheduler, round_trip }
    }

    /// Runs a job, and hands its rows to `receive`. A failure in the stream of rows counts as an
    /// interruption, since the shards' own errors come as rows.
    async fn submit(
        &self,
        job: ShardJobTable,
        session: &SessionState,
        receive: &mut (dyn FnMut(RecordBatch) -> Result<()> + Send),
    ) -> Result<JobEnding> {
        let plan = self.scheduler.submit(&job.into_plan()?, session).await?;
        let mut batches = execute_stream(plan, session.task_ctx())?;
        while let Some(batch) = batches.next().await {
            match batch {
                Ok(rows) => receive(rows)?,
                Err(error) => return Ok(JobEnding::Interrupted(in_plain_words(error))),
            }
        }
        Ok(JobEnding::Finished)
    }
}

impl Cluster for ShardJobClient {
    fn can_answer(&self, question: &Question) -> bool {
        let Some(expr) = question.exprs().find(|expr| !self.round_trip.keeps(expr)) else {
            return true;
        };
        log::debug!("shards are asked on the client, since {expr} cannot be sent");
        false
    }

    fn run(
        &self,
        job: ShardJobTable,
        options: &ConfigOptions,
        cancel: &CancelToken,
        receive: &mut (dyn FnMut(RecordBatch) -> Result<()> + Send),
    ) -> Result<JobEnding> {
        let mut session = self.round_trip.server.clone();
        let own_options = session.config_mut().options_mut();
        own_options.clone_from(options);
        for (name, value) in JOB_SETTINGS {
            own_options.set(name, value)?;
        }
        // The caller may be a worker of a runtime, which must not wait on that runtime or start another.
        let run = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(cancel.during(self.submit(job, &session, receive)))
        };
        let joined = std::thread::scope(|scope| scope.spawn(run).join());
        joined.unwrap_or_else(|payload| std::panic::resume_unwind(payload))
    }
}
