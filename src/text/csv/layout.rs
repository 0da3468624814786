//! Finding the table in a file: its delimiter, its quoting, and how many lines stand above its header.
//!
//! A file says none of these, so they are guessed from its first rows. Each common delimiter is tried, and
//! the one that gives the most rows the same width wins.

use std::io::Read;

use datafusion::common::{Result, exec_err};

use super::parser::{Dialect, Parser, Record};
use super::quoting::{first_stray, has_escapes, has_quoted_header};
use super::title::{commonest_width, count_title_rows, has_clear_header, may_have_row_names};
use super::zeek::ZeekLog;
use crate::text::column::looks_like_data;
use crate::text::file::{Text, is_json_start};
use crate::text::numbers::DecimalMark;
use crate::text::options::{Options, option_text};

/// The layout is detected from at most this many rows, within the first [`HEAD_BYTES`] of text.
const HEAD_ROWS: usize = 200;
const HEAD_BYTES: u64 = 1 << 20;
/// The delimiters to try. In a tie the later wins. The comma is first, and so loses ties, because it is the
/// likeliest of them to stand within a cell.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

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
    pub(super) zeek: Option<ZeekLog>,
}

/// The start of a file, below any lines that are skipped.
struct Head<'a> {
    bytes: &'a [u8],
    skipped_lines: usize,
    options: &'a Options,
}

impl CsvLayout {
    /// Detects whatever `options` leave open about the layout of a file.
    pub(super) fn detect(
        text: &Text,
        options: &Options,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let name = text.name();
        let unreadable = |error| text.file.unreadable(&error);
        let mut bytes = Vec::new();
        if text.reader()?.take(HEAD_BYTES).read_to_end(&mut bytes).map_err(unreadable)? as u64
            == HEAD_BYTES
        {
            // The last line may have been cut short.
            bytes.truncate(bytes.iter().rposition(|&byte| byte == b'\n').unwrap_or(bytes.len()));
        }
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

        let mut dialect = head.dialect(delimiter, true);
        if let Some(width) = head.width_if_quoting_is_open(delimiter)
            && let Some(line) = first_stray(text.reader()?, delimiter, width).map_err(unreadable)?
        {
            dialect.has_quoting = false;
            notices.push(format!(
                "a quote on line {line} of {name} encloses no cell, so all quotes there are read as text. If they do enclose cells, give {}",
                option_text("csv.quoting", "true")
            ));
        }

        if dialect.has_quoting && dialect.escape != options.csv.escape {
            notices.push(format!(
                "in {name}, a backslash before a quote is read as an escape. If it is text, give {}",
                option_text("csv.quoting", "true")
            ));
        }

        let rows = head.rows(dialect);
        let is_header_open = options.has_header && options.csv.truncated_rows != Some(true);
        let has_row_names = options
            .row_names
            .unwrap_or_else(|| is_header_open && head.has_row_names(&rows, delimiter));
        if has_row_names && options.row_names.is_none() {
            notices.push(format!(
                "the header of {name} is one name short, so each row is taken to start with its name, as R writes it. That is column_1"
            ));
        }
        let may_have_title = is_header_open && options.skip_rows.is_none() && !has_row_names;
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

impl Head<'_> {
    /// The first rows that are not blank, up to the first that cannot be parsed, or that repeats a first row
    /// where files were joined.
    fn rows(&self, dialect: Dialect) -> Vec<Record> {
        let mut parser = Parser::new(self.bytes, dialect, self.options);
        let mut rows: Vec<Record> = Vec::new();
        let mut row = Record::default();
        let is_readable = parser.skip_lines(self.skipped_lines).is_ok();
        while is_readable && rows.len() < HEAD_ROWS && matches!(parser.read(&mut row), Ok(true)) {
            if rows.len() > 2 && rows[0].len() > 1 && rows[0].cells().eq(row.cells()) {
                break;
            }
            if !row.is_blank() {
                rows.push(row.clone());
            }
        }
        rows
    }

    /// The dialect with a delimiter, which has quoting if the user or else the caller says so.
    fn dialect(&self, delimiter: u8, has_quoting: bool) -> Dialect {
        let has_escapes = self.options.quoting.is_none() && has_escapes(self.bytes, delimiter);
        let escape = self.options.csv.escape.or(has_escapes.then_some(b'\\'));
        Dialect { delimiter, has_quoting: self.options.quoting.unwrap_or(has_quoting), escape }
    }

    /// The cells in a full line, if the file may have no quoting: it has tabs or bars, its header is not
    /// quoted, and no option says how it quotes.
    fn width_if_quoting_is_open(&self, delimiter: u8) -> Option<usize> {
        if !b"\t|".contains(&delimiter)
            || self.options.quoting.is_some()
            || has_quoted_header(self.bytes, delimiter)
            || has_escapes(self.bytes, delimiter)
        {
            return None;
        }
        let rows = self.rows(self.dialect(delimiter, false));
        let (commonest, _) = commonest_width(rows.iter().map(Record::len));
        Some(commonest.max(rows.first()?.len())).filter(|&width| width > 1)
    }

    /// Whether R wrote these rows with their names. With commas or semicolons, only quotes show that, since
    /// a decimal comma makes rows one cell longer too.
    fn has_row_names(&self, rows: &[Record], delimiter: u8) -> bool {
        let mut lines = self.bytes.split(|&byte| byte == b'\n').skip(self.skipped_lines);
        let is_quoted = lines.by_ref().take(2).all(|line| line.starts_with(b"\""));
        let could_be_title = |rows: &[Record]| rows[0].len() == 1 || has_clear_header(&rows[1..]);
        may_have_row_names(rows)
            && (is_quoted || b"\t ".contains(&delimiter) && !could_be_title(rows))
    }

    /// Whether spaces divide the cells. Text is full of spaces, so that takes a header of quoted names, rows
    /// that are numbered from 1, rows of nothing but numbers, or row names and a column of numbers.
    fn has_spaces_between_cells(&self) -> bool {
        let rows = self.rows(self.dialect(b' ', true));
        let Some((header, body @ [_, ..])) = rows.split_first() else { return false };
        let has_row_names = may_have_row_names(&rows);
        let is_even = header.len() > 1 && body.iter().all(|row| row.len() == header.len());
        let is_numbered =
            has_row_names && (1_u32..).zip(body).all(|(nth, row)| row.cell(0) == nth.to_string());
        // `1 234` may be one number.
        let is_numbers = |row: &Record| {
            let whole = row.cells().collect::<Vec<_>>().join(" ");
            row.cells().skip(usize::from(has_row_names)).all(looks_like_data)
                && !looks_like_data(&whole)
        };
        let is_number_column =
            |at| body.iter().all(|row| row.cell(at) == "NA" || looks_like_data(row.cell(at)));
        let has_named_numbers = has_row_names && (1..=header.len()).any(is_number_column);
        let has_several_names =
            header.len() > 1 && !header.text.bytes().any(|byte| DELIMITERS.contains(&byte));
        (is_even || has_row_names)
            && (has_quoted_header(self.bytes, b' ') && (has_several_names || is_numbered)
                || has_several_names
                    && body.len() > 1
                    && (is_numbered || has_named_numbers || body.iter().all(is_numbers)))
    }

    /// Picks the delimiter.
    ///
    /// The best is the one that gives the most rows the same width. A tie goes to the one that gives the most
    /// cells that look like data, and then to the default delimiter.
    ///
    /// A tab is expected, and so is the default delimiter unless commas are decimal marks. Any other that fits
    /// only if the first rows are taken for a title must also show a clear header. Otherwise a single column of
    /// cells such as `a;b` would lose its name and its first row.
    fn likeliest_delimiter(&self) -> u8 {
        let options = self.options;
        if options.has_header && self.has_spaces_between_cells() {
            return b' ';
        }
        let usual = options.csv.delimiter;
        let scored = DELIMITERS.into_iter().filter_map(|delimiter| {
            let width = self.width_if_quoting_is_open(delimiter);
            let has_stray = width.is_some_and(|width| {
                matches!(first_stray(self.bytes, delimiter, width), Ok(Some(_)))
            });
            let rows = self.rows(self.dialect(delimiter, !has_stray));
            let (width, agreeing) = commonest_width(rows.iter().map(Record::len));
            let title = rows.iter().take_while(|row| row.len() < width).count();
            let is_expected = delimiter == b'\t'
                || delimiter == usual && options.decimal != Some(DecimalMark::Comma);
            let has_row_names =
                options.row_names.unwrap_or_else(|| self.has_row_names(&rows, delimiter));
            let is_likely = title == 0
                || is_expected
                || has_row_names
                || agreeing > 1 && has_clear_header(&rows[title..]);
            let values =
                rows.iter().flat_map(Record::cells).filter(|cell| looks_like_data(cell)).count();
            (width > 1 && is_likely).then_some(((agreeing, values, delimiter == usual), delimiter))
        });
        let fallback =
            if usual == b',' && options.decimal == Some(DecimalMark::Comma) { b';' } else { usual };
        scored.max_by_key(|&(score, _)| score).map_or(fallback, |(_, best)| best)
    }
}

/// The delimiter that a first line such as `sep=;` names, as Excel writes it.
fn declared_delimiter(head: &[u8]) -> Option<u8> {
    match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', delimiter, b'"' | b'\r' | b'\n', ..] => Some(*delimiter),
        _ => None,
    }
}
