//! Where a file's table is: its delimiter, and the lines above its header.

use std::collections::HashMap;
use std::io::{BufRead, Read};

use csv::{Reader, ReaderBuilder, StringRecord, Terminator};
use datafusion::common::{Result, exec_err};

use super::column::is_value;
use super::options::Options;

/// The rows that the layout is judged by.
const HEAD_ROWS: usize = 200;
const HEAD_BYTES: u64 = 1 << 20;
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
        text.take(HEAD_BYTES).read_to_end(&mut head)?;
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
        let delimiter = options.delimiter.or(named).unwrap_or_else(|| {
            let fitting = DELIMITERS.into_iter().filter_map(|delimiter| {
                let rows = rows(delimiter);
                let (width, agreeing) = usual_width(&rows);
                // A row that ends the head short or long may have been cut off.
                (width > 1 && (agreeing > 1 || rows.len() == 1)).then_some((agreeing, delimiter))
            });
            fitting
                .max_by_key(|&(agreeing, _)| agreeing)
                .map_or(options.csv.delimiter, |(_, best)| best)
        });
        let is_given = options.skip_rows.is_some()
            || !options.has_header
            || options.csv.truncated_rows == Some(true);
        let title_rows = if is_given { 0 } else { title_rows(name, &rows(delimiter))? };
        Ok(Self { title_rows, ..tried(delimiter) })
    }

    pub(super) fn reader<R: BufRead>(self, mut text: R, options: &Options) -> Result<Reader<R>> {
        for _ in 0..self.skipped_lines {
            if text.skip_until(b'\n')? == 0 {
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

/// The commonest number of cells in a row, and how many rows have it.
fn usual_width(rows: &[StringRecord]) -> (usize, usize) {
    let mut counts = HashMap::new();
    rows.iter().for_each(|row| *counts.entry(row.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(width, rows)| (rows, width)).unwrap_or_default()
}

/// A title is narrower than the table, or was filled out to its width with empty cells.
fn title_rows(name: &str, rows: &[StringRecord]) -> Result<usize> {
    let (width, _) = usual_width(rows);
    let used = |row: &StringRecord| {
        row.iter()
            .enumerate()
            .filter(|(_, cell)| !cell.trim().is_empty())
            .last()
            .map_or(0, |(at, _)| at + 1)
    };
    let filled = rows.iter().map(used).max().unwrap_or(0).min(width);
    let is_title = |row: &&StringRecord| row.len() < width || 2 * used(row) <= filled;
    let title = rows.iter().take_while(is_title).count();
    let (Some(last), Some(header)) = (rows[..title].last(), rows.get(title)) else {
        return Ok(0);
    };
    let line = |row: &StringRecord| row.position().map_or(1, csv::Position::line);
    // R leaves the name of its first column out, so a header can be one short too.
    let may_be_header = used(last) > 1 && used(last) + 1 == width && last.len() < width;
    let has_values = |row: &StringRecord| row.iter().any(is_value);
    let stands_out = !has_values(header) && rows[title..].iter().any(has_values);
    if may_be_header && !stands_out || header.iter().all(is_value) {
        return exec_err!(
            "line {} of {name} has {} names for {width} columns, and may be a title or the header: name every column, or give the number of lines above the header, as in OPTIONS ('csv.skip_rows' '{}')",
            line(last),
            used(last),
            line(last)
        );
    }
    let text: Vec<_> = header.iter().take(3).map(str::trim).collect();
    eprintln!(
        "notice: {name} has a title, and its header is read as starting {text:?}. If not, set csv.skip_rows"
    );
    Ok(title)
}
