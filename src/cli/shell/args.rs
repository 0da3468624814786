//! The shell's flags. They are those of `datafusion-cli`, with `--cluster` added.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreMode;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::MaxRows;

use crate::cli::resources::Resources;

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

    /// Run queries on the Ballista cluster that has this scheduler
    #[arg(long, value_name = "HOST:PORT")]
    pub(super) cluster: Option<String>,

    /// Rows per batch
    #[arg(short, long, value_name = "ROWS")]
    pub(super) batch_size: Option<NonZeroUsize>,

    #[command(flatten)]
    pub(super) resources: Resources,

    /// Report requests to object stores: disabled, summary or trace
    #[arg(long, value_name = "MODE", default_value_t = InstrumentedObjectStoreMode::Disabled)]
    pub(super) object_store_profiling: InstrumentedObjectStoreMode,
}

impl Args {
    /// Whether statements come from standard input, because no flag gives any to run.
    pub(crate) fn is_interactive(&self) -> bool {
        self.command.is_empty() && self.file.is_empty()
    }
}
