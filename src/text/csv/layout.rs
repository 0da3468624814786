//! Finding the table in a file: its delimiter, its quoting, and how many lines stand above its header.
//!
//! A file says none of these, so they are guessed from its first rows, which [`Head`] looks at. Where
//! a guess may be wrong, a notice names the option that overrides it.

use std::io::Read;

use datafusion::common::{Result, exec_err};

use super::head::Head;
use super::parser::Dialect;
use super::quoting::first_stray_quote;
use super::title::count_title_rows;
use super::zeek::ZeekLog;
use crate::text::file::{DecodedFile, is_json_start};
use crate::text::option_syntax::option_text;
use crate::text::options::Options;

/// The layout is detected from at most this much text.
const HEAD_BYTES: u64 = 1 << 20;

/// How a file's text divides into cells, and where its table starts.
#[derive(Clone, Debug)]
pub(super) struct CsvLayout {
    pub(super) dialect: Dialect,
    /// The number of lines to pass over before parsing, whatever they hold.
    pub(super) skipped_lines: usize,
    /// The number of title rows after the skipped lines. Empty rows do not count.
    pub(super) title_rows: usize,
    /// Whether each row starts with its name, which the header has no cell for.
    pub(super) has_row_names: bool,
    /// What the file says of itself, if it is a log of Zeek.
    pub(super) zeek: Option<ZeekLog>,
}

impl CsvLayout {
    /// Detects whatever `options` leave open about the layout of a file.
    pub(super) fn detect(
        text: &DecodedFile,
        options: &Options,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let name = text.name();
        let bytes = read_head(text)?;
        if options.skip_rows.is_none()
            && options.csv.comment.is_none()
            && let Some(log) = ZeekLog::detect(&bytes)
        {
            let dialect = Dialect { delimiter: log.delimiter, has_quoting: false, escape: None };
            return Ok(Self {
                dialect,
                skipped_lines: 0,
                title_rows: 0,
                has_row_names: false,
                zeek: Some(log),
            });
        }
        if is_json_start(&bytes) && options.delimiter.is_none() {
            return exec_err!(
                "{name} is JSON: read it with STORED AS JSON, or end its name in .json"
            );
        }
        let declared = declared_delimiter(&bytes);
        let skipped_lines = options.skip_rows.unwrap_or(usize::from(declared.is_some()));
        let head = Head { bytes: &bytes, skipped_lines, options };
        let delimiter =
            options.delimiter.or(declared).unwrap_or_else(|| head.likeliest_delimiter());

        let dialect = detect_dialect(text, &head, delimiter, notices)?;

        let rows = head.rows(dialect);
        // Titles and row names are told by the widths of rows, which say nothing if rows may be short.
        let may_detect_header = options.has_header && options.csv.truncated_rows != Some(true);
        let has_row_names = options
            .row_names
            .unwrap_or_else(|| may_detect_header && head.has_row_names(&rows, delimiter));
        if has_row_names && options.row_names.is_none() {
            notices.push(format!(
                "the header of {name} is one name short, so each row is taken to start with its name, as R writes it. That is column_1"
            ));
        }
        let may_have_title = may_detect_header && options.skip_rows.is_none() && !has_row_names;
        let title_rows = if may_have_title { count_title_rows(name, &rows, notices)? } else { 0 };
        Ok(Self { dialect, skipped_lines, title_rows, has_row_names, zeek: None })
    }

    /// Whether DataFusion, with the same options, would find the same records.
    pub(super) fn is_plain(&self, options: &Options) -> bool {
        let given = Dialect {
            delimiter: options.csv.delimiter,
            has_quoting: true,
            escape: options.csv.escape,
        };
        self.dialect == given && self.skipped_lines + self.title_rows == 0 && !self.has_row_names
    }
}

/// The whole lines within the first [`HEAD_BYTES`] of a file's text.
fn read_head(text: &DecodedFile) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let length = text.reader()?.take(HEAD_BYTES).read_to_end(&mut bytes);
    if length.map_err(|error| text.file.unreadable(&error))? as u64 == HEAD_BYTES {
        // The last line may have been cut short.
        bytes.truncate(bytes.iter().rposition(|&byte| byte == b'\n').unwrap_or(bytes.len()));
    }
    Ok(bytes)
}

/// Finds how a file with this delimiter quotes its cells, and gives a notice if that is not the usual way. If it may
/// have no quoting at all, the whole file is searched for a stray quote.
fn detect_dialect(
    text: &DecodedFile,
    head: &Head,
    delimiter: u8,
    notices: &mut Vec<String>,
) -> Result<Dialect> {
    let name = text.name();
    let unreadable = |error| text.file.unreadable(&error);
    let mut dialect = head.dialect(delimiter, true);
    if let Some(width) = head.width_if_maybe_unquoted(delimiter)
        && let Some(line) =
            first_stray_quote(text.reader()?, delimiter, width).map_err(unreadable)?
    {
        dialect.has_quoting = false;
        notices.push(format!(
                "a quote on line {line} of {name} encloses no cell, so all quotes there are read as text. If they do enclose cells, give {}",
                option_text("csv.quoting", "true")
            ));
    }

    if dialect.has_quoting && dialect.escape != head.options.csv.escape {
        notices.push(format!(
            "in {name}, a backslash before a quote is read as an escape. If it is text, give {}",
            option_text("csv.quoting", "true")
        ));
    }
    Ok(dialect)
}

/// The delimiter that a first line such as `sep=;` names, as Excel writes it.
fn declared_delimiter(head: &[u8]) -> Option<u8> {
    match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', delimiter, b'"' | b'\r' | b'\n', ..] => Some(*delimiter),
        _ => None,
    }
}
