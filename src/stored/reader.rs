//! Reading an outline, and the long arrays after it.

use std::fs::File;
use std::{fmt, io};

use bytemuck::Pod;
use rayon::prelude::*;

use super::checksum::{SHARE_BYTES, checksum, combine};
use super::{LONG_BYTES, Stored};

/// Range trees nest deepest, once for each coordinate.
const MAX_DEPTH: usize = 32;

pub(crate) type LoadResult<T> = Result<T, LoadError>;

/// Why bytes are not a value.
#[derive(Debug)]
pub(crate) enum LoadError {
    CutShort,
    Checksum,
    Malformed,
    Io(io::Error),
}

/// Where long arrays are read from.
pub(crate) trait ArraySource: Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

pub(crate) struct Reader<'a> {
    /// The version of the format that the bytes are in.
    version: u32,
    outline: &'a [u8],
    source: &'a dyn ArraySource,
    /// The part of `source` that has not been read.
    rest: std::ops::Range<u64>,
    depth: usize,
}

impl<'a> Reader<'a> {
    /// The value that takes up an outline, and the `rest` of a source, exactly.
    pub(crate) fn whole<T: Stored>(
        version: u32,
        outline: &'a [u8],
        source: &'a dyn ArraySource,
        rest: std::ops::Range<u64>,
    ) -> LoadResult<T> {
        let mut reader = Self { version, outline, source, rest, depth: 0 };
        let value = reader.read()?;
        if reader.outline.is_empty() && reader.rest.is_empty() {
            Ok(value)
        } else {
            Err(LoadError::Malformed)
        }
    }

    /// The version of the format that is being read.
    pub(crate) fn version(&self) -> u32 {
        self.version
    }

    pub(crate) fn read<T: Stored>(&mut self) -> LoadResult<T> {
        T::load(self)
    }

    pub(crate) fn bytes(&mut self, length: usize) -> LoadResult<&'a [u8]> {
        self.outline.split_off(..length).ok_or(LoadError::Malformed)
    }

    pub(crate) fn blob(&mut self) -> LoadResult<&'a [u8]> {
        let length = self.read()?;
        self.bytes(length)
    }

    /// Reads a value that may hold others of its kind.
    pub(crate) fn nested<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> LoadResult<T>,
    ) -> LoadResult<T> {
        self.depth += 1;
        let value = if self.depth > MAX_DEPTH { Err(LoadError::Malformed) } else { read(self) };
        self.depth -= 1;
        value
    }

    pub(super) fn array<T: Pod + Default>(&mut self, length: usize) -> LoadResult<Vec<T>> {
        let bytes = length.checked_mul(size_of::<T>()).ok_or(LoadError::Malformed)?;
        if bytes < LONG_BYTES {
            return Ok(self
                .bytes(bytes)?
                .chunks(size_of::<T>())
                .map(bytemuck::pod_read_unaligned)
                .collect());
        }
        let (expected, start, source) = (self.read::<u32>()?, self.rest.start, self.source);
        self.rest.start = start
            .checked_add(bytes as u64)
            .filter(|&end| end <= self.rest.end)
            .ok_or(LoadError::CutShort)?;
        let mut items = vec![T::default(); length];
        let shares =
            bytemuck::cast_slice_mut::<T, u8>(&mut items).par_chunks_mut(SHARE_BYTES).enumerate();
        let found = combine(shares.map(|(at, share)| {
            source.read_at(share, start + (at * SHARE_BYTES) as u64)?;
            LoadResult::Ok(checksum(share))
        }))?;
        if found == expected { Ok(items) } else { Err(LoadError::Checksum) }
    }
}

impl ArraySource for Vec<u8> {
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
        let (_turn, mut file) = (TURN.lock(), self);
        io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
        io::Read::read_exact(&mut file, buffer)
    }
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Io(error) }
    }
}

/// What is wrong with a file, to follow its name.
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
