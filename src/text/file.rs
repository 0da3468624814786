//! A file as UTF-8 text, whatever its compression and its encoding.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::sync::Arc;

use datafusion::common::parsers::CompressionTypeVariant;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::object_store::path::Path;
use datafusion::object_store::{GetResultPayload, ObjectMeta, ObjectStore, ObjectStoreExt};
use encoding_rs::{Decoder, DecoderResult, Encoding};
use futures::TryStreamExt;

use super::compression;
use super::plain_copy::check_room;
use crate::runtime::CancelToken;

/// The size of the buffers that a file is read through.
const BLOCK_BYTES: usize = 1 << 16;
/// The most text that one row may have: a line with any quoted line breaks, or a JSON object.
pub(super) const MAX_ROW_BYTES: usize = 64 << 20;
/// Each time that this many more bytes have been decompressed, the size of the whole text is
/// estimated.
const EXPANSION_CHECK_BYTES: u64 = 16 << 20;
/// Real data seldom grows this many times when it is decompressed. A file that does is read further
/// only if its text would fit in the temporary folder.
const SUSPECT_EXPANSION: f64 = 100.0;

/// An open file that can be read from its start any number of times. Its readers share one position in the
/// file, so only the latest may be used.
pub(super) struct OpenFile {
    pub(super) name: String,
    file: File,
    pub(super) compression: CompressionTypeVariant,
}

impl OpenFile {
    /// Opens an object. One that is not a local file is first downloaded to a temporary file.
    pub(super) async fn open(store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Result<Self> {
        let mut file = match store.get(&object.location).await?.payload {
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
        let mut head = Vec::new();
        file.rewind()?;
        (&file).take(compression::MAGIC_BYTES).read_to_end(&mut head)?;
        if let Some(kind) = compression::binary_format(&head) {
            return exec_err!("{name} is not text, but {kind}");
        }
        Ok(Self { name, file, compression: compression::detect(&head) })
    }

    /// The file's bytes from the start, decompressed.
    pub(super) fn bytes<'a>(&'a self, cancel: &'a CancelToken) -> Result<impl BufRead + use<'a>> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        let inner = FileCompressionType::from(self.compression).convert_read(file)?;
        Ok(BufReader::with_capacity(
            BLOCK_BYTES,
            GuardedReader { file: self, inner, bytes_given: 0, cancel },
        ))
    }

    /// The error for a failure to read this file.
    pub(super) fn unreadable(&self, error: &io::Error) -> DataFusionError {
        exec_datafusion_err!("cannot read {}: {error}", self.name)
    }
}

/// Whether a file starts with an object of JSON, as a `.log` of Zeek's may.
pub(crate) async fn starts_as_json(store: &Arc<dyn ObjectStore>, path: &Path) -> Result<bool> {
    let file = OpenFile::open(store, &store.head(path).await?).await?;
    let mut head = Vec::new();
    file.bytes(&CancelToken::default())?.take(64).read_to_end(&mut head)?;
    Ok(is_json_start(&head))
}

/// Whether text starts with `{"`, perhaps after a byte-order mark or the `[` of an array, and with
/// any white space.
pub(super) fn is_json_start(head: &[u8]) -> bool {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let head = head.strip_prefix(b"[").unwrap_or(head).trim_ascii_start();
    head.strip_prefix(b"{").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""))
}

/// A reader of decompressed bytes. It stops if the work is cancelled, and fails if the file expands
/// to more than there is room for: see [`SUSPECT_EXPANSION`].
struct GuardedReader<'a> {
    file: &'a OpenFile,
    inner: Box<dyn Read + Send>,
    /// How many bytes it has given.
    bytes_given: u64,
    cancel: &'a CancelToken,
}

impl Read for GuardedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.cancel.check();
        let count = self.inner.read(buffer)?;
        let checks_before = self.bytes_given / EXPANSION_CHECK_BYTES;
        self.bytes_given += count as u64;
        if self.bytes_given / EXPANSION_CHECK_BYTES > checks_before {
            let mut file = &self.file.file;
            let expansion = self.bytes_given as f64 / file.stream_position()?.max(1) as f64;
            if expansion > SUSPECT_EXPANSION {
                check_room((expansion * file.metadata()?.len() as f64) as u64)?;
            }
        }
        Ok(count)
    }
}

/// A file that can be read as UTF-8 text, by decoding it from one encoding. Its readers record what
/// they find out about it.
pub(super) struct DecodedFile<'a> {
    pub(super) file: &'a OpenFile,
    encoding: &'static Encoding,
    cancel: &'a CancelToken,
    /// Whether a reader has come to bytes that are not valid in the encoding.
    pub(super) is_malformed: Cell<bool>,
    /// The most text that a reader has given, in bytes.
    pub(super) length: Cell<u64>,
}

impl<'a> DecodedFile<'a> {
    pub(super) fn new(
        file: &'a OpenFile,
        encoding: &'static Encoding,
        cancel: &'a CancelToken,
    ) -> Self {
        Self { file, encoding, cancel, is_malformed: Cell::new(false), length: Cell::new(0) }
    }

    pub(super) fn name(&self) -> &'a str {
        &self.file.name
    }

    /// The text from its start, as UTF-8 with no byte-order mark. It gives all that comes before any
    /// malformed bytes, and then an error.
    pub(super) fn reader(&self) -> Result<impl BufRead + use<'_, 'a>> {
        let decoded = DecodingReader {
            text: self,
            bytes: self.file.bytes(self.cancel)?,
            decoder: Some(self.encoding.new_decoder_with_bom_removal()),
            is_at_malformed_bytes: false,
            bytes_given: 0,
        };
        Ok(BufReader::with_capacity(BLOCK_BYTES, decoded))
    }
}

/// A reader that turns a file's bytes into UTF-8. The buffer of each read must have room for any
/// one character.
struct DecodingReader<'t, 'a, R> {
    text: &'t DecodedFile<'a>,
    bytes: R,
    /// It is `None` once the bytes have ended.
    decoder: Option<Decoder>,
    /// Whether the next bytes are not valid. The text before them is handed out first, and the next
    /// read fails.
    is_at_malformed_bytes: bool,
    bytes_given: u64,
}

impl<R: BufRead> Read for DecodingReader<'_, '_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if self.is_at_malformed_bytes {
                self.text.is_malformed.set(true);
                return Err(io::Error::other(format!(
                    "it is not valid {}",
                    self.text.encoding.name()
                )));
            }
            let Some(decoder) = &mut self.decoder else { return Ok(0) };
            let block = self.bytes.fill_buf()?;
            let is_last = block.is_empty();
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(block, buffer, is_last);
            self.bytes.consume(read);
            match outcome {
                DecoderResult::Malformed(..) => self.is_at_malformed_bytes = true,
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                DecoderResult::OutputFull if written == 0 => {
                    return Err(io::ErrorKind::InvalidInput.into());
                }
                _ => {}
            }
            if written > 0 {
                self.bytes_given += written as u64;
                self.text.length.set(self.text.length.get().max(self.bytes_given));
                return Ok(written);
            }
        }
    }
}

/// The error for a row that starts on some line and is longer than [`MAX_ROW_BYTES`].
pub(super) fn row_too_long_error(name: &str, line: u64, remedy: &str) -> DataFusionError {
    exec_datafusion_err!(
        "the row that starts on line {line} of {name} is longer than {} MB, which is the limit: {remedy}",
        MAX_ROW_BYTES >> 20
    )
}
