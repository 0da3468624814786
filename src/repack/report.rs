//! The report of what a job chose and what each choice saved, as data and as text for people.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

/// What [`Repack::run`](crate::Repack::run) did. It prints as text for people, and serializes as the
/// JSON of `range-entropy partition --format json`.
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
/// let report = Repack::new(input, output).with_dry_run(true).run().await?;
/// assert_eq!(report.files.len(), 1);
/// assert!(report.to_string().ends_with("dry run: nothing was written\n"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RepackReport {
    /// A report for each Parquet file that was written, or would be but for a dry run.
    pub files: Vec<FileReport>,
}

/// The layout that was chosen for one output file, and the sizes before and after.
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
/// let report = Repack::new(input, &output).with_row_groups(1).run().await?;
/// let file = &report.files[0];
/// assert_eq!(file.row_groups, [1000]);
/// assert_eq!(file.encodings["id"], "DELTA_BINARY_PACKED");
/// assert_eq!(file.output_bytes, Some(output.metadata()?.len()));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FileReport {
    /// The file or folder that was read.
    #[serde(serialize_with = "as_text")]
    pub input: PathBuf,
    /// The file that was written.
    #[serde(serialize_with = "as_text")]
    pub output: PathBuf,
    /// The rows in the file.
    pub rows: usize,
    /// The rows that `steps` were measured on. If those are not all, the steps are estimates.
    pub sampled_rows: usize,
    /// The size of the input, in bytes.
    pub input_bytes: u64,
    /// The size of the output, in bytes. It is `None` in a dry run.
    pub output_bytes: Option<u64>,
    /// The codecs, such as `zstd(3)`.
    pub compression: Vec<String>,
    /// The rows in each row group.
    pub row_groups: Vec<usize>,
    /// The columns that row groups are boxes of, if they are.
    pub coordinates: Vec<String>,
    /// The columns that rows are sorted by, if they are.
    pub sort_keys: Vec<String>,
    /// The encoding of each leaf column, by its path. If a leaf's row groups differ in their encodings,
    /// the names are joined by ` or `.
    pub encodings: BTreeMap<String, String>,
    /// The size with no lever applied, which is [`Lever::Plain`], and then the size after each lever,
    /// on top of those before it.
    pub steps: Vec<Step>,
    /// What else the user should know.
    pub notes: Vec<String>,
}

/// The size of a file's column data once a [`Lever`] is applied, on top of those before it.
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
/// let report = Repack::new(input, output).with_dry_run(true).run().await?;
/// let steps = &report.files[0].steps;
/// // Consecutive numbers take far less room as differences than in a dictionary.
/// assert!(steps[1].bytes < steps[0].bytes);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What changed since the step before.
    pub lever: Lever,
    /// The bytes of the column chunks, without the footer, page indexes and bloom filters.
    pub bytes: u64,
}

/// A way to make a file smaller. Each [`Step`] of a report names one.
///
/// ```
/// use datafusion_range_entropy::{Lever, Repack};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("ids.parquet");
/// # let output = folder.path().join("smaller.parquet");
/// # let copy = format!("COPY (SELECT value AS id FROM range(1000)) TO '{}'", input.display());
/// # datafusion::prelude::SessionContext::new().sql(&copy).await?.collect().await?;
/// // The input has one column, `id`, with the numbers from 0 to 999.
/// let report = Repack::new(input, output).with_row_groups(1).run().await?;
/// let levers: Vec<Lever> = report.files[0].steps.iter().map(|step| step.lever).collect();
/// // One row group in the given order leaves only the encodings to choose.
/// assert_eq!(levers, [Lever::Plain, Lever::Encodings]);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lever {
    /// No lever yet. This is the size to compare with: equal row groups in the input's order, in the
    /// writer's default encoding and with the output's codec.
    Plain,
    /// The best encoding for each column.
    Encodings,
    /// Row groups that end where the data changes, or where the input's own do if that is smaller.
    Cuts,
    /// Row groups that are boxes of low entropy.
    Boxes,
    /// Sorted rows.
    Sort,
}

/// Serializes a path as it is displayed, so that one that is not UTF-8 is no error.
fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

/// Formats a number with commas between the thousands.
fn with_commas(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", with_commas(number / 1000), number % 1000)
    }
}

impl fmt::Display for RepackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.files.iter().map(FileReport::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl fmt::Display for FileReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = with_commas(self.rows as u64);
        let input_bytes = with_commas(self.input_bytes);
        writeln!(f, "{}: {rows} rows, {input_bytes} bytes", self.input.display())?;
        self.fmt_row_groups(f)?;
        writeln!(f, "  codec       {}", self.compression.join(", "))?;
        self.fmt_order(f)?;
        if self.rows > 0 {
            self.fmt_encodings(f)?;
        }
        self.fmt_steps(f)?;
        for note in &self.notes {
            writeln!(f, "  note: {note}")?;
        }
        match self.output_bytes {
            Some(bytes) => {
                let share = 100.0 * bytes as f64 / self.input_bytes as f64;
                let bytes = with_commas(bytes);
                writeln!(f, "{}: {bytes} bytes, {share:.1}% of the input", self.output.display())
            }
            None => writeln!(f, "dry run: nothing was written"),
        }
    }
}

impl FileReport {
    fn fmt_row_groups(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let least = *self.row_groups.iter().min().unwrap_or(&0) as u64;
        let most = *self.row_groups.iter().max().unwrap_or(&0) as u64;
        let rows = if least == most {
            with_commas(least)
        } else {
            format!("{} to {}", with_commas(least), with_commas(most))
        };
        writeln!(f, "  row groups  {} of {rows} rows", self.row_groups.len())
    }

    fn fmt_order(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        if !self.coordinates.is_empty() {
            parts.push(format!("boxes of {}", self.coordinates.join(", ")));
        }
        if !self.sort_keys.is_empty() {
            parts.push(format!("sorted by {}", self.sort_keys.join(", ")));
        }
        let order = if parts.is_empty() { "kept".to_owned() } else { parts.join("; ") };
        writeln!(f, "  order       {order}")
    }

    /// Writes a line for each encoding, with the leaves that have it.
    fn fmt_encodings(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut by_encoding = BTreeMap::<&str, Vec<&str>>::new();
        for (leaf, encoding) in &self.encodings {
            by_encoding.entry(encoding).or_default().push(leaf);
        }
        for (line, (encoding, leaves)) in by_encoding.iter().enumerate() {
            let heading = if line == 0 { "encodings" } else { "" };
            writeln!(f, "  {heading:12}{encoding}: {}", leaves.join(", "))?;
        }
        Ok(())
    }

    /// Writes a line for each step. Its change is a share of the plain rewrite, so changes add up.
    fn fmt_steps(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let measured = if self.sampled_rows == self.rows {
            "all".to_owned()
        } else {
            with_commas(self.sampled_rows as u64)
        };
        writeln!(f, "  bytes of column data, measured on {measured} rows")?;
        let plain_bytes = self.steps.first().map_or(0, |step| step.bytes);
        let mut bytes_before = plain_bytes;
        for &Step { lever, bytes } in &self.steps {
            let label = match lever {
                Lever::Plain => "equal row groups, same codec",
                Lever::Encodings => "with encodings chosen",
                Lever::Cuts => "with cuts by entropy",
                Lever::Boxes => "with boxes by entropy",
                Lever::Sort => "with rows sorted",
            };
            let percent = 100.0 * (bytes as f64 - bytes_before as f64) / plain_bytes.max(1) as f64;
            let change =
                if lever == Lever::Plain { String::new() } else { format!("{percent:+8.1}%") };
            writeln!(f, "    {label:28}{:>16}{change}", with_commas(bytes))?;
            bytes_before = bytes;
        }
        Ok(())
    }
}
