//! Picking the rows of a file's table out of its records, for both the survey and the plain copy.
//!
//! Besides a title, these records are not rows: empty ones, the header where it comes again, and a summary
//! below the table. [`LeftOut`] keeps count of them, for the notices.

use std::collections::VecDeque;
use std::io::BufRead;
use std::ops::Range;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use super::layout::CsvLayout;
use super::left_out::LeftOut;
use super::parser::{ParseError, Parser, Record};
use super::summary::{is_labelled, is_labelled_total};
use crate::text::column::looks_like_data;
use crate::text::file::{DecodedFile, row_too_long_error};
use crate::text::interpretation::CellAt;
use crate::text::option_syntax::option_text;
use crate::text::options::Options;

/// A summary has at most this many rows, and this many bytes.
const MAX_SUMMARY_ROWS: usize = 100;
const MAX_SUMMARY_BYTES: usize = 1 << 20;

/// What comes after a record, before the next that is like a row of the table.
#[derive(Clone, Copy, PartialEq)]
enum Following {
    Rows,
    /// The header again, after this many more records.
    Header(usize),
    End,
}

/// A cursor over the rows of a file's table.
pub(super) struct RowReader<'a, R> {
    text: &'a DecodedFile<'a>,
    layout: &'a CsvLayout,
    options: &'a Options,
    parser: Parser<R>,
    /// The cells of the header, without their padding. There are none if the table has no header.
    pub(super) header: Vec<String>,
    /// The number of columns. It is 0 if the file has no record at all.
    pub(super) width: usize,
    /// The row that [`Self::advance`] read last.
    pub(super) row: Record,
    /// Records that have been read ahead of it.
    ahead: VecDeque<Record>,
    /// A buffer in which a row of a Zeek log is respelled.
    respelled: Record,
    /// Whether a row with a label such as `Total` has turned out to be data. Such labels then start
    /// no summary.
    has_labelled_row: bool,
    /// The lengths that the text of a record can have if it repeats the header. Most rows are ruled
    /// out by this alone. The range is empty if repeats are not looked for.
    header_lengths: Range<usize>,
    pub(super) left_out: LeftOut,
}

/// Opens a file's table, and reads as far as its first row.
pub(super) fn open_rows<'a>(
    text: &'a DecodedFile<'a>,
    layout: &'a CsvLayout,
    options: &'a Options,
) -> Result<RowReader<'a, impl BufRead + use<'a>>> {
    let mut rows = RowReader {
        text,
        layout,
        options,
        parser: Parser::new(text.reader()?, layout.dialect, options),
        header: Vec::new(),
        width: 0,
        row: Record::default(),
        ahead: VecDeque::new(),
        respelled: Record::default(),
        has_labelled_row: false,
        header_lengths: 0..0,
        left_out: LeftOut::default(),
    };
    rows.parser.skip_lines(layout.skipped_lines).map_err(|error| text.file.unreadable(&error))?;
    rows.read_header()?;
    Ok(rows)
}

impl<R: BufRead> RowReader<'_, R> {
    fn read_header(&mut self) -> Result<()> {
        if let Some(log) = &self.layout.zeek {
            self.header.clone_from(&log.names);
            self.width = log.names.len();
            return Ok(());
        }
        let mut titles = 0;
        loop {
            if !self.read_record()? {
                return Ok(());
            }
            let is_skipped =
                self.row.is_blank() && (self.options.trim || titles < self.layout.title_rows);
            if !is_skipped && titles == self.layout.title_rows {
                break;
            }
            titles += usize::from(!is_skipped);
            self.left_out.is_any = true;
        }
        self.width =
            self.row.len() + usize::from(self.layout.has_row_names && self.options.has_header);
        if !self.options.has_header {
            self.ahead.push_back(self.row.clone());
            return Ok(());
        }
        self.header = self.row.cells().map(|cell| unpad(cell, self.options).to_owned()).collect();
        // Repeats of the header are not looked for if it is one name or all numbers, since a row of data may well
        // be the same.
        if self.width > 1 && !self.options.all_rows && !self.row.cells().all(looks_like_data) {
            // Each file that was joined may have had a byte-order mark, which hides the first quotes.
            let shortest = self.header.iter().map(String::len).sum();
            self.header_lengths = shortest..self.row.text.len() + "\u{feff}\"\"".len() + 1;
        }
        Ok(())
    }

    /// Reads the next record of any kind into `row`.
    #[inline]
    fn read_record(&mut self) -> Result<bool> {
        if let Some(next) = self.ahead.pop_front() {
            self.row = next;
            return Ok(true);
        }
        self.parser
            .read(&mut self.row)
            .map_err(|error| describe_parse_error(error, self.text, self.row.line))
    }

    /// Reads the next row into `row`. Returns `false` at the end of the table. It fails on a row that has too
    /// many cells or too few.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self.read_record()? {
            if self.is_left_out()? || self.skip_summary_or_title()? {
                self.left_out.is_any = true;
                continue;
            }
            if self.row.len() != self.width {
                self.check_width()?;
            }
            if let Some(log) = &self.layout.zeek {
                log.respell(&self.row, &mut self.respelled);
                std::mem::swap(&mut self.row, &mut self.respelled);
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether the record is no row: it is empty, the header again, or on a line that is to be skipped.
    #[inline]
    fn is_left_out(&mut self) -> Result<bool> {
        let row = &self.row;
        if self.options.skip_lines.iter().any(|lines| lines.contains(&row.line)) {
            return Ok(true);
        }
        if let Some(log) = &self.layout.zeek {
            if log.has_other_fields(row) {
                return Err(self.other_header_error());
            }
            return Ok(row.text.starts_with('#'));
        }
        if row.is_blank() {
            // `""` alone is how a NULL is written in a table of one column.
            let is_null = row.len() == 1 && row.text.is_empty();
            let is_kept = is_null || !self.options.trim || self.options.all_rows && row.len() > 1;
            if !is_kept && row.len() > 1 {
                self.left_out.empty_rows.add(row.line);
            }
            return Ok(!is_kept);
        }
        let is_header = self.header_lengths.contains(&row.text.len()) && self.is_header_again()?;
        if is_header {
            self.left_out.headers.add(row.line);
        }
        Ok(is_header)
    }

    /// The cells of a record as those of a header would be, without a byte-order mark.
    fn names_in<'r>(&self, record: &'r Record) -> impl Iterator<Item = &'r str> + Clone {
        let first = record.cell(0);
        let first = match first.strip_prefix('\u{feff}') {
            Some(marked) => marked.trim_matches(char::from(self.options.csv.quote)),
            None => first,
        };
        std::iter::once(first).chain(record.cells().skip(1)).map(|cell| unpad(cell, self.options))
    }

    /// Whether `row` repeats the header. It fails if `row` has the names of the header in another
    /// order.
    fn is_header_again(&self) -> Result<bool> {
        let cells = self.names_in(&self.row);
        let has = |cell: &str| self.header.iter().any(|name| name == cell);
        if self.row.len() != self.header.len() || !cells.clone().all(has) {
            return Ok(false);
        }
        if cells.clone().eq(&self.header) {
            return Ok(true);
        }
        let has_every_name = self.header.iter().all(|name| cells.clone().any(|cell| cell == name));
        if has_every_name { Err(self.other_header_error()) } else { Ok(false) }
    }

    fn other_header_error(&self) -> DataFusionError {
        let line = self.row.line;
        exec_datafusion_err!(
            "line {line} of {} is another header, whose columns differ from those of the first or are in another order: put the files that were joined in a folder, or read only the first with {}",
            self.text.name(),
            option_text("csv.skip_lines", &format!("{line}-"))
        )
    }

    /// Whether `row` may be the first of a summary. Either it has a label such as `Total` and no
    /// other words, or it stands apart from the table by its width.
    #[inline]
    fn may_start_summary(&self) -> bool {
        let row = &self.row;
        let stands_apart = row.len() != self.width
            && self.options.csv.truncated_rows != Some(true)
            && row.used_width() != self.width
            && (row.follows_empty_line || row.len() == 1 && !looks_like_data(&row.text));
        let is_set_off = row.follows_empty_line || row.len() < self.width;
        stands_apart
            || !self.has_labelled_row && (is_labelled_total(row) || is_set_off && is_labelled(row))
    }

    /// Passes over a summary that starts with `row`, up to the end of the file or to the header of
    /// another file that was joined on. The title of such a file is passed over in the same way.
    /// Returns whether anything was.
    #[inline]
    fn skip_summary_or_title(&mut self) -> Result<bool> {
        if self.width == 1 || self.options.all_rows || self.layout.zeek.is_some() {
            return Ok(false);
        }
        let title_rows = self.layout.title_rows + self.layout.skipped_lines;
        let may_be_title =
            title_rows > 0 && !self.is_like_row(&self.row) && !is_labelled(&self.row);
        let may_be_summary = self.may_start_summary();
        if !may_be_title && !may_be_summary {
            return Ok(false);
        }
        match self.look_ahead()? {
            // A later title is no longer than the first.
            Following::Header(records) if may_be_summary || records < title_rows => {
                self.ahead.drain(..records);
            }
            Following::End if may_be_summary => self.ahead.clear(),
            _ => {
                self.has_labelled_row |= is_labelled(&self.row);
                return Ok(false);
            }
        }
        if may_be_title && !self.ahead.is_empty() {
            self.left_out.titles.add(self.row.line);
        } else {
            let first = self.row.cells().map(str::trim).find(|cell| !cell.is_empty());
            let cell = CellAt::new(first.unwrap_or_default(), self.row.line);
            self.left_out.summary_cell.get_or_insert(cell);
            self.left_out.summaries.add(self.row.line);
        }
        Ok(true)
    }

    /// Whether a record has the table's width, is filled well enough to be data, and has no label
    /// of a summary.
    fn is_like_row(&self, record: &Record) -> bool {
        let used = record.used_width();
        let is_filled = 2 * used > self.width || used > 1 && record.cells().any(looks_like_data);
        record.len() == self.width && is_filled && !is_labelled(record)
    }

    /// Reads ahead to a row, a header or the end. More records than a summary can have count as rows.
    fn look_ahead(&mut self) -> Result<Following> {
        let mut bytes = 0;
        for at in 0..MAX_SUMMARY_ROWS {
            if at == self.ahead.len() {
                let mut next = Record::default();
                let is_read = self.parser.read(&mut next);
                if !is_read.map_err(|error| describe_parse_error(error, self.text, next.line))? {
                    return Ok(Following::End);
                }
                self.ahead.push_back(next);
            }
            let record = &self.ahead[at];
            bytes += record.text.len();
            if self.header_lengths.contains(&record.text.len())
                && self.names_in(record).eq(&self.header)
            {
                return Ok(Following::Header(at));
            }
            if self.is_like_row(record) || bytes > MAX_SUMMARY_BYTES {
                break;
            }
        }
        Ok(Following::Rows)
    }

    /// Takes a row whose width is not the table's. It fails unless the extra cells are empty, or
    /// the options allow short rows.
    fn check_width(&mut self) -> Result<()> {
        let is_short = self.row.len() < self.width;
        let may_be_short = self.options.csv.truncated_rows == Some(true) || self.options.all_rows;
        let fits = if is_short { may_be_short } else { self.row.used_width() <= self.width };
        if fits {
            return Ok(());
        }
        let is_below_table = is_short && self.look_ahead()? == Following::End;
        let Self { row, width, .. } = &*self;
        let line = row.line;
        let remedy = self.remedy_for_width(is_below_table);
        exec_err!(
            "line {line} of {} has {} {}, but the table has {width} columns: {remedy}",
            self.text.name(),
            row.len(),
            if row.len() == 1 { "cell" } else { "cells" }
        )
    }

    /// What the user can do about a row of the wrong width. It `is_below_table` if it is short and no row follows.
    fn remedy_for_width(&self, is_below_table: bool) -> String {
        let row = &self.row;
        let line = row.line;
        let alone = option_text("csv.skip_lines", &line.to_string());
        let rest = option_text("csv.skip_lines", &format!("{line}-"));
        // Filling with NULLs is not offered for a summary, or for the last line of a file that was cut short,
        // since that would make wrong rows.
        if is_below_table {
            format!(
                "if the table ends above it, give {rest}. If it is data, mend it, or get the whole file"
            )
        } else if row.follows_empty_line || row.len() == 1 {
            format!(
                "if the table ends there, give {rest}, or else leave out that line alone with {alone}"
            )
        } else if row.len() < self.width {
            let fill = option_text("format.truncated_rows", "true");
            format!(
                "mend the line, leave it out with {alone}, or fill such rows with NULLs by {fill}"
            )
        } else if self.header.len() > 1 && row.text.ends_with(&self.header.concat()) {
            "it ends in the header, so files were joined with no line break between them: add one, or put the files in a folder".to_owned()
        } else {
            format!(
                "put quotes around any cell that holds the delimiter, or leave the line out with {alone}"
            )
        }
    }
}

/// Puts in words what is wrong with the record that starts on `line`.
fn describe_parse_error(error: ParseError, text: &DecodedFile, line: u64) -> DataFusionError {
    let name = text.name();
    let as_text = option_text("csv.quoting", "false");
    match error {
        ParseError::Unreadable(error) => text.file.unreadable(&error),
        ParseError::OpenQuote => exec_datafusion_err!(
            "a quote on line {line} of {name} is never closed: close it, or read all quotes as text with {as_text}"
        ),
        ParseError::TooLong => row_too_long_error(
            name,
            line,
            &format!(
                "split it, or if a quote there is never closed, read all quotes as text with {as_text}"
            ),
        ),
    }
}

/// A cell without its padding, and without the quotes that the padding hid from the parser. With `csv.trim`
/// off, the cell stays as it is.
#[inline]
pub(super) fn unpad<'a>(cell: &'a str, options: &Options) -> &'a str {
    let is_bare = |end: Option<&u8>| end.is_none_or(u8::is_ascii_graphic);
    if !options.trim || is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last()) {
        return cell;
    }
    let trimmed = cell.trim();
    let quote = char::from(options.csv.quote);
    match trimmed.strip_prefix(quote).and_then(|inner| inner.strip_suffix(quote)) {
        Some(inner) if !cell.starts_with(quote) => inner.trim(),
        _ => trimmed,
    }
}
