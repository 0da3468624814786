//! The shell's flags, which are those of `datafusion-cli`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use datafusion::prelude::SessionContext;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreMode;
use datafusion_cli::pool_type::PoolType;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::MaxRows;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Run this SQL, after any files, and exit. A failed statement stops the run
    #[arg(short, long, num_args = 1.., value_name = "SQL")]
    pub(super) command: Vec<String>,

    /// Run the SQL in this file and exit. A failed statement stops the run
    #[arg(short, long, num_args = 1..)]
    pub(super) file: Vec<PathBuf>,

    /// Run these files before the prompt, in place of ~/.datafusionrc
    #[arg(short, long, num_args = 0.., value_name = "FILE", conflicts_with = "file")]
    pub(super) rc: Option<Vec<PathBuf>>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = PrintFormat::Automatic)]
    pub(super) format: PrintFormat,

    /// Print results only
    #[arg(short, long)]
    pub(super) quiet: bool,

    /// The most rows that a table shows: a number, or inf
    #[arg(long, default_value = "40")]
    pub(super) maxrows: MaxRows,

    /// Highlight SQL at the prompt
    #[arg(long)]
    pub(super) color: bool,

    /// The folder that relative paths in SQL start from
    #[arg(short = 'p', long, value_name = "FOLDER")]
    pub(super) data_path: Option<PathBuf>,

    /// Rows per batch
    #[arg(short, long, value_name = "ROWS")]
    pub(super) batch_size: Option<NonZeroUsize>,

    /// Memory for queries and indexes together, such as 10g [default: no limit]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    pub(super) memory_limit: Option<usize>,

    /// How queries share that memory: greedy or fair
    #[arg(long, value_name = "TYPE", default_value_t = PoolType::Greedy)]
    pub(super) mem_pool_type: PoolType,

    /// How many users of memory to name when it runs out
    #[arg(long, value_name = "COUNT", default_value_t = 3)]
    pub(super) top_memory_consumers: usize,

    /// Disk space for queries that spill, such as 10g [default: 100g]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    pub(super) disk_limit: Option<usize>,

    /// Report requests to object stores: disabled, summary or trace
    #[arg(long, value_name = "MODE", default_value_t = InstrumentedObjectStoreMode::Disabled)]
    pub(super) object_store_profiling: InstrumentedObjectStoreMode,
}

fn parse_size(size: &str) -> Result<usize, &'static str> {
    let size = size.to_ascii_uppercase();
    let size = size.strip_suffix('B').unwrap_or(&size);
    let (size, times) =
        size.strip_suffix('T').map_or((size.to_owned(), 1), |size| (format!("{size}G"), 1024));
    let bytes = size.parse().ok().or_else(|| {
        size.is_ascii().then(|| SessionContext::parse_capacity_limit("size", &size).ok())?
    });
    bytes.and_then(|bytes: usize| bytes.checked_mul(times)).ok_or("use a size such as 500m or 10g")
}

impl Args {
    pub(super) fn is_interactive(&self) -> bool {
        self.command.is_empty() && self.file.is_empty()
    }
}
