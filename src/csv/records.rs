//! The rows of a file.

use std::io::{BufRead, Cursor, Read};

use csv::{Reader, StringRecord};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use encoding_rs::Encoding;

use super::layout::{Layout, is_blank};
use super::options::Options;
use super::text::Source;

/// A last line that is put after the text. A quote that is never closed takes it in.
const END: &str = "\u{fffe}end";

/// The rows of a file that are not empty, from its header on.
pub(super) struct Rows<'a, R> {
    file: &'a str,
    reader: Reader<R>,
    pub(super) record: StringRecord,
    skipped_lines: u64,
    pub(super) has_blanks: bool,
    /// Whether a row of empty cells is one of NULLs.
    keeps_blanks: bool,
}

pub(super) fn rows<'a>(
    source: &'a Source,
    encoding: &'static Encoding,
    layout: Layout,
    options: &Options,
) -> Result<Rows<'a, impl BufRead + use<>>> {
    let end = [&[options.csv.terminator.unwrap_or(b'\n')], END.as_bytes()].concat();
    let mut rows = Rows {
        file: &source.name,
        reader: layout.reader(source.text(encoding)?.chain(Cursor::new(end)), options)?,
        record: StringRecord::new(),
        skipped_lines: layout.skipped_lines as u64,
        has_blanks: false,
        keeps_blanks: !options.trim,
    };
    for _ in 0..layout.title_rows {
        rows.advance()?;
    }
    Ok(rows)
}

impl<R: BufRead> Rows<'_, R> {
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self
            .reader
            .read_record(&mut self.record)
            .map_err(|error| exec_datafusion_err!("cannot read {}: {error}", self.file))?
        {
            match self.record.as_slice().strip_suffix(END) {
                Some("") => break,
                Some(_) => {
                    return exec_err!(
                        "a quote on line {} of {} is never closed: close it, or name another with format.quote",
                        self.line(),
                        self.file
                    );
                }
                None => {}
            }
            // `""` alone is how a NULL is written in a table of one column.
            let is_null = self.record.len() == 1 && self.record.as_slice().is_empty();
            if !is_blank(&self.record) || self.keeps_blanks || is_null {
                return Ok(true);
            }
            self.has_blanks = true;
        }
        Ok(false)
    }

    pub(super) fn line(&self) -> u64 {
        self.record.position().map_or(0, csv::Position::line) + self.skipped_lines
    }
}

/// A cell without its padding, and without the quotes that the padding hid from the parser.
pub(super) fn unpad<'a>(cell: &'a str, options: &Options) -> &'a str {
    let (trimmed, quote) = (cell.trim(), char::from(options.csv.quote));
    let unquoted = trimmed.strip_prefix(quote).and_then(|inner| inner.strip_suffix(quote));
    match unquoted {
        _ if !options.trim => cell,
        Some(inner) if !cell.starts_with(quote) => inner.trim(),
        _ => trimmed,
    }
}
