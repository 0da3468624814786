//! The Parquet job, which rewrites Parquet so that it compresses better.
//!
//! A file's size depends on its *layout*: its encodings, where its row groups end, and the order of its
//! rows. Entropy proposes layouts, and bytes measured on a sample choose among them. Savings are
//! counted from the *plain rewrite*, which has the input's order, the writer's default encoding, and equal row
//! groups or else the input's own. [`driver`] takes each file through three stages:
//!
//! | Stage | What it does | What it hands on |
//! |---|---|---|
//! | [`read`] | Opens the input, and refuses what cannot be rewritten without loss | [`read::ParquetInput`] |
//! | [`plan`] | Measures layouts on a sample | [`plan::FilePlan`] |
//! | [`write`](mod@write) | Writes all rows in the best layout | [`write::WrittenFile`] |
//!
//! The last two find the input and the settings in a [`context::FileContext`], and both use
//! [`encode`], so that a layout is measured by the encoders that will write it. Around the stages,
//! [`output`] keeps the result under a temporary name until it is whole, [`memory`] shares the memory out, and
//! [`describe`] fills in the report, with what [`pruning`] says of queries.
//!
//! Values pass through in their physical types, and are written under the input's own schema, so
//! that no conversion can change one.
//!
//! Throughout, a *column* is a top-level field of the schema. A *leaf* is a primitive field, which
//! is what Parquet stores: a flat column is one leaf, and a nested one may have several. A *chunk*
//! is one leaf's values in one row group.

mod codec;
mod context;
mod describe;
mod driver;
mod encode;
mod files;
mod limits;
mod memory;
mod output;
mod plan;
mod pruning;
mod read;
mod report;
mod write;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::Result;

use self::limits::RowGroupSettings;
use self::output::DraftOutput;
pub use self::report::{FileReport, Lever, Pruning, RepackReport, Step};
use crate::runtime::in_background;

/// A job that rewrites Parquet so that it compresses better. It is the Rust form of
/// `range-entropy partition`.
///
/// The job measures encodings, row groups and, if it may, orders of the rows on a sample of each
/// file, and writes the file in the layout that is smallest. Values and the schema stay as they are.
/// If nothing is smaller than the input, and no setting asks for another codec or layout, it keeps its bytes.
/// Rows stream through in batches, so a file need not fit in memory.
///
/// ```
/// use datafusion_range_entropy::Repack;
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("ids.parquet");
/// # let output = folder.path().join("smaller.parquet");
/// # let copy = format!("COPY (SELECT value AS id FROM range(1000)) TO '{}'", input.display());
/// # datafusion::prelude::SessionContext::new().sql(&copy).await?.collect().await?;
/// // The input has one column, `id`, with the numbers from 0 to 999.
/// let report = Repack::new(&input, &output).with_row_groups(4).run().await?;
/// assert_eq!(report.files[0].row_groups.len(), 4);
/// assert!(output.exists());
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
#[allow(clippy::struct_excessive_bools, reason = "they are settings")]
pub struct Repack {
    input: PathBuf,
    output: PathBuf,
    row_groups: RowGroupSettings,
    reorder: bool,
    coordinates: Vec<String>,
    colors: Vec<String>,
    compression: Option<String>,
    modern_encodings: bool,
    memory_limit: Option<usize>,
    force: bool,
    dry_run: bool,
    observer: Arc<dyn Fn(RepackProgress<'_>) + Send + Sync>,
}

/// How far a job has come. See [`Repack::on_progress`].
///
/// ```
/// use std::sync::mpsc;
///
/// use datafusion_range_entropy::{Repack, RepackProgress};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("ids.parquet");
/// # let output = folder.path().join("smaller.parquet");
/// # let copy = format!("COPY (SELECT value AS id FROM range(1000)) TO '{}'", input.display());
/// # datafusion::prelude::SessionContext::new().sql(&copy).await?.collect().await?;
/// // The input has one column, `id`, with the numbers from 0 to 999.
/// let (sender, receiver) = mpsc::channel();
/// let observer = move |progress: RepackProgress<'_>| {
///     sender.send((progress.rows, progress.total_rows)).unwrap();
/// };
/// Repack::new(input, output).on_progress(observer).run().await?;
/// assert_eq!(receiver.try_iter().last(), Some((1000, Some(1000))));
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RepackProgress<'a> {
    /// The file or folder that is being rewritten.
    pub input: &'a std::path::Path,
    /// What the job is doing, in words for people.
    pub doing: &'static str,
    /// The rows that this part of the work is done with, or 0 if it does not go by rows.
    pub rows: usize,
    /// The rows that this part of the work has to do, if that is known.
    pub total_rows: Option<usize>,
}

impl Repack {
    /// Makes a job that rewrites the file `input` as the file `output`. A folder becomes a folder
    /// with the same names in it, or one file if `output` ends in `.parquet`.
    pub fn new(input: impl Into<PathBuf>, output: impl Into<PathBuf>) -> Self {
        Self {
            input: input.into(),
            output: output.into(),
            row_groups: RowGroupSettings::default(),
            reorder: false,
            coordinates: Vec::new(),
            colors: Vec::new(),
            compression: None,
            modern_encodings: false,
            memory_limit: None,
            force: false,
            dry_run: false,
            observer: Arc::new(|_| {}),
        }
    }

    /// Sets the number of row groups in each file. By default a file keeps its own if readers can prune by them.
    /// Otherwise there is one per 1,048,576 rows. There are more where the data changes character.
    pub fn with_row_groups(mut self, groups: usize) -> Self {
        self.row_groups.count = Some(groups);
        self
    }

    /// Sets the least rows in a row group.
    pub fn with_min_rows(mut self, rows: usize) -> Self {
        self.row_groups.min_rows = Some(rows);
        self
    }

    /// Sets the most rows in a row group.
    pub fn with_max_rows(mut self, rows: usize) -> Self {
        self.row_groups.max_rows = Some(rows);
        self
    }

    /// Sets about the least bytes in a row group. The size is turned into a number of rows, going by
    /// the bytes of the average row in the writer's default encoding.
    pub fn with_min_bytes(mut self, bytes: usize) -> Self {
        self.row_groups.min_bytes = Some(bytes);
        self
    }

    /// Sets about the most bytes in a row group. The size is turned into a number of rows, going by the
    /// bytes of the widest rows in the writer's default encoding.
    pub fn with_max_bytes(mut self, bytes: usize) -> Self {
        self.row_groups.max_bytes = Some(bytes);
        self
    }

    /// Lets rows change their order, where that makes a file smaller.
    pub fn with_reorder(mut self, reorder: bool) -> Self {
        self.reorder = reorder;
        self
    }

    /// Names one to four columns by which rows are regrouped, so that each row group is a *box*: it
    /// has the rows within one range of each column. Where boxes cannot be made, rows are sorted by the columns.
    /// It needs [`Repack::with_reorder`].
    pub fn with_coordinates(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.coordinates = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Names the *colors*, which are the columns that should vary little within a row group. Row groups
    /// and sort keys are proposed so as to lower the sum of these columns' entropies. By default they
    /// are the largest columns.
    pub fn with_colors(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.colors = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Names a codec, such as `zstd(3)`, `snappy` or `uncompressed`. By default each column keeps
    /// its own.
    pub fn with_compression(mut self, codec: impl Into<String>) -> Self {
        self.compression = Some(codec.into());
        self
    }

    /// Allows the delta encodings and byte stream split, which are often smaller, and which older readers refuse or
    /// misread. By default a column gets one of those only if it has it in the input.
    pub fn with_modern_encodings(mut self, modern: bool) -> Self {
        self.modern_encodings = modern;
        self
    }

    /// Sets the memory to work in. What does not fit goes to temporary files. The default is half
    /// the machine's memory.
    pub fn with_memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Lets the job replace an output that exists.
    pub fn with_force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Makes the job encode each file and report it, but write no output.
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
        let (output, tasks) = DraftOutput::prepare(&self)?;
        let runtime = tokio::runtime::Handle::current();
        let files =
            in_background(move |cancel| driver::run_tasks(&self, &tasks, &runtime, cancel)).await?;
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
