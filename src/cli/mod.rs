//! `range-entropy`: the DataFusion shell with entropy indexes, and commands that use them.
//!
//! This file parses the arguments, runs one command, and turns its outcome or a Ctrl-C into an exit
//! status. The commands are in `shell`, `map`, `partition` and `cluster`, and the other modules are
//! what they share. Doc comments on the `clap` items are the text of `--help`.

mod cluster;
mod map;
mod names;
mod partition;
mod progress;
mod resources;
mod session;
mod shell;

use std::ffi::OsString;
use std::time::Duration;

use clap::Parser;

use crate::text::{remove_copies, with_options_as_flags};

/// The exit status after Ctrl-C, which by convention is 128 plus the number of `SIGINT`.
const INTERRUPTED: i32 = 130;
/// The exit status after `SIGTERM`, by the same convention.
const TERMINATED: i32 = 143;

/// How long after Ctrl-C the process exits, even if its work has not stopped.
const GRACE_PERIOD: Duration = Duration::from_secs(2);

/// What is logged unless `RUST_LOG` says otherwise. Ballista's client logs a failed job in its own
/// words, and the shell then reports the same error in plain ones, so that log is left out.
const DEFAULT_LOG_FILTER: &str = "error,ballista_core::execution_plans::distributed_query=off";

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
pub fn main() {
    let cli = Cli::parse();
    #[cfg(unix)]
    if let Some(Command::Partition(args)) = &cli.command {
        partition::restart_if_limited(args);
    }
    run_and_exit(cli);
}

/// Runs the command that these arguments name, and ends the process. The first is the program's own name.
///
/// # Panics
/// If no async runtime can be started.
pub fn run(arguments: impl IntoIterator<Item = OsString>) {
    run_and_exit(Cli::parse_from(arguments));
}

/// Runs a command until it ends or a signal stops it, and exits with the status for that.
#[tokio::main]
async fn run_and_exit(cli: Cli) {
    env_logger::init_from_env(env_logger::Env::default().default_filter_or(DEFAULT_LOG_FILTER));
    // The prompt and an executor handle Ctrl-C by themselves. A shell that reads a pipe has no handler,
    // and the signal ends it.
    let is_interruptible = match cli.command {
        None => !cli.shell.is_interactive(),
        Some(Command::Executor(_)) => false,
        Some(_) => true,
    };
    // Errors suggest options as SQL has them, but `map` takes them as flags.
    let takes_option_flags = matches!(cli.command, Some(Command::Map(_)));
    let work = async {
        match cli.command {
            None => shell::run(cli.shell).await,
            Some(Command::Map(args)) => map::run(args).await,
            Some(Command::Partition(args)) => partition::run(args).await,
            Some(Command::Scheduler(args)) => cluster::scheduler(args).await,
            Some(Command::Executor(args)) => cluster::executor(args).await,
        }
    };
    // Work that blocks its thread cannot be dropped, so another task ends the process for it.
    tokio::spawn(async move {
        if is_interruptible {
            let status = stop_signal().await;
            tokio::time::sleep(GRACE_PERIOD).await;
            exit(status);
        }
    });
    // A signal drops the work, which removes its unfinished files.
    let status = tokio::select! {
        outcome = Box::pin(work) => match outcome {
            Ok(()) => 0,
            Err(error) => {
                let message = error.to_string();
                eprintln!("{}", if takes_option_flags { with_options_as_flags(&message) } else { message });
                1
            }
        },
        status = stop_signal(), if is_interruptible => status,
    };
    exit(status)
}

/// Waits for Ctrl-C, or for the `SIGTERM` with which a job scheduler stops a process. Returns the
/// status to exit with.
async fn stop_signal() -> i32 {
    #[cfg(unix)]
    let terminate = async {
        use tokio::signal::unix::{SignalKind, signal};
        signal(SignalKind::terminate()).ok()?.recv().await
    };
    #[cfg(not(unix))]
    let terminate = std::future::pending::<Option<()>>();
    tokio::select! {
        Ok(()) = tokio::signal::ctrl_c() => INTERRUPTED,
        Some(()) = terminate => TERMINATED,
        else => std::future::pending().await,
    }
}

/// Removes the temporary copies of text files and ends the process at once. Returning from `main`
/// would wait for any thread that is still at work.
fn exit(status: i32) -> ! {
    remove_copies();
    std::process::exit(status)
}
