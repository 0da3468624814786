//! Running Ballista's scheduler with this crate's extension in it.
//!
//! It also sends each question to the executors that have its shards loaded, and cancels the jobs that
//! no client waits for.

use std::net::SocketAddr;
use std::sync::Arc;

use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::common::Result;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};

use super::abandoned_jobs::WatchedJobs;
use super::binding::HomeBinding;
use super::codec::{MAX_MESSAGE_BYTES, ShardCodec};
use super::errors::external;
use super::homes::ShardHomes;
use super::servers::{HEARTBEAT_SECONDS, listen, session};

/// Runs a scheduler until the process ends. `host` is the name that others reach it by, if not its
/// address. An executor that is silent for `timeout_seconds` counts as lost. `ready` is told the
/// address once the scheduler listens.
///
/// # Errors
/// If the address cannot be bound.
pub async fn run_scheduler(
    address: SocketAddr,
    host: Option<String>,
    timeout_seconds: u64,
    ready: impl FnOnce(SocketAddr),
) -> Result<()> {
    let listener = listen(address)?;
    let homes = Arc::new(ShardHomes::default());
    let codec = ShardCodec::for_scheduler(Arc::clone(&homes) as _);
    let binding = Arc::new(HomeBinding(Arc::clone(&homes)));
    let address = listener.local_addr()?;
    let config = SchedulerConfig {
        bind_host: address.ip().to_string(),
        bind_port: address.port(),
        external_host: host.unwrap_or_else(|| address.ip().to_string()),
        task_distribution: TaskDistributionPolicy::Custom(binding),
        grpc_server_max_decoding_message_size: MAX_MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: MAX_MESSAGE_BYTES,
        grpc_client_max_message_size: MAX_MESSAGE_BYTES,
        executor_timeout_seconds: timeout_seconds,
        no_executors_grace_period_seconds: timeout_seconds,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        override_session_builder: Some(Arc::new(session)),
        override_logical_codec: Some(Arc::clone(&codec) as _),
        override_physical_codec: Some(codec),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await.map_err(external)?;
    homes.watch(cluster.cluster_state());
    let (abandoned, mut to_cancel) = tokio::sync::mpsc::unbounded_channel();
    let jobs = Arc::new(WatchedJobs { jobs: cluster.job_state(), abandoned });
    let cluster = BallistaCluster::new(cluster.cluster_state(), jobs);
    let scheduler =
        create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config))
            .await
            .map_err(external)?;
    let canceller = scheduler.clone();
    tokio::spawn(async move {
        while let Some(job) = to_cancel.recv().await {
            if let Err(error) = canceller.cancel_job(job).await {
                log::warn!("a job that no client waits for could not be cancelled: {error}");
            }
        }
    });
    listener.set_nonblocking(true)?;
    ready(address);
    start_grpc_service_with_listener(listener.try_into()?, scheduler).await.map_err(external)
}
