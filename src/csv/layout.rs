//! Finding the table in a file: its delimiter, and how many lines stand above its header.
//!
//! A file says neither, so both are guessed from its first rows. Each common delimiter is tried,
//! and the one that gives the most rows the same width wins. Leading rows that are narrower than
//! the rest are then taken for a title.

use std::collections::HashMap;
use std::io::{BufRead, Read};

use csv::{Reader, ReaderBuilder, StringRecord, Terminator};
use datafusion::common::{Result, exec_err};

use super::column::{NULL_MARKERS, looks_like_data};
use super::numbers::DecimalMark;
use super::options::Options;
use crate::runtime::Listener;

/// The layout is detected from at most this many rows, within the first [`HEAD_BYTES`] of text.
const HEAD_ROWS: usize = 200;
const HEAD_BYTES: u64 = 1 << 20;
const MAX_TITLE_ROWS: usize = 20;
/// The delimiters to try. In a tie the later wins. The comma is first, and so loses ties, because it is
/// the likeliest of them to stand within a cell.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

/// How a file's text divides into cells, and where its table starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct CsvLayout {
    pub(super) delimiter: u8,
    /// The number of lines to pass over before parsing, whatever they hold.
    pub(super) skipped_lines: usize,
    /// The number of title rows after the skipped lines. Empty rows do not count.
    pub(super) title_rows: usize,
}

/// Whether every cell of a row is empty or white space.
pub(super) fn is_blank(record: &StringRecord) -> bool {
    record.iter().all(|cell| cell.trim().is_empty())
}

impl CsvLayout {
    /// Detects whatever `options` leave open about the layout of `text`. `name` is for messages.
    pub(super) fn detect(name: &str, text: impl BufRead, options: &Options) -> Result<Self> {
        let mut head = Vec::new();
        if text.take(HEAD_BYTES).read_to_end(&mut head)? as u64 == HEAD_BYTES {
            // The last line may have been cut short.
            head.truncate(head.iter().rposition(|&byte| byte == b'\n').unwrap_or(head.len()));
        }
        let declared = declared_delimiter(&head);
        let skipped_lines = options.skip_rows.unwrap_or(usize::from(declared.is_some()));
        let rows_with = |delimiter: u8| {
            Self { delimiter, skipped_lines, title_rows: 0 }.head_rows(&head, options)
        };
        let delimiter = options
            .delimiter
            .or(declared)
            .unwrap_or_else(|| likeliest_delimiter(rows_with, options));
        let may_have_title = options.skip_rows.is_none()
            && options.has_header
            && options.csv.truncated_rows != Some(true);
        let title_rows = if may_have_title {
            count_title_rows(name, &rows_with(delimiter), &options.listener)?
        } else {
            0
        };
        Ok(Self { delimiter, skipped_lines, title_rows })
    }

    /// The first rows of `head` that are not blank, up to the first that cannot be parsed.
    fn head_rows(self, head: &[u8], options: &Options) -> Vec<StringRecord> {
        let Ok(reader) = self.reader(head, options) else { return Vec::new() };
        let records = reader.into_records().map_while(Result::ok);
        records.filter(|record| !is_blank(record)).take(HEAD_ROWS).collect()
    }

    /// A CSV parser that starts after the skipped lines. It still yields any title and header.
    pub(super) fn reader<R: BufRead>(self, mut text: R, options: &Options) -> Result<Reader<R>> {
        for _ in 0..self.skipped_lines {
            if !skip_line(&mut text)? {
                break;
            }
        }
        let csv = &options.csv;
        Ok(ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.delimiter)
            .quote(csv.quote)
            .escape(csv.escape)
            .comment(csv.comment)
            .terminator(csv.terminator.map_or(Terminator::CRLF, Terminator::Any))
            .from_reader(text))
    }
}

/// The delimiter that a first line such as `sep=;` names, as Excel writes it.
fn declared_delimiter(head: &[u8]) -> Option<u8> {
    match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', delimiter, b'"' | b'\r' | b'\n', ..] => Some(*delimiter),
        _ => None,
    }
}

/// Reads past the next `\n`, `\r` or `\r\n`. Returns `false` if the text ends first.
fn skip_line(text: &mut impl BufRead) -> Result<bool> {
    let line_end = text.by_ref().bytes().find(|byte| matches!(byte, Ok(b'\r' | b'\n') | Err(_)));
    let Some(line_end) = line_end else { return Ok(false) };
    if line_end? == b'\r' && text.fill_buf()?.starts_with(b"\n") {
        text.consume(1);
    }
    Ok(true)
}

/// Returns the commonest of some widths, and how many rows have it. In a tie the wider wins.
fn commonest_width(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::new();
    for width in widths {
        *counts.entry(width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(width, rows)| (rows, width)).unwrap_or_default()
}

/// A row's width without the empty cells at its end.
fn used_width(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.trim().is_empty()).count()
}

/// Whether the first row has only names, above rows that have numbers or dates.
fn has_clear_header(rows: &[StringRecord]) -> bool {
    let has_values = |row: &StringRecord| row.iter().any(looks_like_data);
    rows.first().is_some_and(|header| !has_values(header)) && rows.iter().any(has_values)
}

/// Picks the delimiter, given a function that parses the file's first rows with any candidate.
///
/// The best is the one that gives the most rows the same width. A tie goes to the one that gives the
/// most cells that look like data, and then to the default delimiter.
///
/// A tab is expected, and so is the default delimiter unless commas are decimal marks. Any other that
/// fits only if the first rows are taken for a title must also show a clear header. Otherwise a single
/// column of cells such as `a;b` would lose its name and its first row.
fn likeliest_delimiter(rows_with: impl Fn(u8) -> Vec<StringRecord>, options: &Options) -> u8 {
    let usual = options.csv.delimiter;
    let scored = DELIMITERS.into_iter().filter_map(|delimiter| {
        let rows = rows_with(delimiter);
        let (width, agreeing) = commonest_width(rows.iter().map(StringRecord::len));
        let title = rows.iter().take_while(|row| row.len() < width).count();
        let is_expected =
            delimiter == b'\t' || delimiter == usual && options.decimal != Some(DecimalMark::Comma);
        let is_likely =
            title == 0 || is_expected || agreeing > 1 && has_clear_header(&rows[title..]);
        let values = rows.iter().flatten().filter(|cell| looks_like_data(cell)).count();
        (width > 1 && is_likely).then_some(((agreeing, values, delimiter == usual), delimiter))
    });
    let fallback =
        if usual == b',' && options.decimal == Some(DecimalMark::Comma) { b';' } else { usual };
    scored.max_by_key(|&(score, _)| score).map_or(fallback, |(_, best)| best)
}

/// Counts the rows of a title at the start of `rows`, and gives a notice if there is one. It fails
/// if the last of them may just as well be the header.
///
/// A title is narrower than the table, or was filled out to its width with empty cells.
fn count_title_rows(name: &str, rows: &[StringRecord], listener: &Listener) -> Result<usize> {
    let (width, _) = commonest_width(rows.iter().map(used_width));
    let is_title = |row: &&StringRecord| row.len() < width || 2 * used_width(row) <= width;
    let title = rows.iter().take(MAX_TITLE_ROWS).take_while(is_title).count();
    let line = |row: &StringRecord| row.position().map_or(1, csv::Position::line);
    let is_clear = has_clear_header(&rows[title..]);
    // A padded row may also be a header with few names, so it takes more evidence to be a title.
    let last = rows[..title]
        .last()
        .filter(|last| last.len() < width || is_clear || width > 2 && used_width(last) == 1);
    let (Some(last), Some(header)) = (last, rows.get(title)) else {
        if rows.len() > 3 && has_clear_header(&rows[1..]) && has_stray_first_row(&rows[1..]) {
            listener.notice(&format!(
                "line {} of {name} has text above numbers, so those columns are text. If it is the header, set csv.skip_rows",
                line(&rows[1])
            ));
        }
        return Ok(0);
    };
    // R leaves the name of its first column out, so a header can be one short too.
    let may_be_header = used_width(last) > 1 && used_width(last) + 1 == width && last.len() < width;
    if may_be_header && !is_clear || header.iter().all(looks_like_data) {
        return exec_err!(
            "line {} of {name} has {} names for {width} columns, and may be a title or the header: name every column, or give the number of lines above the header, as in OPTIONS ('csv.skip_rows' '{}'). If commas are decimal marks, give OPTIONS ('csv.decimal' ',')",
            line(last),
            used_width(last),
            line(last)
        );
    }
    let text: Vec<_> = header.iter().take(3).map(str::trim).collect();
    listener.notice(&format!(
        "{name} has a title of {title} rows, above a header that starts {text:?}. If not, set csv.skip_rows"
    ));
    Ok(title)
}

/// Whether the first row is all that keeps some column from being one of numbers or dates.
fn has_stray_first_row(rows: &[StringRecord]) -> bool {
    let mut cells = rows[0]
        .iter()
        .enumerate()
        .filter(|(_, cell)| !cell.trim().is_empty() && !NULL_MARKERS.contains(&cell.trim()));
    cells.any(|(at, _)| rows[1..].iter().all(|row| row.get(at).is_some_and(looks_like_data)))
}
