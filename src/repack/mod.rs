//! Rewriting Parquet so that it compresses better.
//!
//! Entropy proposes layouts, and bytes measured on a sample choose among them. Values pass through
//! in their physical types, and are written under the input's own schema, so that no conversion can
//! change one.

mod codec;
mod context;
mod describe;
mod driver;
mod encode;
mod files;
mod limits;
mod output;
mod plan;
mod read;
mod report;
mod write;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::Result;

use self::limits::Limits;
use self::output::Output;
pub use self::report::{FileReport, Lever, RepackReport, Step};
use crate::runtime::in_background;

/// The Rust form of `range-entropy partition`.
///
/// ```
/// use datafusion_range_entropy::Repack;
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let output = folder.path().join("flights.parquet");
/// let report = Repack::new("sql/flights.parquet", output).with_row_groups(1).run().await?;
/// assert_eq!(report.files[0].row_groups, [336_776]);
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Repack {
    input: PathBuf,
    output: PathBuf,
    limits: Limits,
    reorder: bool,
    coordinates: Vec<String>,
    colors: Vec<String>,
    compression: Option<String>,
    memory_limit: Option<usize>,
    force: bool,
    dry_run: bool,
    observer: Arc<dyn Fn(RepackProgress<'_>) + Send + Sync>,
}

/// How far a job has come. See [`Repack::on_progress`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RepackProgress<'a> {
    /// The file or folder that is being rewritten.
    pub input: &'a std::path::Path,
    /// What the job is doing, in words for people.
    pub doing: &'static str,
    /// The rows that it is done with.
    pub rows: usize,
    /// The rows that it has to do, if that is known.
    pub total_rows: Option<usize>,
}

impl Repack {
    /// From a file to a file. A folder becomes a folder with the same names in it, or one file if
    /// `output` ends in `.parquet`.
    pub fn new(input: impl Into<PathBuf>, output: impl Into<PathBuf>) -> Self {
        Self {
            input: input.into(),
            output: output.into(),
            limits: Limits::default(),
            reorder: false,
            coordinates: Vec::new(),
            colors: Vec::new(),
            compression: None,
            memory_limit: None,
            force: false,
            dry_run: false,
            observer: Arc::new(|_| {}),
        }
    }

    /// The row groups in each file. By default there is one per 1,048,576 rows, and more where the
    /// data changes character.
    pub fn with_row_groups(mut self, groups: usize) -> Self {
        self.limits.groups = Some(groups);
        self
    }

    /// The least rows in a row group.
    pub fn with_min_rows(mut self, rows: usize) -> Self {
        self.limits.min_rows = Some(rows);
        self
    }

    /// The most rows in a row group.
    pub fn with_max_rows(mut self, rows: usize) -> Self {
        self.limits.max_rows = Some(rows);
        self
    }

    /// About the least bytes in a row group, going by the average row of a plain rewrite.
    pub fn with_min_bytes(mut self, bytes: usize) -> Self {
        self.limits.min_bytes = Some(bytes);
        self
    }

    /// About the most bytes in a row group, going by the widest rows of a plain rewrite.
    pub fn with_max_bytes(mut self, bytes: usize) -> Self {
        self.limits.max_bytes = Some(bytes);
        self
    }

    /// Lets rows change their order, where that makes a file smaller.
    pub fn with_reorder(mut self, reorder: bool) -> Self {
        self.reorder = reorder;
        self
    }

    /// The one to four columns that boxes of rows are made along. It needs [`Repack::with_reorder`].
    pub fn with_coordinates(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.coordinates = columns.into_iter().map(Into::into).collect();
        self
    }

    /// The columns whose entropies, added up, cuts and boxes are to lower.
    pub fn with_colors(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.colors = columns.into_iter().map(Into::into).collect();
        self
    }

    /// A codec such as `zstd(3)`, `snappy` or `uncompressed`. By default each column keeps its own.
    pub fn with_compression(mut self, codec: impl Into<String>) -> Self {
        self.compression = Some(codec.into());
        self
    }

    /// The memory to work in. The rest goes to temporary files. The default is half the machine's.
    pub fn with_memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Lets the job replace an output that exists.
    pub fn with_force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Chooses and reports, but writes nothing.
    pub fn with_dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Has `observer` called, from any thread, as the job goes on.
    pub fn on_progress(
        mut self,
        observer: impl Fn(RepackProgress<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.observer = Arc::new(observer);
        self
    }

    /// Runs the job on all cores. The output appears when it is whole. Dropping the future stops the
    /// job, and removes what it wrote.
    ///
    /// # Errors
    /// If a setting does not fit the input, the input holds something that cannot be carried over,
    /// the output exists, or a file cannot be read or written.
    pub async fn run(self) -> Result<RepackReport> {
        let (output, tasks) = Output::prepare(&self)?;
        let runtime = tokio::runtime::Handle::current();
        let files =
            in_background(move |cancel| driver::run(&self, &tasks, &runtime, cancel)).await?;
        in_background(|_| output.publish()).await?;
        Ok(RepackReport { files })
    }
}

impl fmt::Debug for Repack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repack")
            .field("input", &self.input)
            .field("output", &self.output)
            .finish_non_exhaustive()
    }
}
