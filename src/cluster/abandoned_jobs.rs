//! Noticing the jobs whose clients have stopped waiting, as after Ctrl-C, so that the scheduler can cancel them.
//!
//! Ballista would run such a job to its end, and every later question to its shards would wait behind it. A client
//! cannot cancel it either, since it is not told the job's id until the job has ended.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::error::Result;
use ballista_core::serde::protobuf::JobStatus;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::{JobId, JobStatusSubscriber};
use ballista_scheduler::cluster::{JobState, JobStateEventStream};
use ballista_scheduler::state::execution_graph::ExecutionGraphBox;
use datafusion::prelude::{SessionConfig, SessionContext};
use tokio::sync::mpsc;

/// Ballista's list of jobs, which also watches the client of each.
pub(super) struct WatchedJobs {
    pub(super) jobs: Arc<dyn JobState>,
    /// This is sent the id of each job whose client went away before the job ended.
    pub(super) abandoned: mpsc::UnboundedSender<JobId>,
}

/// Passes a job's statuses on to its client. Returns whether the client went away before the last of them.
async fn is_abandoned(
    mut statuses: mpsc::Receiver<JobStatus>,
    client: JobStatusSubscriber,
) -> bool {
    loop {
        let status = tokio::select! {
            biased;
            status = statuses.recv() => status,
            () = client.closed() => return true,
        };
        let Some(status) = status else { return false };
        let is_last = matches!(status.status, Some(Status::Successful(_) | Status::Failed(_)));
        let is_delivered = client.send(status).await.is_ok();
        if is_last || !is_delivered {
            return !is_last;
        }
    }
}

/// Only `submit_job` does more than pass its call on.
#[async_trait]
impl JobState for WatchedJobs {
    async fn submit_job(
        &self,
        job: JobId,
        graph: &ExecutionGraphBox,
        client: Option<JobStatusSubscriber>,
    ) -> Result<()> {
        let Some(client) = client else { return self.jobs.submit_job(job, graph, None).await };
        let (sender, statuses) = mpsc::channel(client.max_capacity());
        self.jobs.submit_job(job.clone(), graph, Some(sender)).await?;
        let abandoned = self.abandoned.clone();
        tokio::spawn(async move {
            if is_abandoned(statuses, client).await {
                // Sending fails only once the scheduler has stopped, and then there is nothing to
                // cancel.
                let _ = abandoned.send(job);
            }
        });
        Ok(())
    }

    fn accept_job(&self, job: &JobId, name: &str, queued_at: u64) -> Result<()> {
        self.jobs.accept_job(job, name, queued_at)
    }

    fn pending_job_number(&self) -> usize {
        self.jobs.pending_job_number()
    }

    async fn get_jobs(&self) -> Result<HashSet<JobId>> {
        self.jobs.get_jobs().await
    }

    async fn get_all_jobs(&self) -> Result<HashSet<JobId>> {
        self.jobs.get_all_jobs().await
    }

    async fn get_job_status(&self, job: &JobId) -> Result<Option<JobStatus>> {
        self.jobs.get_job_status(job).await
    }

    async fn get_execution_graph(&self, job: &JobId) -> Result<Option<ExecutionGraphBox>> {
        self.jobs.get_execution_graph(job).await
    }

    async fn save_job(&self, job: &JobId, graph: &ExecutionGraphBox) -> Result<()> {
        self.jobs.save_job(job, graph).await
    }

    async fn fail_unscheduled_job(&self, job: &JobId, reason: String) -> Result<()> {
        self.jobs.fail_unscheduled_job(job, reason).await
    }

    async fn remove_job(&self, job: &JobId) -> Result<()> {
        self.jobs.remove_job(job).await
    }

    async fn try_acquire_job(&self, job: &JobId) -> Result<Option<ExecutionGraphBox>> {
        self.jobs.try_acquire_job(job).await
    }

    async fn job_state_events(&self) -> Result<JobStateEventStream> {
        self.jobs.job_state_events().await
    }

    async fn create_or_update_session(
        &self,
        session: &str,
        config: &SessionConfig,
    ) -> Result<Arc<SessionContext>> {
        self.jobs.create_or_update_session(session, config).await
    }

    async fn remove_session(&self, session: &str) -> Result<()> {
        self.jobs.remove_session(session).await
    }

    fn produce_config(&self) -> SessionConfig {
        self.jobs.produce_config()
    }
}
