//! `range-entropy partition`: rewriting Parquet so that it compresses better.
//!
//! [`Repack`] does the work. This module turns flags into its settings, and prints its report.

use std::io::Write;
use std::path::PathBuf;

use datafusion::common::{DataFusionError, Result};

use super::progress::ProgressDisplay;
use super::resources::parse_size;
use crate::repack::Repack;

#[derive(Debug, clap::Args)]
#[allow(clippy::struct_excessive_bools, reason = "they are flags")]
pub(super) struct Args {
    /// A Parquet file, or a folder of them
    input: PathBuf,

    /// The file or folder to write. A folder becomes one file if this ends in .parquet
    #[arg(short, long, value_name = "PATH", required_unless_present = "dry_run")]
    output: Option<PathBuf>,

    /// Let rows change their order, where that makes the file smaller
    #[arg(long)]
    reorder: bool,

    /// Row groups in each file [default: the input's if readers can prune by them, or else one per 1,048,576 rows]
    #[arg(long, value_name = "K")]
    row_groups: Option<usize>,

    /// The least rows in a row group
    #[arg(long, value_name = "ROWS")]
    min_rows: Option<usize>,

    /// The most rows in a row group
    #[arg(long, value_name = "ROWS")]
    max_rows: Option<usize>,

    /// About the least bytes in a row group, such as 16m
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    min_bytes: Option<usize>,

    /// About the most bytes in a row group, such as 128m
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_bytes: Option<usize>,

    /// With --reorder, the columns that queries filter by: each row group gets a narrow range of them [default: chosen by entropy]
    #[arg(long, visible_alias = "coordinates", value_name = "COLUMNS", value_delimiter = ',')]
    by: Vec<String>,

    /// The columns whose entropy to lower [default: the largest]
    #[arg(long, visible_alias = "colors", value_name = "COLUMNS", value_delimiter = ',')]
    color: Vec<String>,

    /// uncompressed, snappy, lz4_raw, zstd(N), gzip(N) or brotli(N) [default: the input's]
    #[arg(long, value_name = "CODEC")]
    #[allow(clippy::doc_markdown, reason = "this is the flag's help")]
    compression: Option<String>,

    /// Which encodings to use: those that old readers take and those of the input, or all
    #[arg(long, default_value = "compatible", value_parser = ["compatible", "modern"])]
    encodings: String,

    /// Memory to work in, such as 2g. The rest goes to TMPDIR [default: half the machine's]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,

    /// Replace the output if it exists
    #[arg(long)]
    force: bool,

    /// Encode and report, but write no output
    #[arg(long)]
    dry_run: bool,

    /// How to print the report
    #[arg(long, default_value = "text", value_parser = ["text", "json"])]
    format: String,

    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,

    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
}

/// Under a memory limit, starts the program again in this process, with settings for its allocator.
///
/// By default mimalloc keeps freed memory for a second, and in huge pages, which can come to hundreds of megabytes.
/// It reads its settings only as the process starts. If the restart fails, the job goes on without them.
#[cfg(unix)]
pub(super) fn restart_if_limited(args: &Args) {
    use std::os::unix::process::CommandExt;

    const PURGE_DELAY: &str = "MIMALLOC_PURGE_DELAY";
    if args.memory_limit.is_some()
        && std::env::var_os(PURGE_DELAY).is_none()
        && let Ok(program) = std::env::current_exe()
    {
        let mut command = std::process::Command::new(program);
        let error = command
            .args(std::env::args_os().skip(1))
            .env(PURGE_DELAY, "5")
            .env("MIMALLOC_ALLOW_THP", "0")
            .exec();
        log::debug!("cannot start again: {error}");
    }
}

/// Rewrites the input, or only plans to with `--dry-run`, and prints the report.
pub(super) async fn run(args: Args) -> Result<()> {
    type Setting = fn(Repack, usize) -> Repack;
    let numbers: [(Option<usize>, Setting); 6] = [
        (args.row_groups, Repack::with_row_groups),
        (args.min_rows, Repack::with_min_rows),
        (args.max_rows, Repack::with_max_rows),
        (args.min_bytes, Repack::with_min_bytes),
        (args.max_bytes, Repack::with_max_bytes),
        (args.memory_limit, Repack::with_memory_limit),
    ];
    let bar = ProgressDisplay::new(args.quiet);
    let progress_guard = bar.start_work();
    let mut job = Repack::new(args.input, args.output.unwrap_or_default())
        .with_reorder(args.reorder)
        .with_coordinates(args.by)
        .with_colors(args.color)
        .with_modern_encodings(args.encodings == "modern")
        .with_force(args.force)
        .with_dry_run(args.dry_run)
        .on_progress(move |progress| {
            let name = progress.input.file_name().unwrap_or_default().display();
            bar.show(format!("{name}: {}", progress.doing), progress.rows, progress.total_rows);
        });
    for (number, set) in numbers {
        if let Some(number) = number {
            job = set(job, number);
        }
    }
    if let Some(compression) = args.compression {
        job = job.with_compression(compression);
    }
    let report = job.run().await?;
    drop(progress_guard);
    let text = if args.json || args.format == "json" {
        serde_json::to_string_pretty(&report)
            .map_err(|error| DataFusionError::External(error.into()))?
            + "\n"
    } else {
        report.to_string()
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}
