//! What a job chose, and what each choice saved.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

/// What [`Repack::run`](crate::Repack::run) did. It prints as text for people, and serializes as the
/// JSON of `range-entropy partition --format json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RepackReport {
    /// One for each file that was written, or would be.
    pub files: Vec<FileReport>,
}

/// The choices for one output file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FileReport {
    /// The file or folder that was read.
    #[serde(serialize_with = "as_text")]
    pub input: PathBuf,
    /// The file that was written.
    #[serde(serialize_with = "as_text")]
    pub output: PathBuf,
    /// The rows in it.
    pub rows: usize,
    /// The rows that `steps` were measured on. If those are not all, the steps are estimates.
    pub sampled_rows: usize,
    /// The size of the input.
    pub input_bytes: u64,
    /// The size of the output. `None` in a dry run.
    pub output_bytes: Option<u64>,
    /// The codecs, such as `zstd(3)`.
    pub compression: Vec<String>,
    /// The rows in each row group.
    pub row_groups: Vec<usize>,
    /// The columns that row groups are boxes of, if they are.
    pub coordinates: Vec<String>,
    /// The columns that rows are sorted by, if they are.
    pub sort_keys: Vec<String>,
    /// The encoding of each leaf column, by its path.
    pub encodings: BTreeMap<String, String>,
    /// The plain rewrite, and then each lever on top of those before it.
    pub steps: Vec<Step>,
    /// What else the user should know.
    pub notes: Vec<String>,
}

/// The size of the column data once a lever is pulled.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What changed since the step before.
    pub lever: Lever,
    /// Without the footer, page indexes and bloom filters.
    pub bytes: u64,
}

/// A way to make a file smaller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lever {
    /// None yet: equal row groups in the given order, from the same writer and codec.
    Plain,
    /// The best encoding for each column.
    Encodings,
    /// Row groups that end where the data changes.
    Cuts,
    /// Row groups that are boxes of low entropy.
    Boxes,
    /// Sorted rows.
    Sort,
}

fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

/// With commas between the thousands.
fn grouped(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", grouped(number / 1000), number % 1000)
    }
}

impl fmt::Display for RepackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.files.iter().map(FileReport::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl fmt::Display for FileReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |rows: usize| grouped(rows as u64);
        writeln!(
            f,
            "{}: {} rows, {} bytes",
            self.input.display(),
            count(self.rows),
            grouped(self.input_bytes)
        )?;
        let (least, most) = (
            self.row_groups.iter().min().unwrap_or(&0),
            self.row_groups.iter().max().unwrap_or(&0),
        );
        let rows = if least == most {
            count(*least)
        } else {
            format!("{} to {}", count(*least), count(*most))
        };
        writeln!(f, "  row groups  {} of {rows} rows", self.row_groups.len())?;
        writeln!(f, "  codec       {}", self.compression.join(", "))?;
        let order = [("boxes of", &self.coordinates), ("sorted by", &self.sort_keys)].into_iter();
        let order = order
            .filter(|(_, names)| !names.is_empty())
            .map(|(how, names)| format!("{how} {}", names.join(", ")));
        writeln!(
            f,
            "  order       {}",
            order.reduce(|boxes, keys| format!("{boxes}; {keys}")).unwrap_or("kept".to_owned())
        )?;
        let mut by_encoding = BTreeMap::<&str, Vec<&str>>::new();
        for (column, encoding) in self.encodings.iter().filter(|_| self.rows > 0) {
            by_encoding.entry(encoding).or_default().push(column);
        }
        for (at, (encoding, columns)) in by_encoding.iter().enumerate() {
            writeln!(
                f,
                "  {:12}{encoding}: {}",
                if at == 0 { "encodings" } else { "" },
                columns.join(", ")
            )?;
        }

        let measured = if self.sampled_rows == self.rows {
            "all".to_owned()
        } else {
            count(self.sampled_rows)
        };
        writeln!(f, "  bytes of column data, measured on {measured} rows")?;
        let plain = self.steps.first().map_or(0, |step| step.bytes);
        let befores = [plain].into_iter().chain(self.steps.iter().map(|step| step.bytes));
        for (Step { lever, bytes }, before) in self.steps.iter().zip(befores) {
            let change = 100.0 * (*bytes as f64 - before as f64) / plain.max(1) as f64;
            let (label, change) = match lever {
                Lever::Plain => ("equal row groups, same codec", String::new()),
                Lever::Encodings => ("with encodings chosen", format!("{change:+8.1}%")),
                Lever::Cuts => ("with cuts by entropy", format!("{change:+8.1}%")),
                Lever::Boxes => ("with boxes by entropy", format!("{change:+8.1}%")),
                Lever::Sort => ("with rows sorted", format!("{change:+8.1}%")),
            };
            writeln!(f, "    {label:28}{:>16}{change}", grouped(*bytes))?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "  note: {note}"))?;
        match self.output_bytes {
            Some(bytes) => {
                let share = 100.0 * bytes as f64 / self.input_bytes as f64;
                writeln!(
                    f,
                    "{}: {} bytes, {share:.1}% of the input",
                    self.output.display(),
                    grouped(bytes)
                )
            }
            None => writeln!(f, "dry run: nothing was written"),
        }
    }
}
