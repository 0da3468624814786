//! Choosing the executor for each task, which Ballista calls *binding* it.
//!
//! A task on shards goes to the [home](super::homes) of those shards. It waits there for a free core,
//! since running it elsewhere would load all of its shards again. If its home is lost, any executor
//! takes it. Every other task goes wherever Ballista would send it.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::AvailableVcores;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::scheduler::{
    ExecutorData, ExecutorMetadata, ExecutorOperatingSystemSpecification, ExecutorSpecification,
    TaskKey,
};
use ballista_scheduler::cluster::memory::InMemoryClusterState;
use ballista_scheduler::cluster::{BoundTask, ClusterState, DistributionPolicy};
use ballista_scheduler::config::TaskDistributionPolicy;
use ballista_scheduler::state::execution_graph::{TaskDescription, create_task_info};
use ballista_scheduler::state::execution_stage::RunningStage;
use ballista_scheduler::state::task_manager::JobInfoCache;
use datafusion::common::Result;

use super::errors::external;
use super::homes::ShardHomes;
use crate::storage::ShardExec;

/// The scheduler's policy for binding tasks. It is given a *budget* for each executor, which is its
/// free cores.
#[derive(Debug)]
pub(super) struct HomeBinding(pub(super) Arc<ShardHomes>);

#[async_trait]
impl DistributionPolicy for HomeBinding {
    async fn bind_tasks(
        &self,
        mut budgets: Vec<&mut AvailableVcores>,
        jobs: Arc<HashMap<JobId, JobInfoCache>>,
    ) -> Result<Vec<BoundTask>> {
        let executors = self.0.executors();
        let mut tasks = Vec::new();
        let mut other_jobs = HashMap::new();
        for (id, job) in
            jobs.iter().filter(|(_, job)| matches!(job.status, Some(Status::Running(_))))
        {
            let mut graph = job.execution_graph.write().await;
            let session = graph.session_id().to_owned();
            // A question to shards is a job of one stage.
            let Some(stage) = graph.fetch_running_stage(&[]) else { continue };
            let homes = ShardExec::find(&*stage.plan).map(|exec| exec.homes.clone());
            let Some(homes) = homes.filter(|homes| !homes.is_empty()) else {
                other_jobs.insert(id.clone(), job.clone());
                continue;
            };
            let mut waiting = Vec::new();
            for partition in stage.pending.next_slice(usize::MAX) {
                let home = &homes[partition];
                let may_run = |budget: &AvailableVcores| {
                    budget.vcores > 0 && (budget.executor_id == *home || !executors.contains(home))
                };
                match budgets.iter_mut().find(|budget| may_run(budget)) {
                    Some(budget) => {
                        tasks.push(bind_partition(stage, partition, budget, id, &session))
                    }
                    None => waiting.push(partition),
                }
            }
            stage.pending.reschedule(waiting);
        }
        if !other_jobs.is_empty() {
            for (executor, task) in bind_round_robin(&budgets, other_jobs).await? {
                let own = budgets.iter_mut().filter(|budget| budget.executor_id == executor);
                own.for_each(|budget| budget.vcores -= task.vcores_consumed);
                tasks.push((executor, task));
            }
        }
        Ok(tasks)
    }

    fn name(&self) -> &'static str {
        "shards at their homes"
    }
}

/// Makes a task of one partition, which takes one core of a `budget`.
fn bind_partition(
    stage: &mut RunningStage,
    partition: usize,
    budget: &mut AvailableVcores,
    job: &JobId,
    session: &str,
) -> BoundTask {
    budget.vcores -= 1;
    let key =
        TaskKey { job_id: job.clone(), stage_id: stage.stage_id, task_id: stage.task_infos.len() };
    let mut info = create_task_info(budget.executor_id.clone(), key.task_id);
    info.global_input_partition_ids = vec![partition];
    info.vcores_consumed = 1;
    stage.task_infos.push(info);
    let task = TaskDescription {
        session_id: session.to_owned(),
        key,
        stage_attempt_num: stage.stage_attempt_num,
        task_attempt: stage.task_failure_numbers[partition],
        global_input_partition_ids: vec![partition],
        vcores_consumed: 1,
        plan: Arc::clone(&stage.plan),
        session_config: Arc::clone(&stage.session_config),
    };
    (budget.executor_id.clone(), task)
}

/// Binds the tasks of some jobs by Ballista's round robin. Ballista offers that only as a method of its
/// list of executors, so it is run on a new list that has just these budgets.
async fn bind_round_robin(
    budgets: &[&mut AvailableVcores],
    jobs: HashMap<JobId, JobInfoCache>,
) -> Result<Vec<BoundTask>> {
    let copy = InMemoryClusterState::default();
    for budget in budgets {
        let AvailableVcores { executor_id, vcores } = AvailableVcores::clone(budget);
        let metadata = ExecutorMetadata {
            id: executor_id.clone(),
            host: String::new(),
            port: 0,
            grpc_port: 0,
            specification: ExecutorSpecification { vcores },
            os_info: ExecutorOperatingSystemSpecification::default(),
        };
        let data = ExecutorData { executor_id, total_vcores: vcores, available_vcores: vcores };
        copy.register_executor(metadata, data).await.map_err(external)?;
    }
    let policy = TaskDistributionPolicy::RoundRobin;
    copy.bind_schedulable_tasks(policy, Arc::new(jobs), None).await.map_err(external)
}
