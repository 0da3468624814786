//! `range-entropy`: the DataFusion shell with entropy indexes, and commands that use them.

mod cluster;
mod map;
mod names;
mod partition;
mod progress;
mod resources;
mod session;
mod shell;

use clap::Parser;

/// The DataFusion SQL shell, with Shannon and Rényi entropy answered from an index.
#[derive(Debug, Parser)]
#[command(name = "range-entropy", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,

    #[command(flatten)]
    shell: shell::Args,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Draw entropy over one or two coordinates as SVG
    Map(map::Args),
    /// Rewrite Parquet so that it compresses better
    Partition(partition::Args),
    /// Run a Ballista scheduler, for executors and --cluster to reach
    Scheduler(cluster::SchedulerArgs),
    /// Run a Ballista executor
    Executor(cluster::ExecutorArgs),
}

/// Runs the command that the process's arguments name, and ends the process.
///
/// # Panics
/// If no async runtime can be started.
#[tokio::main]
pub async fn main() {
    env_logger::init();
    let cli = Cli::parse();
    let is_interruptible = match cli.command {
        None => !cli.shell.is_interactive(),
        Some(Command::Executor(_)) => false,
        Some(_) => true,
    };
    let work = async {
        match cli.command {
            None => shell::run(cli.shell).await,
            Some(Command::Map(args)) => map::run(args).await,
            Some(Command::Partition(args)) => partition::run(args).await,
            Some(Command::Scheduler(args)) => cluster::scheduler(args).await,
            Some(Command::Executor(args)) => cluster::executor(args).await,
        }
    };
    // Work that is blocked cannot be dropped, so it gets only a moment.
    tokio::spawn(async move {
        if is_interruptible && tokio::signal::ctrl_c().await.is_ok() {
            tokio::time::sleep(std::time::Duration::from_secs(2)).await;
            exit(130);
        }
    });
    // Ctrl-C drops the work, which removes its unfinished files. The prompt and an executor
    // handle it by themselves.
    let status = tokio::select! {
        outcome = Box::pin(work) => outcome.inspect_err(|error| eprintln!("{error}")).map_or(1, |()| 0),
        Ok(()) = tokio::signal::ctrl_c(), if is_interruptible => 130,
    };
    exit(status)
}

/// Returning from `main` would wait for any thread that is still at work.
fn exit(status: i32) -> ! {
    crate::csv::remove_copies();
    std::process::exit(status)
}
