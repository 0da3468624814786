//! Running a Ballista executor with this crate's extension in it.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use ballista_core::registry::BallistaFunctionRegistry;
use ballista_core::utils::default_config_producer;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::memory_pool::GreedyMemoryPool;

use super::codec::{MAX_MESSAGE_BYTES, ShardCodec};
use super::errors::external;
use super::scheduler_client::SchedulerClient;
use super::servers::{HEARTBEAT_SECONDS, listen, runtime, session};
use super::stopping::StoppingEngine;
use crate::runtime::machine_bytes;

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
