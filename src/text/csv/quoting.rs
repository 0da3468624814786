//! Tells whether the quotes in a file with tabs or bars enclose cells, or are just text.
//!
//! Many exports use tabs and no quoting. In those, a cell that starts with a quote would swallow every row up
//! to the next one. Such a *stray* quote is on a line that already has all of its cells, and either has text
//! after its closing quote, or is not closed before a next line that has all of its cells too.

use std::io::{self, BufRead, Read};

use super::parser::Record;
use crate::text::file::MAX_ROW_BYTES;

/// What the quotes of one line do.
#[derive(PartialEq)]
enum Quotes {
    /// Each that starts a cell is closed at the end of a cell.
    Closed,
    /// The last of them is not closed on this line.
    Open,
    /// Text follows a closing quote.
    Stray,
}

/// Follows the quotes of a line, which starts within a quoted cell if `is_open`.
fn quotes_of(mut line: &[u8], delimiter: u8, mut is_open: bool) -> Quotes {
    loop {
        if let (false, [b'"', rest @ ..]) = (is_open, line) {
            is_open = true;
            line = rest;
        }
        let Some(found) = memchr::memchr(if is_open { b'"' } else { delimiter }, line) else {
            return if is_open { Quotes::Open } else { Quotes::Closed };
        };
        line = &line[found + 1..];
        match line {
            _ if !is_open => {}
            // Two quotes stand for one.
            [b'"', rest @ ..] => line = rest,
            _ => match line.iter().position(|byte| !b" \r\n".contains(byte)) {
                None => return Quotes::Closed,
                Some(next) if line[next] == delimiter => {
                    is_open = false;
                    line = &line[next + 1..];
                }
                Some(_) => return Quotes::Stray,
            },
        }
    }
}

/// Whether the first line starts with a cell that is properly quoted, as a program that quotes would write it.
pub(super) fn has_quoted_header(head: &[u8], delimiter: u8) -> bool {
    let first = head.split(|&byte| byte == b'\n').next().unwrap_or_default();
    first.starts_with(b"\"") && quotes_of(first, delimiter, false) == Quotes::Closed
}

/// Whether a backslash escapes quotes, as Spark and R write them: the quotes pair up that way, and not without it.
pub(super) fn has_escapes(head: &[u8], delimiter: u8) -> bool {
    let pair_up = |text: &[u8]| {
        let follow = |is_open, line| match quotes_of(line, delimiter, is_open) {
            Quotes::Stray => None,
            quotes => Some(quotes == Quotes::Open),
        };
        text.split(|&byte| byte == b'\n').try_fold(false, follow) == Some(false)
    };
    memchr::memmem::find(head, b"\\\"").is_some()
        && !pair_up(head)
        && pair_up(String::from_utf8_lossy(head).replace("\\\\", "").replace("\\\"", "").as_bytes())
}

/// Whether a quoted cell of `row` may have run on over other rows by mistake. The signs are that
/// each line within the cell has as many cells as a row, or that the first of its two lines has an
/// escaped quote.
pub(super) fn may_hold_rows(row: &Record, delimiter: u8) -> bool {
    let is_full =
        |line: &&str| memchr::memchr_iter(delimiter, line.as_bytes()).count() + 1 == row.len();
    let holds_rows = |cell: &str| match cell.split('\n').collect::<Vec<_>>()[..] {
        [first, _] => first.contains("\\\""),
        [_, ref inner @ .., _] => inner.iter().all(is_full),
        _ => false,
    };
    row.len() > 1 && row.cells().any(holds_rows)
}

/// The first line that has a stray quote, in text whose full lines have `width` cells.
pub(super) fn first_stray_quote(
    mut text: impl BufRead,
    delimiter: u8,
    width: usize,
) -> io::Result<Option<u64>> {
    let mut bytes = Vec::new();
    let mut is_open = false;
    // The number of the previous line that was not empty, if it had all its cells and yet left a quote open.
    let mut suspect = None;
    for line in 1.. {
        bytes.clear();
        let length = (&mut text).take(MAX_ROW_BYTES as u64).read_until(b'\n', &mut bytes)?;
        if length == 0 || length == MAX_ROW_BYTES {
            break;
        }
        if matches!(bytes[..], [b'\n'] | [b'\r', b'\n'])
            || !is_open && memchr::memchr(b'"', &bytes).is_none()
        {
            continue;
        }
        let is_full = memchr::memchr_iter(delimiter, &bytes).count() + 1 == width;
        if is_full && suspect.is_some() {
            break;
        }
        let quotes = quotes_of(&bytes, delimiter, is_open);
        let is_whole_row = is_full && !is_open;
        if is_whole_row && quotes == Quotes::Stray {
            return Ok(Some(line));
        }
        is_open = quotes == Quotes::Open;
        suspect = (is_whole_row && is_open).then_some(line);
    }
    Ok(suspect)
}
