//! Turning a file's bytes into UTF-8 text, when nothing says how they are encoded.
//!
//! An encoding that the user names comes first, then a byte-order mark, then the zero bytes of
//! UTF-16, and then UTF-8. A file that is none of these is read as Windows-1252, unless it looks
//! like another script, which is an error and not a guess.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use datafusion::common::{Result, exec_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::object_store::{GetResultPayload, ObjectMeta, ObjectStore, ObjectStoreExt};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use futures::TryStreamExt;

use super::options::Options;
use crate::runtime::Listener;

/// The size of the buffers that a file is read through.
const BLOCK_BYTES: usize = 1 << 16;
/// To guess a legacy encoding, `chardetng` is given about this many bytes of the lines that are not
/// ASCII.
const EVIDENCE_BYTES: usize = 1 << 20;

/// An open file that can be read from its start any number of times. Its readers share one position
/// in the file, so only the latest may be used.
pub(super) struct TextFile {
    pub(super) name: String,
    file: File,
    compression: FileCompressionType,
}

/// An encoding in which the whole of a file is valid.
pub(super) struct DetectedEncoding {
    pub(super) encoding: &'static Encoding,
    /// Whether the file is UTF-8 with no byte-order mark, as DataFusion expects.
    pub(super) is_plain_utf_8: bool,
}

impl TextFile {
    /// Opens an object. One that is not a local file is first downloaded to a temporary file.
    pub(super) async fn open(
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        compression: FileCompressionType,
    ) -> Result<Self> {
        let file = match store.get(&object.location).await?.payload {
            GetResultPayload::File(file, _) => file,
            GetResultPayload::Stream(mut bytes) => {
                let mut file = tempfile::tempfile()?;
                while let Some(bytes) = bytes.try_next().await? {
                    file.write_all(&bytes)?;
                }
                file
            }
        };
        let name = object.location.filename().unwrap_or_default().to_owned();
        Ok(Self { name, file, compression })
    }

    /// The file's bytes from the start, decompressed.
    fn bytes(&self) -> Result<impl BufRead + use<>> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        Ok(BufReader::with_capacity(BLOCK_BYTES, self.compression.convert_read(file)?))
    }

    /// The file as UTF-8, with no byte-order mark.
    pub(super) fn text(&self, encoding: &'static Encoding) -> Result<impl BufRead + use<>> {
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.encoding(Some(encoding)).bom_override(false).strip_bom(true);
        Ok(BufReader::with_capacity(BLOCK_BYTES, builder.build(self.bytes()?)))
    }

    /// Detects the file's encoding unless `options` name one, and reads the whole file to check it.
    pub(super) fn detect_encoding(&self, options: &Options) -> Result<DetectedEncoding> {
        let mut head = Vec::new();
        self.bytes()?.take(1024).read_to_end(&mut head)?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return exec_err!("{} is UTF-32, which cannot be read: save it as UTF-8", self.name);
        }
        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let indicated = options.encoding.or(marked).or_else(|| unmarked_utf_16(&head));
        let encoding = indicated.unwrap_or(UTF_8);
        match self.first_bad_line(encoding)? {
            None => Ok(DetectedEncoding {
                encoding,
                is_plain_utf_8: marked.is_none() && encoding == UTF_8,
            }),
            Some(line) if indicated.is_none() => Ok(DetectedEncoding {
                encoding: self.legacy_encoding(line, &options.listener)?,
                is_plain_utf_8: false,
            }),
            Some(line) => exec_err!(
                "line {line} of {} is not valid {}: name the right encoding, as in OPTIONS ('csv.encoding' 'windows-1252')",
                self.name,
                encoding.name()
            ),
        }
    }

    /// The number of the first line that is not valid in `encoding`, counted from 1.
    fn first_bad_line(&self, encoding: &'static Encoding) -> Result<Option<usize>> {
        let mut bytes = self.bytes()?;
        let mut decoder = encoding.new_decoder_with_bom_removal();
        let mut text = String::with_capacity(4 * BLOCK_BYTES);
        let mut line = 1;
        loop {
            let block = bytes.fill_buf()?;
            let is_last = block.is_empty();
            text.clear();
            let (outcome, read) =
                decoder.decode_to_string_without_replacement(block, &mut text, is_last);
            line += text.matches('\n').count();
            match outcome {
                DecoderResult::Malformed(..) => return Ok(Some(line)),
                _ if is_last => return Ok(None),
                _ => bytes.consume(read),
            }
        }
    }

    /// Chooses the encoding of a file whose line `bad_line` is not UTF-8. The answer is Windows-1252 or
    /// an error: it fails if other lines are UTF-8 beyond ASCII, or if the text looks like a script
    /// other than Latin.
    fn legacy_encoding(&self, bad_line: usize, listener: &Listener) -> Result<&'static Encoding> {
        let name = &self.name;
        let mut evidence = Vec::new();
        for (line, bytes) in (1..).zip(self.bytes()?.split(b'\n')) {
            let bytes = bytes?;
            if bytes.is_ascii() {
                continue;
            }
            if str::from_utf8(&bytes).is_ok() {
                return exec_err!(
                    "line {line} of {name} is UTF-8 but line {bad_line} is not: mend the file, or name one encoding for all of it, as in OPTIONS ('csv.encoding' 'windows-1252')"
                );
            }
            if evidence.len() < EVIDENCE_BYTES {
                evidence.extend(bytes.into_iter().chain([b'\n']));
            }
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&evidence, true);
        let guess = detector.guess(None, Utf8Detection::Deny);
        let guessed = guess.decode(&evidence).0;
        let option = format!("OPTIONS ('csv.encoding' '{}')", guess.name());
        // The detector cannot tell Latin code pages apart in a short text, so only another script
        // is an error. Its words show as runs of bytes that are not ASCII.
        let has_words = evidence.windows(3).any(|bytes| bytes.iter().all(|byte| !byte.is_ascii()));
        if has_words && guessed.chars().any(|c| c.is_alphabetic() && c > '\u{2ff}') {
            return exec_err!(
                "line {bad_line} of {name} is not UTF-8, and may be {}: add {option}, or name the right encoding there",
                guess.name()
            );
        }
        if guessed != WINDOWS_1252.decode(&evidence).0 {
            listener.notice(&format!(
                "{name} is read as windows-1252. If its letters look wrong, try {option}"
            ));
        }
        Ok(WINDOWS_1252)
    }
}

/// Recognizes UTF-16 that has no byte-order mark. In UTF-16, every other byte of a delimiter or a
/// digit is 0, and the side on which the zeros fall gives the byte order.
fn unmarked_utf_16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(first, _)| zeros(first) > head.len() / 8 + 4 * zeros(1 - first))
        .map(|(_, encoding)| encoding)
}
