//! Reads a value back from an outline and the long arrays after it.
//!
//! The bytes may be damaged, so each length is checked against what is left before anything is
//! allocated for it, and each long array against its checksum. The outline's own checksum is the
//! caller's to check.

use std::fs::File;
use std::ops::Range;
use std::{fmt, io};

use bytemuck::Pod;
use rayon::prelude::*;

use super::checksum::{CHUNK_BYTES, checksum, combine};
use super::{LONG_ARRAY_BYTES, Stored};

/// The deepest that lists may nest, so that damaged bytes cannot overflow the stack. In a sound
/// file range trees nest deepest, once for each coordinate.
const MAX_DEPTH: usize = 32;

pub(crate) type LoadResult<T> = Result<T, LoadError>;

/// Why bytes could not be read as a value.
#[derive(Debug)]
pub(crate) enum LoadError {
    /// The source ends too soon.
    CutShort,
    /// Some bytes do not match their checksum.
    Checksum,
    /// The bytes are not a value of the expected type, or some are left over.
    Malformed,
    /// The source could not be read.
    Io(io::Error),
}

/// A file or a buffer that long arrays are read from, by many threads at once.
pub(crate) trait ArraySource: Sync {
    /// Fills all of `buffer` with the bytes from `offset` on, or fails.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

/// A position in an outline, and another in the long arrays that follow it.
///
/// Both only move forward, so values must be read in the order in which they were written. Each
/// long array is read once, straight into the `Vec` that will own it.
pub(crate) struct Reader<'a> {
    /// The version of the format that the bytes are in.
    version: u32,
    /// The part of the outline that has not been read.
    outline: &'a [u8],
    source: &'a dyn ArraySource,
    /// The part of `source` that has not been read.
    unread_arrays: Range<u64>,
    /// How many calls of [`Reader::nested`] are under way.
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Reads one value, which must use up all of `outline`, and all of the range `unread_arrays` of
    /// `source`.
    pub(crate) fn whole<T: Stored>(
        version: u32,
        outline: &'a [u8],
        source: &'a dyn ArraySource,
        unread_arrays: Range<u64>,
    ) -> LoadResult<T> {
        let mut reader = Self { version, outline, source, unread_arrays, depth: 0 };
        let value = reader.read()?;
        if reader.outline.is_empty() && reader.unread_arrays.is_empty() {
            Ok(value)
        } else {
            Err(LoadError::Malformed)
        }
    }

    /// The version of the format that is being read.
    pub(crate) fn version(&self) -> u32 {
        self.version
    }

    /// Reads the next value.
    pub(crate) fn read<T: Stored>(&mut self) -> LoadResult<T> {
        T::load(self)
    }

    /// Takes the next `length` bytes of the outline.
    pub(crate) fn bytes(&mut self, length: usize) -> LoadResult<&'a [u8]> {
        self.outline.split_off(..length).ok_or(LoadError::Malformed)
    }

    /// Reads what [`Writer::blob`](super::Writer::blob) wrote.
    pub(crate) fn blob(&mut self) -> LoadResult<&'a [u8]> {
        let length = self.read()?;
        self.bytes(length)
    }

    /// Reads a value that may hold others of its kind, and fails if they nest too deep.
    pub(crate) fn nested<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> LoadResult<T>,
    ) -> LoadResult<T> {
        self.depth += 1;
        let value = if self.depth > MAX_DEPTH { Err(LoadError::Malformed) } else { read(self) };
        self.depth -= 1;
        value
    }

    /// Reads an array of `length` numbers, from the outline if it is short, or else from the
    /// source.
    pub(super) fn array<T: Pod + Default>(&mut self, length: usize) -> LoadResult<Vec<T>> {
        let bytes = length.checked_mul(size_of::<T>()).ok_or(LoadError::Malformed)?;
        if bytes < LONG_ARRAY_BYTES {
            let items = self.bytes(bytes)?.chunks(size_of::<T>());
            return Ok(items.map(bytemuck::pod_read_unaligned).collect());
        }
        let expected: u32 = self.read()?;
        let start = self.unread_arrays.start;
        match start.checked_add(bytes as u64) {
            Some(end) if end <= self.unread_arrays.end => self.unread_arrays.start = end,
            _ => return Err(LoadError::CutShort),
        }
        let mut items = vec![T::default(); length];
        let found = read_and_checksum(self.source, bytemuck::cast_slice_mut(&mut items), start)?;
        if found == expected { Ok(items) } else { Err(LoadError::Checksum) }
    }
}

/// Fills `buffer` with the bytes of `source` from `start` on, on all cores, and returns their
/// CRC-32.
fn read_and_checksum(source: &dyn ArraySource, buffer: &mut [u8], start: u64) -> LoadResult<u32> {
    combine(buffer.par_chunks_mut(CHUNK_BYTES).enumerate().map(|(at, chunk)| {
        source.read_at(chunk, start + (at * CHUNK_BYTES) as u64)?;
        Ok(checksum(chunk))
    }))
}

impl ArraySource for Vec<u8> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.as_slice().read_at(buffer, offset)
    }
}

impl ArraySource for &[u8] {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        io::Read::read_exact(&mut self.get(offset as usize..).unwrap_or_default(), buffer)
    }
}

impl ArraySource for File {
    #[cfg(unix)]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    /// Threads share the file's position here, so they take turns.
    #[cfg(not(unix))]
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _turn = TURN.lock();
        let mut file = self;
        io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
        io::Read::read_exact(&mut file, buffer)
    }
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Io(error) }
    }
}

/// Says what is wrong with a file, in words that follow the file's name.
impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutShort => f.write_str("is cut short"),
            Self::Checksum => f.write_str("is damaged: a checksum does not match"),
            Self::Malformed => f.write_str("is damaged: its parts do not fit together"),
            Self::Io(error) => write!(f, "cannot be read: {error}"),
        }
    }
}
