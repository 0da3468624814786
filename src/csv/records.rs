//! Reading the rows of a file's table, for both the survey and the plain copy.
//!
//! The `csv` crate parses the cells. This module passes over the title and blank rows, and notices
//! a quote that is never closed, which that crate accepts in silence.

use std::io::{BufRead, Cursor, Read};

use csv::{Reader, StringRecord};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use encoding_rs::Encoding;

use super::layout::{CsvLayout, is_blank};
use super::options::Options;
use super::text::TextFile;

/// An extra last line that is put after the text. It comes back as a row of its own, unless a quote
/// that is never closed takes it into a cell.
const END_MARKER: &str = "\u{fffe}end";

/// A cursor over the rows of a file, from its header on. It holds one row at a time, and passes over
/// blank rows unless `csv.trim` is off.
pub(super) struct RecordReader<'a, R> {
    file_name: &'a str,
    reader: Reader<R>,
    /// The row that [`Self::advance`] read last.
    pub(super) record: StringRecord,
    /// The lines before the parser's start, which its own line numbers leave out.
    skipped_lines: u64,
    /// Whether any blank row has been passed over.
    pub(super) has_skipped_blanks: bool,
    /// Whether a row of empty cells is kept, as a row of NULLs.
    keeps_blanks: bool,
}

/// Opens a file's table. The first call of [`RecordReader::advance`] reads the row after the title.
pub(super) fn open_records<'a>(
    source: &'a TextFile,
    encoding: &'static Encoding,
    layout: CsvLayout,
    options: &Options,
) -> Result<RecordReader<'a, impl BufRead + use<>>> {
    let end = [&[options.csv.terminator.unwrap_or(b'\n')], END_MARKER.as_bytes()].concat();
    let mut rows = RecordReader {
        file_name: &source.name,
        reader: layout.reader(source.text(encoding)?.chain(Cursor::new(end)), options)?,
        record: StringRecord::new(),
        skipped_lines: layout.skipped_lines as u64,
        has_skipped_blanks: false,
        keeps_blanks: !options.trim,
    };
    for _ in 0..layout.title_rows {
        rows.advance()?;
    }
    Ok(rows)
}

impl<R: BufRead> RecordReader<'_, R> {
    /// Reads the next row into `record`. Returns `false` at the end of the file.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self
            .reader
            .read_record(&mut self.record)
            .map_err(|error| exec_datafusion_err!("cannot read {}: {error}", self.file_name))?
        {
            match self.record.as_slice().strip_suffix(END_MARKER) {
                Some("") => break,
                Some(_) => {
                    return exec_err!(
                        "a quote on line {} of {} is never closed: close it, or name another with format.quote",
                        self.line(),
                        self.file_name
                    );
                }
                None => {}
            }
            // `""` alone is how a NULL is written in a table of one column.
            let is_null = self.record.len() == 1 && self.record.as_slice().is_empty();
            if !is_blank(&self.record) || self.keeps_blanks || is_null {
                return Ok(true);
            }
            self.has_skipped_blanks = true;
        }
        Ok(false)
    }

    /// The line of the file on which the current row starts, counted from 1.
    pub(super) fn line(&self) -> u64 {
        self.record.position().map_or(0, csv::Position::line) + self.skipped_lines
    }
}

/// A cell without its padding, and without the quotes that the padding hid from the parser. With
/// `csv.trim` off, the cell stays as it is.
pub(super) fn unpad<'a>(cell: &'a str, options: &Options) -> &'a str {
    if !options.trim {
        return cell;
    }
    let trimmed = cell.trim();
    let quote = char::from(options.csv.quote);
    match trimmed.strip_prefix(quote).and_then(|inner| inner.strip_suffix(quote)) {
        Some(inner) if !cell.starts_with(quote) => inner.trim(),
        _ => trimmed,
    }
}
