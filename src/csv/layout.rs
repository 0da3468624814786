//! Where a file's table is: its delimiter, and the lines above its header.

use std::collections::HashMap;
use std::io::{BufRead, Read};

use csv::{Reader, ReaderBuilder, StringRecord, Terminator};
use datafusion::common::{Result, exec_err};

use super::column::{MARKERS, is_value};
use super::numbers::Decimal;
use super::options::Options;

/// The rows that the layout is judged by.
const HEAD_ROWS: usize = 200;
const HEAD_BYTES: u64 = 1 << 20;
const MAX_TITLE_ROWS: usize = 20;
/// In a tie the last wins, since a comma is the likeliest of them to stand within a cell.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) delimiter: u8,
    /// The lines to pass over, whatever they hold.
    pub(super) skipped_lines: usize,
    /// After those, the rows of a title. Empty rows do not count.
    pub(super) title_rows: usize,
}

pub(super) fn is_blank(record: &StringRecord) -> bool {
    record.iter().all(|cell| cell.trim().is_empty())
}

impl Layout {
    pub(super) fn detect(name: &str, text: impl BufRead, options: &Options) -> Result<Self> {
        let mut head = Vec::new();
        if text.take(HEAD_BYTES).read_to_end(&mut head)? as u64 == HEAD_BYTES {
            head.truncate(head.iter().rposition(|&byte| byte == b'\n').unwrap_or(head.len()));
        }
        // Excel's own way to name the delimiter.
        let named = match head.strip_prefix(b"\"").unwrap_or(&head) {
            [b's', b'e', b'p', b'=', delimiter, b'"' | b'\r' | b'\n', ..] => Some(*delimiter),
            _ => None,
        };
        let skipped_lines = options.skip_rows.unwrap_or(usize::from(named.is_some()));
        let tried = |delimiter: u8| Self { delimiter, skipped_lines, title_rows: 0 };
        let rows = |delimiter: u8| -> Vec<StringRecord> {
            let records = tried(delimiter).reader(&head[..], options).map(Reader::into_records);
            let records = records.into_iter().flatten().map_while(Result::ok);
            records.filter(|record| !is_blank(record)).take(HEAD_ROWS).collect()
        };
        let delimiter = options.delimiter.or(named).unwrap_or_else(|| likeliest(rows, options));
        let is_given = options.skip_rows.is_some()
            || !options.has_header
            || options.csv.truncated_rows == Some(true);
        let title_rows = if is_given { 0 } else { title_rows(name, &rows(delimiter))? };
        Ok(Self { title_rows, ..tried(delimiter) })
    }

    pub(super) fn reader<R: BufRead>(self, mut text: R, options: &Options) -> Result<Reader<R>> {
        for _ in 0..self.skipped_lines {
            let Some(end) = text
                .by_ref()
                .bytes()
                .find(|byte| !byte.as_ref().is_ok_and(|byte| !b"\r\n".contains(byte)))
            else {
                break;
            };
            if end? == b'\r' && text.fill_buf()?.starts_with(b"\n") {
                text.consume(1);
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

/// The commonest of some widths, and how many rows have it.
fn commonest(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::new();
    widths.for_each(|width| *counts.entry(width).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(width, rows)| (rows, width)).unwrap_or_default()
}

/// A row's width without the empty cells at its end.
fn used(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.trim().is_empty()).count()
}

/// Whether the first row has only names, above rows that have numbers or dates.
fn has_clear_header(rows: &[StringRecord]) -> bool {
    let has_values = |row: &StringRecord| row.iter().any(is_value);
    rows.first().is_some_and(|header| !has_values(header)) && rows.iter().any(has_values)
}

/// A delimiter that fits every row comes first. One that needs a title has to show a clear header,
/// or a single column of `a;b` would lose its name and its first row.
fn likeliest(rows: impl Fn(u8) -> Vec<StringRecord>, options: &Options) -> u8 {
    let usual = options.csv.delimiter;
    let scored = DELIMITERS.into_iter().filter_map(|delimiter| {
        let rows = rows(delimiter);
        let (width, agreeing) = commonest(rows.iter().map(StringRecord::len));
        let title = rows.iter().take_while(|row| row.len() < width).count();
        let is_expected =
            delimiter == b'\t' || delimiter == usual && options.decimal != Some(Decimal::Comma);
        let is_likely =
            title == 0 || is_expected || agreeing > 1 && has_clear_header(&rows[title..]);
        let values = rows.iter().flatten().filter(|cell| is_value(cell)).count();
        (width > 1 && is_likely).then_some(((agreeing, values, delimiter == usual), delimiter))
    });
    let fallback =
        if usual == b',' && options.decimal == Some(Decimal::Comma) { b';' } else { usual };
    scored.max_by_key(|&(score, _)| score).map_or(fallback, |(_, best)| best)
}

/// A title is narrower than the table, or was filled out to its width with empty cells.
fn title_rows(name: &str, rows: &[StringRecord]) -> Result<usize> {
    let (width, _) = commonest(rows.iter().map(used));
    let is_title = |row: &&StringRecord| row.len() < width || 2 * used(row) <= width;
    let title = rows.iter().take(MAX_TITLE_ROWS).take_while(is_title).count();
    let line = |row: &StringRecord| row.position().map_or(1, csv::Position::line);
    let is_clear = has_clear_header(&rows[title..]);
    let last = rows[..title]
        .last()
        .filter(|last| last.len() < width || is_clear || width > 2 && used(last) == 1);
    let (Some(last), Some(header)) = (last, rows.get(title)) else {
        if rows.len() > 3 && has_clear_header(&rows[1..]) && has_stray_first(&rows[1..]) {
            eprintln!(
                "notice: line {} of {name} has text above numbers, so those columns are text. If it is the header, set csv.skip_rows",
                line(&rows[1])
            );
        }
        return Ok(0);
    };
    // R leaves the name of its first column out, so a header can be one short too.
    let may_be_header = used(last) > 1 && used(last) + 1 == width && last.len() < width;
    if may_be_header && !is_clear || header.iter().all(is_value) {
        return exec_err!(
            "line {} of {name} has {} names for {width} columns, and may be a title or the header: name every column, or give the number of lines above the header, as in OPTIONS ('csv.skip_rows' '{}'). If commas are decimal marks, give OPTIONS ('csv.decimal' ',')",
            line(last),
            used(last),
            line(last)
        );
    }
    let text: Vec<_> = header.iter().take(3).map(str::trim).collect();
    eprintln!(
        "notice: {name} has a title of {title} rows, above a header that starts {text:?}. If not, set csv.skip_rows"
    );
    Ok(title)
}

/// Whether the first row is all that keeps some column from being one of numbers or dates.
fn has_stray_first(rows: &[StringRecord]) -> bool {
    let mut cells = rows[0]
        .iter()
        .enumerate()
        .filter(|(_, cell)| !cell.trim().is_empty() && !MARKERS.contains(&cell.trim()));
    cells.any(|(at, _)| rows[1..].iter().all(|row| row.get(at).is_some_and(is_value)))
}
