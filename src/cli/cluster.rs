//! `range-entropy scheduler` and `range-entropy executor`, which run the servers of a cluster.
//!
//! Every build has these commands and their flags. A build without the `cluster` feature answers
//! them, and the shell's `--cluster`, with an error that says how to get it.

use std::net::IpAddr;
use std::path::PathBuf;

use datafusion::common::Result;

use super::resources::parse_size;
#[cfg(feature = "cluster")]
pub(super) use crate::cluster::connect;
#[cfg(feature = "cluster")]
use crate::cluster::{ExecutorSettings, run_executor, run_scheduler};

#[derive(Debug, clap::Args)]
struct ListenArgs {
    /// The address to listen on. Ballista authenticates no one: whoever reaches it can read and write your files
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    bind: IpAddr,

    /// The name that other machines reach this one by [default: the address]
    #[arg(long)]
    host: Option<String>,
}

#[derive(Debug, clap::Args)]
pub(super) struct SchedulerArgs {
    /// The port to listen on. 0 takes any that is free
    #[arg(long, default_value_t = 50050)]
    port: u16,

    /// An executor that is silent for this long counts as lost
    #[arg(long, value_name = "SECONDS", default_value_t = 15, value_parser = clap::value_parser!(u64).range(2..=86_400))]
    executor_timeout: u64,

    #[command(flatten)]
    address: ListenArgs,
}

#[derive(Debug, clap::Args)]
pub(super) struct ExecutorArgs {
    /// Where the scheduler listens
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    scheduler: String,

    /// The port that results are fetched from [default: any that is free]
    #[arg(long)]
    port: Option<u16>,

    /// The port that tasks are sent to [default: any that is free]
    #[arg(long, value_name = "PORT")]
    task_port: Option<u16>,

    /// Tasks to run at once [default: one for each core]
    #[arg(long)]
    cores: Option<usize>,

    /// Memory for shards and queries, half each, such as 10g [default: three quarters of the machine's]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,

    /// The folder for results between stages [default: a temporary one]
    #[arg(long, value_name = "FOLDER")]
    work_dir: Option<PathBuf>,

    #[command(flatten)]
    address: ListenArgs,
}

/// Runs a scheduler, and prints its address once it listens.
#[cfg(feature = "cluster")]
pub(super) async fn scheduler(
    SchedulerArgs { port, executor_timeout, address }: SchedulerArgs,
) -> Result<()> {
    let ready = |address| println!("scheduler on {address}");
    run_scheduler((address.bind, port).into(), address.host, executor_timeout, ready).await
}

/// Runs an executor, and prints the address at which its results will be fetched.
#[cfg(feature = "cluster")]
pub(super) async fn executor(args: ExecutorArgs) -> Result<()> {
    let settings = ExecutorSettings {
        scheduler: args.scheduler,
        bind: args.address.bind,
        host: args.address.host,
        ports: [args.port, args.task_port].map(Option::unwrap_or_default),
        cores: args.cores.unwrap_or_default(),
        memory: args.memory_limit,
        work_dir: args.work_dir,
    };
    run_executor(settings, |address| println!("executor on {address}")).await
}

#[cfg(not(feature = "cluster"))]
pub(super) use self::{without_ballista as executor, without_ballista as scheduler};

/// Stands in for a command that needs Ballista, and always fails.
#[cfg(not(feature = "cluster"))]
pub(super) fn without_ballista<T>(_: impl Sized) -> std::future::Ready<Result<T>> {
    std::future::ready(datafusion::common::exec_err!(
        "this build has no Ballista in it: install it again with --features cluster"
    ))
}

/// Stands in for connecting a session to a cluster, and always fails.
#[cfg(not(feature = "cluster"))]
pub(super) fn connect<T>(ctx: T, _: &str) -> std::future::Ready<Result<T>> {
    without_ballista(ctx)
}
