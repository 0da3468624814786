//! Finding the encoding of a file, when nothing says what it is.
//!
//! An encoding that the user names comes first, then a byte-order mark, then the zero bytes of UTF-16, and
//! then UTF-8. A file that is none of these is read as Windows-1252, unless it looks like another script,
//! which is an error and not a guess. Most files are UTF-8, so that is tried by the survey itself, and costs
//! no pass of its own.

use std::io::{BufRead, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use datafusion::common::{Result, exec_err};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::file::{DecodedFile, OpenFile};
use super::option_syntax::option_text;
use crate::runtime::CancelToken;

/// To guess a legacy encoding, `chardetng` is given about this many bytes of the lines that are not ASCII.
const EVIDENCE_BYTES: u64 = 1 << 20;

/// How a whole file was decoded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decoding {
    pub(super) encoding: &'static Encoding,
    /// Whether the file is UTF-8 with no byte-order mark, as DataFusion expects.
    pub(super) is_plain_utf_8: bool,
    /// The length of its text as UTF-8.
    pub(super) text_bytes: u64,
}

/// Calls `work`, which reads a whole file, in the encoding that is `given` or else in the file's
/// own.
///
/// If the file was taken for UTF-8 and turns out not to be, `work` is called a second time. Only
/// the notices of the last call are kept.
pub(super) fn read_in_its_encoding<T>(
    file: &OpenFile,
    given: Option<&'static Encoding>,
    cancel: &CancelToken,
    notices: &mut Vec<String>,
    work: impl Fn(&DecodedFile, &mut Vec<String>) -> Result<T>,
) -> Result<(T, Decoding)> {
    let name = &file.name;
    let mut head = Vec::new();
    file.bytes(cancel)?
        .take(1024)
        .read_to_end(&mut head)
        .map_err(|error| file.unreadable(&error))?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return exec_err!("{name} is UTF-32, which cannot be read: save it as UTF-8");
    }
    let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
    let indicated = given.or(marked).or_else(|| unmarked_utf_16(&head));
    let mut encoding = indicated.unwrap_or(UTF_8);
    let mut text = DecodedFile::new(file, encoding, cancel);
    let mut outcome = work(&text, notices);
    if text.is_malformed.get() {
        let line = first_bad_line(&text)?;
        if indicated.is_some() {
            return exec_err!(
                "line {line} of {name} is not valid {}: name the right encoding, as in {}",
                encoding.name(),
                option_text("csv.encoding", "windows-1252")
            );
        }
        notices.clear();
        encoding = legacy_encoding(file, line, cancel, notices)?;
        text = DecodedFile::new(file, encoding, cancel);
        outcome = work(&text, notices);
    }
    let is_plain_utf_8 = marked.is_none() && encoding == UTF_8;
    Ok((outcome?, Decoding { encoding, is_plain_utf_8, text_bytes: text.length.get() }))
}

/// The number of the first line that is malformed, counted from 1.
fn first_bad_line(text: &DecodedFile) -> Result<usize> {
    let mut reader = text.reader()?;
    let mut line = 1;
    while let Ok(block @ [_, ..]) = reader.fill_buf() {
        line += memchr::memchr_iter(b'\n', block).count();
        let length = block.len();
        reader.consume(length);
    }
    Ok(line)
}

/// Chooses the encoding of a file whose line `bad_line` is not UTF-8. The answer is Windows-1252 or an error:
/// it fails if other lines are UTF-8 beyond ASCII, or if the text looks like a script other than Latin.
fn legacy_encoding(
    file: &OpenFile,
    bad_line: usize,
    cancel: &CancelToken,
    notices: &mut Vec<String>,
) -> Result<&'static Encoding> {
    let name = &file.name;
    let mut reader = file.bytes(cancel)?;
    let mut evidence = Vec::new();
    let mut bytes = Vec::new();
    let mut line = 1;
    // A long line is taken in pieces.
    while (&mut reader)
        .take(EVIDENCE_BYTES)
        .read_until(b'\n', &mut bytes)
        .map_err(|error| file.unreadable(&error))?
        > 0
    {
        if !bytes.is_ascii() && str::from_utf8(&bytes).is_ok() {
            return exec_err!(
                "line {line} of {name} is UTF-8 but line {bad_line} is not: mend the file, or name one encoding for all of it, as in {}",
                option_text("csv.encoding", "windows-1252")
            );
        }
        if !bytes.is_ascii() && (evidence.len() as u64) < EVIDENCE_BYTES {
            evidence.extend_from_slice(&bytes);
        }
        line += usize::from(bytes.ends_with(b"\n"));
        bytes.clear();
    }
    evidence.push(b'\n');
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&evidence, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let guessed = guess.decode(&evidence).0;
    let option = option_text("csv.encoding", guess.name());
    // The detector cannot tell Latin code pages apart in a short text, so only another script is an error.
    // Its words show as runs of bytes that are not ASCII.
    let has_words = evidence.windows(3).any(|bytes| bytes.iter().all(|byte| !byte.is_ascii()));
    if has_words && guessed.chars().any(|c| c.is_alphabetic() && c > '\u{2ff}') {
        return exec_err!(
            "line {bad_line} of {name} is not UTF-8, and may be {}: add {option}, or name the right encoding there",
            guess.name()
        );
    }
    if guessed != WINDOWS_1252.decode(&evidence).0 {
        notices.push(format!(
            "{name} is read as windows-1252. If its letters look wrong, try {option}"
        ));
    }
    Ok(WINDOWS_1252)
}

/// Recognizes UTF-16 that has no byte-order mark. In UTF-16, every other byte of a delimiter or a digit is 0,
/// and the side on which the zeros fall gives the byte order.
fn unmarked_utf_16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(first, _)| zeros(first) > head.len() / 8 + 4 * zeros(1 - first))
        .map(|(_, encoding)| encoding)
}
