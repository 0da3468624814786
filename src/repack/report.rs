//! The report of what a job chose and what each choice saved, as data and as text for people.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

/// The text of a report lists the pruning of at most this many columns.
const MAX_PRUNING_LINES: usize = 20;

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
/// let report = Repack::new(input, &output).with_modern_encodings(true).run().await?;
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
    /// The size that the output has, or in a dry run would have.
    pub planned_bytes: u64,
    /// Whether the output has just the bytes of the input, since no rewrite was smaller.
    pub is_copy: bool,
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
    /// What a query can skip, for each leaf column that lets it skip row groups of the input or of the output.
    pub pruning: Vec<Pruning>,
    /// What else the user should know.
    pub notes: Vec<String>,
}

/// The share of a file's rows that a query for one value of a column has to read, going by the least and greatest
/// value of each row group. It is an average over the values of rows that are spread over the file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Pruning {
    /// The path of the leaf column.
    pub column: String,
    /// The share in the input, from 0 to 1.
    pub before: f64,
    /// The share in the output.
    pub after: f64,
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
/// // Consecutive numbers take less room as they are than in a dictionary.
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
/// let report = Repack::new(input, output).with_row_groups(1).with_compression("snappy").run().await?;
/// let levers: Vec<Lever> = report.files[0].steps.iter().map(|step| step.lever).collect();
/// // One row group in the given order leaves only the encodings to choose.
/// assert_eq!(levers, [Lever::Plain, Lever::Encodings]);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lever {
    /// No lever yet. This is the size to compare with: the input's order, the writer's default encoding and the
    /// output's codec, in equal row groups or else in the input's own, where those are kept for pruning.
    Plain,
    /// The best encoding for each column.
    Encodings,
    /// Row groups that end where the data changes, or where the input's own do if that is smaller.
    Cuts,
    /// Row groups that are boxes: of low entropy, or along the coordinates that were asked for.
    Boxes,
    /// Sorted rows.
    Sort,
    /// Dictionaries and pages of more than the usual 1 MB.
    PageSizes,
    /// No lever, but the true size of the output. It comes last where the steps before it were measured on only a
    /// sample, or the output is a copy of the input.
    Written,
}

/// Serializes a path as it is displayed, so that one that is not UTF-8 is no error.
fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

/// Formats a number with commas between the thousands.
pub(super) fn with_commas(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", with_commas(number / 1000), number % 1000)
    }
}

fn size_beside_input(bytes: u64, input_bytes: u64) -> String {
    let share = 100.0 * bytes as f64 / input_bytes as f64;
    format!("{} bytes, {share:.1}% of the input", with_commas(bytes))
}

impl fmt::Display for RepackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.files.iter().map(FileReport::to_string).collect::<Vec<_>>().join("\n"))?;
        if self.files.len() > 1 {
            let before: u64 = self.files.iter().map(|file| file.input_bytes).sum();
            let after: u64 = self.files.iter().map(|file| file.planned_bytes).sum();
            let size = size_beside_input(after, before);
            writeln!(f, "\nall {} files: {size}", self.files.len())?;
        }
        Ok(())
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
        self.fmt_pruning(f)?;
        for note in &self.notes {
            writeln!(f, "  note: {note}")?;
        }
        let size = size_beside_input(self.planned_bytes, self.input_bytes);
        match self.output_bytes {
            Some(_) => writeln!(f, "{}: {size}", self.output.display()),
            None => writeln!(f, "the output would have {size}\ndry run: nothing was written"),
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
        if self.steps.iter().any(|step| step.lever == Lever::Boxes) && !self.is_copy {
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

    /// Writes a line for each column that can be pruned, or for those that change most if there are many.
    fn fmt_pruning(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.pruning.is_empty() {
            return Ok(());
        }
        writeln!(f, "  share of rows that a point query reads, before and after")?;
        let mut columns: Vec<_> = self.pruning.iter().collect();
        columns.sort_by(|a, b| (b.after - b.before).abs().total_cmp(&(a.after - a.before).abs()));
        for Pruning { column, before, after } in columns.iter().take(MAX_PRUNING_LINES) {
            writeln!(f, "    {column:28}{:>15.1}%{:>8.1}%", 100.0 * before, 100.0 * after)?;
        }
        match columns.len().saturating_sub(MAX_PRUNING_LINES) {
            0 => Ok(()),
            count => writeln!(f, "    and {count} more, which the report has as JSON"),
        }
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
                Lever::Plain => "plain rewrite, same codec",
                Lever::Encodings => "with encodings chosen",
                Lever::Cuts => "with cuts by entropy",
                Lever::Boxes => "with boxes",
                Lever::Sort => "with rows sorted",
                Lever::PageSizes => "with larger pages",
                Lever::Written if self.is_copy => "the input as it is",
                Lever::Written => "measured on all rows",
            };
            let percent = 100.0 * (bytes as f64 - bytes_before as f64) / plain_bytes.max(1) as f64;
            let is_lever = !matches!(lever, Lever::Plain | Lever::Written);
            let change = if is_lever { format!("{percent:+8.1}%") } else { String::new() };
            writeln!(f, "    {label:28}{:>16}{change}", with_commas(bytes))?;
            bytes_before = bytes;
        }
        Ok(())
    }
}
