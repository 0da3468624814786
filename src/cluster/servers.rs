//! Running Ballista's scheduler and executor with this crate's extension in them.
//!
//! Stock servers could not decode a plan that has an entropy function or a job on shards. These are
//! Ballista's own servers, given this crate's functions and [`ShardCodec`].

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::registry::BallistaFunctionRegistry;
use ballista_core::utils::{default_config_producer, default_session_builder};
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};

use super::abandoned_jobs::WatchedJobs;
use super::binding::HomeBinding;
use super::codec::{MAX_MESSAGE_BYTES, ShardCodec};
use super::errors::external;
use super::homes::ShardHomes;
use super::scheduler_client::SchedulerClient;
use super::sort_after_shuffle::SortAfterShuffle;
use super::stopping::StoppingEngine;
use crate::runtime::machine_bytes;

/// How often an executor reports to the scheduler, and the scheduler looks for lost ones.
/// Ballista's own timings are a minute and three minutes, which is long to wait at a prompt.
const HEARTBEAT_SECONDS: u64 = 1;

/// How to run an executor.
#[derive(Debug)]
pub struct ExecutorSettings {
    /// The scheduler's address, as `HOST:PORT`.
    pub scheduler: String,
    /// The address to listen on.
    pub bind: IpAddr,
    /// The name that others reach it by, if not that address.
    pub host: Option<String>,
    /// The port for results, and then the one for tasks. 0 takes any that is free.
    pub ports: [u16; 2],
    /// The tasks that it runs at once. 0 is one for each core.
    pub cores: usize,
    /// The bytes that it may use, or `None` for three quarters of the machine's. Half is for loaded
    /// shards, and half for all other work. The build of a shard may take the whole amount, whatever
    /// other work holds.
    pub memory: Option<usize>,
    /// The folder for results on their way to the next stage, or `None` for a temporary one.
    pub work_dir: Option<PathBuf>,
}

fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        exec_datafusion_err!("cannot listen on {address}: {error}: choose another --port or --bind")
    })
}

/// A runtime that caches nothing about files, since a server outlives changes that its caches
/// cannot see.
fn runtime() -> Result<Arc<RuntimeEnv>> {
    let caches = CacheManagerConfig::default()
        .with_list_files_cache_limit(0)
        .with_file_statistics_cache_limit(0)
        .with_metadata_cache_limit(0);
    RuntimeEnvBuilder::new().with_cache_manager(caches).build_arc()
}

/// A server's session, which is Ballista's default with this crate's extension added.
pub(super) fn session(config: SessionConfig) -> Result<SessionState> {
    // Ballista 55's adaptive planner drops an `ORDER BY` above a join, and loses the types of an
    // aggregate's state. Its static planner does neither.
    let config = config.with_ballista_adaptive_query_planner(false);
    let state = SessionStateBuilder::new_from_existing(default_session_builder(config)?)
        .with_runtime_env(runtime()?)
        .with_physical_optimizer_rule(Arc::new(SortAfterShuffle));
    let ctx = SessionContext::new_with_state(state.build());
    crate::sql::register(&ctx);
    Ok(ctx.state())
}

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
    let address = listener.local_addr()?;
    let config = SchedulerConfig {
        bind_host: address.ip().to_string(),
        bind_port: address.port(),
        external_host: host.unwrap_or_else(|| address.ip().to_string()),
        task_distribution: TaskDistributionPolicy::Custom(Arc::new(HomeBinding(Arc::clone(
            &homes,
        )))),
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

/// Runs an executor until it is told to end. Just before it starts, `starting` is called with the
/// address at which its results will be fetched.
///
/// # Errors
/// If the scheduler cannot be reached, or a port cannot be bound.
pub async fn run_executor(
    settings: ExecutorSettings,
    starting: impl FnOnce(SocketAddr),
) -> Result<()> {
    let ExecutorSettings { scheduler, bind, host, ports, cores, memory, work_dir } = settings;
    SchedulerClient::reach(&scheduler).await?;
    let (scheduler_host, scheduler_port) = scheduler
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host.to_owned(), port.parse().ok()?)))
        .ok_or_else(|| exec_datafusion_err!("--scheduler is {scheduler}: write HOST:PORT"))?;
    // Ballista binds its ports by number, so free ones are found first.
    let listeners = [listen((bind, ports[0]).into())?, listen((bind, ports[1]).into())?];
    let results = listeners[0].local_addr()?;
    let tasks = listeners[1].local_addr()?;
    drop(listeners);
    let memory = memory.unwrap_or_else(|| machine_bytes() / 4 * 3);
    let scratch = tempfile::tempdir()?;
    // Loaded shards take up to half of this pool. A build drops as many as it has to, and may take all of it.
    let codec = ShardCodec::new(GreedyMemoryPool::new(memory));
    let bind_host = if bind.is_ipv6() { format!("[{bind}]") } else { bind.to_string() };
    let functions = BallistaFunctionRegistry::from(&session(default_config_producer())?);
    let config = ExecutorProcessConfig {
        external_host: host.or_else(|| (!bind.is_unspecified()).then(|| bind_host.clone())),
        bind_host,
        port: results.port(),
        grpc_port: tasks.port(),
        scheduler_host,
        scheduler_port,
        vcores: cores,
        grpc_max_decoding_message_size: MAX_MESSAGE_BYTES,
        grpc_max_encoding_message_size: MAX_MESSAGE_BYTES,
        work_dir: Some(work_dir.as_deref().unwrap_or(scratch.path()).display().to_string()),
        memory_pool_size: Some(memory as u64 / 2),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_execution_engine: Some(Arc::new(StoppingEngine)),
        override_runtime_producer: Some(Arc::new(|_| runtime())),
        override_function_registry: Some(Arc::new(functions)),
        override_logical_codec: Some(Arc::clone(&codec) as _),
        override_physical_codec: Some(codec),
        ..ExecutorProcessConfig::default()
    };
    starting(results);
    start_executor_process(Arc::new(config)).await.map_err(external)
}
