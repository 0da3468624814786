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
/// Each time that a compressed file has given this much more, its whole size is estimated.
const SWELLING_CHECK_BYTES: u64 = 16 << 20;
/// Real data seldom swells this many times. A file that does is not read on, unless it would fit on the disk.
const SUSPECT_SWELLING: f64 = 100.0;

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
        (&file).take(compression::MARK_BYTES).read_to_end(&mut head)?;
        if let Some(kind) = compression::other_kind(&head) {
            return exec_err!("{name} is not text, but {kind}");
        }
        Ok(Self { name, file, compression: compression::detect(&head) })
    }

    /// The file's bytes from the start, decompressed.
    pub(super) fn bytes<'a>(&'a self, cancel: &'a CancelToken) -> Result<impl BufRead + use<'a>> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        let inner = FileCompressionType::from(self.compression).convert_read(file)?;
        Ok(BufReader::with_capacity(BLOCK_BYTES, Watched { file: self, inner, given: 0, cancel }))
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

pub(super) fn is_json_start(head: &[u8]) -> bool {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let head = head.strip_prefix(b"[").unwrap_or(head).trim_ascii_start();
    head.strip_prefix(b"{").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""))
}

/// Decompressed bytes, which end early if the work is cancelled or the file swells beyond reason.
struct Watched<'a> {
    file: &'a OpenFile,
    inner: Box<dyn Read + Send>,
    /// How many bytes it has given.
    given: u64,
    cancel: &'a CancelToken,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.cancel.check();
        let count = self.inner.read(buffer)?;
        let checks_before = self.given / SWELLING_CHECK_BYTES;
        self.given += count as u64;
        if self.given / SWELLING_CHECK_BYTES > checks_before {
            let mut file = &self.file.file;
            let swelling = self.given as f64 / file.stream_position()?.max(1) as f64;
            if swelling > SUSPECT_SWELLING {
                check_room((swelling * file.metadata()?.len() as f64) as u64)?;
            }
        }
        Ok(count)
    }
}

/// A file, and the encoding to read it in.
pub(super) struct Text<'a> {
    pub(super) file: &'a OpenFile,
    encoding: &'static Encoding,
    cancel: &'a CancelToken,
    /// Whether a reader has come to bytes that are not valid in the encoding.
    pub(super) is_malformed: Cell<bool>,
    /// The most text that a reader has given, in bytes.
    pub(super) length: Cell<u64>,
}

impl<'a> Text<'a> {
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
        let decoded = Decoded {
            text: self,
            bytes: self.file.bytes(self.cancel)?,
            decoder: Some(self.encoding.new_decoder_with_bom_removal()),
            is_at_fault: false,
            given: 0,
        };
        Ok(BufReader::with_capacity(BLOCK_BYTES, decoded))
    }
}

/// Bytes that are being decoded. It must be read with buffers that have room for any character.
struct Decoded<'t, 'a, R> {
    text: &'t Text<'a>,
    bytes: R,
    /// It is `None` once the bytes have ended.
    decoder: Option<Decoder>,
    is_at_fault: bool,
    given: u64,
}

impl<R: BufRead> Read for Decoded<'_, '_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if self.is_at_fault {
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
                DecoderResult::Malformed(..) => self.is_at_fault = true,
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                DecoderResult::OutputFull if written == 0 => {
                    return Err(io::ErrorKind::InvalidInput.into());
                }
                _ => {}
            }
            if written > 0 {
                self.given += written as u64;
                self.text.length.set(self.text.length.get().max(self.given));
                return Ok(written);
            }
        }
    }
}

/// The error for a row that starts on some line and is longer than [`MAX_ROW_BYTES`].
pub(super) fn too_long(name: &str, line: u64, remedy: &str) -> DataFusionError {
    exec_datafusion_err!(
        "the row that starts on line {line} of {name} is longer than {} MB, which is the limit: {remedy}",
        MAX_ROW_BYTES >> 20
    )
}
