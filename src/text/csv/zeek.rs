//! The logs of the network monitor Zeek, which describe themselves in lines that start with `#`.
//!
//! A log has no quoting. Its `#fields` line has the names, and its `#types` line their types. Each row is
//! respelled here as a CSV file would have it, so that the rest of the reader need not know.

use chrono::DateTime;

use super::parser::Record;

/// What the first lines of a log say.
#[derive(Clone, Debug)]
pub(super) struct ZeekLog {
    pub(super) delimiter: u8,
    pub(super) names: Vec<String>,
    types: Vec<String>,
    /// What stands for NULL.
    unset: String,
}

impl ZeekLog {
    /// Reads the first lines of a file, if they are those of a log.
    pub(super) fn detect(head: &[u8]) -> Option<Self> {
        let rest = head.strip_prefix(b"#separator ")?;
        let head = String::from_utf8_lossy(rest);
        let mut lines = head.lines();
        let delimiter = match lines.next()? {
            single if single.len() == 1 => single.as_bytes()[0],
            escaped => {
                u8::from_str_radix(escaped.strip_prefix("\\x")?, 16).ok().filter(u8::is_ascii)?
            }
        };
        let values_of = |key: &str| {
            let mut keyed = lines.clone().map(|line| line.split(char::from(delimiter)));
            keyed.find_map(|mut cells| {
                (cells.next() == Some(key)).then(|| cells.map(str::to_owned).collect::<Vec<_>>())
            })
        };
        let unset = values_of("#unset_field").and_then(|values| values.into_iter().next());
        Some(Self {
            delimiter,
            names: values_of("#fields")?,
            types: values_of("#types").unwrap_or_default(),
            unset: unset.unwrap_or_else(|| "-".to_owned()),
        })
    }

    /// Whether the log says that a column is text, whatever its cells look like.
    pub(super) fn is_text(&self, column: usize) -> bool {
        let others = ["bool", "count", "double", "int", "interval", "port", "time"];
        self.types.get(column).is_some_and(|own| !others.contains(&own.as_str()))
    }

    /// Whether a record is a `#fields` line with other names, as where logs of two kinds were joined.
    pub(super) fn has_other_fields(&self, record: &Record) -> bool {
        record.cell(0) == "#fields" && !record.cells().skip(1).eq(&self.names)
    }

    /// Puts the cells of a row in `plain`, with nothing for NULL, and with Booleans and times spelled out.
    pub(super) fn respell(&self, row: &Record, plain: &mut Record) {
        plain.clear();
        plain.line = row.line;
        for (at, cell) in row.cells().enumerate() {
            match (self.types.get(at).map_or("", String::as_str), cell) {
                _ if cell == self.unset => plain.push(""),
                ("bool", "T") => plain.push("true"),
                ("bool", "F") => plain.push("false"),
                ("time", _) => plain.push(iso_time(cell).as_deref().unwrap_or(cell)),
                _ => plain.push(cell),
            }
        }
    }
}

/// Seconds from the epoch, with any fraction, as an ISO time in UTC.
fn iso_time(cell: &str) -> Option<String> {
    let (seconds, fraction) = cell.split_once('.').unwrap_or((cell, "0"));
    let time =
        DateTime::from_timestamp(seconds.parse::<u64>().ok()?.try_into().ok()?, 0)?.naive_utc();
    fraction
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| format!("{}T{}.{fraction}Z", time.date(), time.time()))
}
