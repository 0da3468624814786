//! Cuts JSON text into its outermost objects, which are the rows, and holds one of them at a time.
//!
//! It follows only strings and brackets. That is enough to find where a row ends, and to refuse one that is too
//! long or too deep before anything is made of it.

use std::io::BufRead;

use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::value::{Value, parse};
use crate::text::file::{DecodedFile, MAX_ROW_BYTES, row_too_long_error};

/// The most objects and arrays that may lie one within another, a row's own among them.
const MAX_DEPTH: usize = 127;

/// A cursor over the rows of a file.
pub(super) struct Objects<'a, R> {
    text: &'a DecodedFile<'a>,
    reader: R,
    /// The text of the current row.
    bytes: Vec<u8>,
    /// The line that the next byte is on.
    line: u64,
    /// The line that the last row ended on.
    last_line: u64,
    is_in_array: bool,
    /// Whether each row so far has had one line to itself.
    pub(super) is_one_per_line: bool,
}

pub(super) fn open_objects<'a>(
    text: &'a DecodedFile<'a>,
) -> Result<Objects<'a, impl BufRead + use<'a>>> {
    let reader = text.reader()?;
    Ok(Objects {
        text,
        reader,
        bytes: Vec::new(),
        line: 1,
        last_line: 0,
        is_in_array: false,
        is_one_per_line: true,
    })
}

impl<R: BufRead> Objects<'_, R> {
    /// The next row and the line that it starts on, or `None` at the end of the file.
    pub(super) fn next(&mut self) -> Result<Option<(Value<'_>, u64)>> {
        if !self.find_start()? {
            return Ok(None);
        }
        let line = self.line;
        self.read_object()?;
        self.is_one_per_line &= line > self.last_line && line == self.line;
        self.last_line = self.line;
        let name = self.text.name();
        let row = str::from_utf8(&self.bytes).map_err(|error| error.valid_up_to()).and_then(parse);
        row.map(|row| Some((row, line))).map_err(|at| {
            let line = line + memchr::memchr_iter(b'\n', &self.bytes[..at]).count() as u64;
            let near = String::from_utf8_lossy(&self.bytes[at..self.bytes.len().min(at + 20)]);
            let near = near.lines().next().unwrap_or_default();
            exec_datafusion_err!(
                "line {line} of {name} is not valid JSON, at `{near}`: mend it there"
            )
        })
    }

    /// Passes over all that stands between rows, and returns whether another follows.
    fn find_start(&mut self) -> Result<bool> {
        let name = self.text.name();
        loop {
            let next =
                self.reader.fill_buf().map_err(|error| self.text.file.unreadable(&error))?.first();
            match (next, self.is_in_array) {
                (Some(b'{'), _) => return Ok(true),
                (None, false) => return Ok(false),
                (None, true) => {
                    return exec_err!(
                        "{name} ends before its array does, so it was cut short: get the whole file"
                    );
                }
                (Some(b'\n'), _) => self.line += 1,
                (Some(b' ' | b'\t' | b'\r'), _) => {}
                (Some(b'['), false) | (Some(b']'), true) => {
                    self.is_in_array = !self.is_in_array;
                    self.is_one_per_line = false;
                }
                // `ef bb bf` is a byte-order mark, which each file that was joined may have had.
                (Some(b',' | 0xef | 0xbb | 0xbf), _) => self.is_one_per_line = false,
                (Some(_), _) => {
                    return exec_err!(
                        "line {} of {name} has something other than an object where a row should start: save one object for each row, on lines of their own or in one array",
                        self.line
                    );
                }
            }
            self.reader.consume(1);
        }
    }

    /// Copies an object to `bytes`, up to the bracket that closes it.
    fn read_object(&mut self) -> Result<()> {
        let name = self.text.name();
        let first_line = self.line;
        self.bytes.clear();
        let mut depth = 0;
        let mut is_in_string = false;
        let mut is_escaped = false;
        loop {
            let block =
                self.reader.fill_buf().map_err(|error| self.text.file.unreadable(&error))?;
            if block.is_empty() {
                return exec_err!(
                    "the object that starts on line {first_line} of {name} is never closed: mend it, or get the whole file"
                );
            }
            let mut length = 0;
            for &byte in block {
                length += 1;
                match byte {
                    // A string may not hold a line break. The object is ended here, for the parser to report that.
                    b'\n' if is_in_string => depth = 0,
                    _ if is_escaped => is_escaped = false,
                    b'"' => is_in_string = !is_in_string,
                    _ if is_in_string => is_escaped = byte == b'\\',
                    b'\n' => self.line += 1,
                    b'{' | b'[' => depth += 1,
                    b'}' | b']' => depth -= 1,
                    _ => {}
                }
                if depth == 0 || depth > MAX_DEPTH {
                    break;
                }
            }
            self.bytes.extend_from_slice(&block[..length]);
            self.reader.consume(length);
            if depth > MAX_DEPTH {
                return exec_err!(
                    "line {} of {name} is nested over {MAX_DEPTH} deep, which is the limit: flatten it",
                    self.line
                );
            }
            if self.bytes.len() > MAX_ROW_BYTES {
                return Err(row_too_long_error(
                    name,
                    first_line,
                    "save its parts as rows, one object a line or in one array",
                ));
            }
            if depth == 0 {
                return Ok(());
            }
        }
    }
}
