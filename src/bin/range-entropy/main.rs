//! `range-entropy`: the DataFusion shell, with entropy indexes.

mod shell;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The DataFusion SQL shell, with Shannon and Rényi entropy answered from an index.
#[derive(Debug, Parser)]
#[command(name = "range-entropy", version)]
struct Cli {
    #[command(flatten)]
    shell: shell::Args,
}

#[tokio::main]
async fn main() {
    env_logger::init();
    let status = match shell::run(Cli::parse().shell).await {
        Ok(()) => 0,
        Err(error) => {
            eprintln!("{error}");
            1
        }
    };
    // Returning would wait for any build that Ctrl-C left running.
    std::process::exit(status)
}
