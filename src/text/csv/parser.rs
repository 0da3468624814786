//! Splits text into records of cells.
//!
//! `csv_core` does the parsing. This module feeds it, and so can say what that crate does not: the line that
//! a record starts on, whether an empty line came before it, and that a quote is never closed.

use std::io::{self, BufRead};

use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

use crate::text::file::MAX_ROW_BYTES;
use crate::text::options::Options;

/// What divides and encloses the cells of a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Dialect {
    pub(super) delimiter: u8,
    /// Whether a quote at the start of a cell encloses it. If not, it is a character like any other.
    pub(super) has_quoting: bool,
    pub(super) escape: Option<u8>,
}

/// The cells of one line, or of several that quotes join.
#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    /// The cells, end to end.
    pub(super) text: String,
    /// Where in `text` each cell ends.
    ends: Vec<usize>,
    /// The line that it starts on, counted from 1.
    pub(super) line: u64,
    pub(super) follows_empty_line: bool,
}

impl Record {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The cell at a position. It is empty if the record is too short.
    #[inline]
    pub(super) fn cell(&self, at: usize) -> &str {
        let start =
            at.checked_sub(1).and_then(|before| self.ends.get(before)).copied().unwrap_or(0);
        self.ends.get(at).and_then(|&end| self.text.get(start..end)).unwrap_or_default()
    }

    #[inline]
    pub(super) fn cells(&self) -> impl DoubleEndedIterator<Item = &str> + Clone {
        (0..self.len()).map(|at| self.cell(at))
    }

    pub(super) fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
    }

    /// Takes away its cells.
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
    }

    /// Whether every cell is empty or white space.
    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        self.text.trim_start().is_empty()
    }

    /// Its width without the empty cells at its end.
    pub(super) fn used_width(&self) -> usize {
        self.len() - self.cells().rev().take_while(|cell| cell.trim().is_empty()).count()
    }
}

/// Why the text does not give another record.
#[derive(Debug)]
pub(super) enum ParseError {
    Unreadable(io::Error),
    OpenQuote,
    TooLong,
}

impl From<io::Error> for ParseError {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

/// A cursor over the records of some text. It holds one at a time.
pub(super) struct Parser<R> {
    text: R,
    core: Reader,
    comment: Option<u8>,
    /// Whether backslashes were found to escape quotes. Before anything but a quote or another backslash, one is
    /// then text, as in a path.
    keeps_backslashes: bool,
    /// What ends a record, unless line breaks do.
    terminator: Option<u8>,
    /// The buffers that `csv_core` fills: the cells of one record end to end, and where each of
    /// them ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The line that the next byte is on.
    line: u64,
    /// Whether the last byte was a carriage return, which a line feed may complete.
    is_after_return: bool,
}

impl<R: BufRead> Parser<R> {
    pub(super) fn new(text: R, dialect: Dialect, options: &Options) -> Self {
        let csv = &options.csv;
        let core = ReaderBuilder::new()
            .delimiter(dialect.delimiter)
            .quoting(dialect.has_quoting)
            .quote(csv.quote)
            .escape(dialect.escape)
            .terminator(csv.terminator.map_or(Terminator::CRLF, Terminator::Any))
            .build();
        Self {
            text,
            core,
            comment: csv.comment,
            keeps_backslashes: dialect.escape != csv.escape,
            terminator: csv.terminator,
            bytes: vec![0; 1024],
            ends: vec![0; 64],
            line: 1,
            is_after_return: false,
        }
    }

    /// Passes over some lines, whatever they hold.
    pub(super) fn skip_lines(&mut self, count: usize) -> io::Result<()> {
        let end = self.line.saturating_add(count as u64);
        while self.line < end {
            let Some(&byte) = self.text.fill_buf()?.first() else { break };
            self.skip_byte(byte);
        }
        Ok(())
    }

    /// Moves past `byte`, which must be the next one, and returns whether it ends a line.
    fn skip_byte(&mut self, byte: u8) -> bool {
        let ends_line = byte == b'\r' || byte == b'\n' && !self.is_after_return;
        self.line += u64::from(ends_line);
        self.is_after_return = byte == b'\r';
        self.text.consume(1);
        ends_line
    }

    /// Reads the next record. Returns `false` at the end of the text. After an error, `record` has the line.
    pub(super) fn read(&mut self, record: &mut Record) -> Result<bool, ParseError> {
        record.follows_empty_line = false;
        loop {
            let Some(&byte) = self.text.fill_buf()?.first() else { return Ok(false) };
            if Some(byte) == self.comment {
                self.skip_lines(1)?;
            } else if self.terminator.map_or(matches!(byte, b'\r' | b'\n'), |end| byte == end) {
                record.follows_empty_line |= self.skip_byte(byte);
            } else {
                break;
            }
        }
        record.line = self.line;
        let feeds_before = self.core.line();
        let (length, cells) = self.read_cells()?;
        self.line += self.core.line() - feeds_before + u64::from(self.is_after_return);
        record.clear();
        record.text.push_str(str::from_utf8(&self.bytes[..length]).map_err(io::Error::other)?);
        record.ends.extend_from_slice(&self.ends[..cells]);
        Ok(true)
    }

    /// Fills `bytes` and `ends` with a record that has begun, and returns how much of each it takes.
    #[inline]
    fn read_cells(&mut self) -> Result<(usize, usize), ParseError> {
        let last_terminator = [self.terminator.unwrap_or(b'\n')];
        let mut length = 0;
        let mut cells = 0;
        let mut is_escaping = false;
        loop {
            let block = self.text.fill_buf()?;
            // At the end of the text, the parser is given one more terminator. If that does not end the record, a
            // quote is still open.
            let is_at_end = block.is_empty();
            // `csv_core` drops each backslash that it takes for an escape. Where that one turns out to be text, the
            // parser is given a second, which it keeps.
            let adds_backslash = is_escaping && !matches!(block, [b'"' | b'\\', ..]);
            let input = if adds_backslash {
                b"\\"
            } else if is_at_end {
                &last_terminator[..]
            } else if self.keeps_backslashes {
                up_to_backslash(block)
            } else {
                block
            };
            let (outcome, read, written, ended) =
                self.core.read_record(input, &mut self.bytes[length..], &mut self.ends[cells..]);
            self.is_after_return = input[..read].ends_with(b"\r");
            if read > 0 {
                is_escaping = self.keeps_backslashes && input == b"\\" && written == 0;
            }
            self.text.consume(if is_at_end || adds_backslash { 0 } else { read });
            length += written;
            cells += ended;
            match outcome {
                ReadRecordResult::Record | ReadRecordResult::End => return Ok((length, cells)),
                _ if length + size_of::<usize>() * cells >= MAX_ROW_BYTES => {
                    return Err(ParseError::TooLong);
                }
                ReadRecordResult::InputEmpty if is_at_end => return Err(ParseError::OpenQuote),
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => self.bytes.resize(2 * self.bytes.len(), 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
            }
        }
    }
}

/// The next piece of `text`, which is not empty, to give the parser: either one backslash, or some
/// bytes that have none. That way [`Parser::read_cells`] sees what the parser does with each
/// backslash.
fn up_to_backslash(text: &[u8]) -> &[u8] {
    let start = &text[..text.len().min(256)];
    &start[..memchr::memchr(b'\\', start).unwrap_or(start.len()).max(1)]
}
