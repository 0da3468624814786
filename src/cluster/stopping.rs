//! Stopping the work on shards when an executor's task is cancelled.
//!
//! Ballista cancels a task by dropping its future. But its shuffle writer reads the task's plan from a tokio task of
//! its own, which runs on. So the future of a task on shards is given a guard, which stops that work when it is dropped.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::{ShuffleWritePartition, TaskColumnStats};
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::prelude::SessionConfig;

use crate::storage::{ShardExec, ShardJobTable};

/// Ballista's own engine, except that its tasks on shards can be stopped.
///
/// Ballista gives its pool of connections only to its own engine. So with this one, each fetch of rows
/// between stages opens a new connection.
pub(super) struct StoppingEngine;

impl ExecutionEngine for StoppingEngine {
    fn create_query_stage_exec(
        &self,
        job_id: JobId,
        stage: usize,
        task: usize,
        partitions: Vec<usize>,
        plan: Arc<dyn ExecutionPlan>,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let job = ShardExec::find(&*plan).map(|exec| exec.table.clone());
        let engine = DefaultExecutionEngine::new();
        let task = engine
            .create_query_stage_exec(job_id, stage, task, partitions, plan, work_dir, config)?;
        Ok(match job {
            Some(job) => Arc::new(ShardTask { task, job }),
            None => task,
        })
    }
}

/// A task whose plan runs a job on shards.
#[derive(Debug)]
struct ShardTask {
    task: Arc<dyn QueryStageExecutor>,
    job: ShardJobTable,
}

/// Stops a job when it is dropped, unless the job has been taken out of it.
struct StopOnDrop<'a>(Option<&'a ShardJobTable>);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(job) = self.0 {
            job.stop();
        }
    }
}

#[async_trait]
impl QueryStageExecutor for ShardTask {
    async fn execute_query_stage(
        &self,
        task: usize,
        context: Arc<TaskContext>,
    ) -> Result<Vec<ShuffleWritePartition>> {
        let mut guard = StopOnDrop(Some(&self.job));
        let written = self.task.execute_query_stage(task, context).await;
        guard.0.take();
        written
    }

    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        self.task.collect_plan_metrics()
    }

    fn collect_column_stats(&self) -> Vec<TaskColumnStats> {
        self.task.collect_column_stats()
    }
}

impl fmt::Display for ShardTask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.task, f)
    }
}
