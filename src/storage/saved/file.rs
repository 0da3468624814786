//! The frame of a saved index: its mark, its version, and its two checked sections.
//!
//! ```text
//! mark, version, checksum | length, checksum, header | length, checksum, outline | long arrays
//! ```
//!
//! The *mark* is the magic number that every saved index starts with. The *outline* and the *long
//! arrays* are the two parts in which [`crate::stored`] writes the body: its small values, and its
//! large arrays of numbers.
//!
//! Reading the frame tells a damaged index, which may be replaced, from a file that is not ours or is
//! too new, which must be left alone.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::Path;

use super::Body;
use super::header::Header;
use crate::stored::{ArraySource, CURRENT_VERSION, LoadError, LoadResult, Reader, Writer};

/// The bytes before each section: its length in 8, and its checksum in 4.
const SECTION_PREFIX_BYTES: u64 = 12;
const MARK: &[u8; 8] = b"\x89ENTROPY";
/// The length of the *preface*: the mark, the version and a checksum of both. These keep their places
/// in every version.
const PREFACE_BYTES: usize = 16;

/// Why a path does not give an index.
#[derive(Debug)]
pub(crate) enum Unusable {
    /// Nothing is there.
    Missing,
    /// It is not a file, or does not start with the mark.
    Foreign,
    /// It is in a later version of the format than this release reads. The number is that version.
    Newer(u32),
    /// Its colors cannot be given the type that the table's have.
    OtherColors,
    /// It is damaged, or the system could not read it.
    Unreadable(LoadError),
}

impl Unusable {
    /// Whether saving there would lose nothing but an index that is of no use.
    pub(super) fn is_replaceable(&self) -> bool {
        !matches!(self, Self::Foreign | Self::Newer(_) | Self::Unreadable(LoadError::Io(_)))
    }
}

impl<F: Into<LoadError>> From<F> for Unusable {
    fn from(error: F) -> Self {
        Self::Unreadable(error.into())
    }
}

/// Says what is wrong with a file, in words that follow its path in a message, such as "is missing".
impl fmt::Display for Unusable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => f.write_str("is missing"),
            Self::Foreign => f.write_str("is not a saved index"),
            Self::Newer(version) => {
                write!(f, "is in format {version}, which takes a newer release than this one")
            }
            Self::OtherColors => f.write_str("was built from colors of another type"),
            Self::Unreadable(error) => error.fmt(f),
        }
    }
}

/// A file whose header has been read.
pub(crate) struct SavedFile<A = File> {
    source: A,
    /// The version of the format that it is in.
    version: u32,
    /// The bytes of the file that follow the header.
    rest: std::ops::Range<u64>,
    pub(crate) header: Header,
}

/// The first [`PREFACE_BYTES`] of a file whose format has the given `version`.
fn preface(version: u32) -> Vec<u8> {
    let marked = [&MARK[..], &version.to_le_bytes()].concat();
    [&marked[..], &crc32fast::hash(&marked).to_le_bytes()].concat()
}

/// Reads the section at the start of `rest`, checks it, and moves `rest` past it.
fn read_section(
    version: u32,
    source: &impl ArraySource,
    rest: &mut std::ops::Range<u64>,
) -> LoadResult<Vec<u8>> {
    let mut take = |length: u64| {
        let start = rest.start;
        rest.start =
            start.checked_add(length).filter(|&end| end <= rest.end).ok_or(LoadError::CutShort)?;
        let mut bytes = vec![0; length as usize];
        source.read_at(&mut bytes, start).map(|()| bytes).map_err(LoadError::from)
    };
    let (length, checksum) =
        Reader::whole::<(u64, u32)>(version, &take(SECTION_PREFIX_BYTES)?, source, 0..0)?;
    let bytes = take(length)?;
    if crc32fast::hash(&bytes) == checksum { Ok(bytes) } else { Err(LoadError::Checksum) }
}

impl SavedFile {
    /// Opens a file, and reads as far as the end of its header.
    pub(crate) fn open(path: &Path) -> Result<Self, Unusable> {
        // Opening a pipe would wait for a writer.
        match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Unusable::Missing),
            Ok(metadata) if !metadata.is_file() => return Err(Unusable::Foreign),
            _ => {}
        }
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Self::read(file, length)
    }
}

impl<A: ArraySource> SavedFile<A> {
    /// As [`SavedFile::open`], from any source of `length` bytes.
    pub(crate) fn read(source: A, length: u64) -> Result<Self, Unusable> {
        let mut start = vec![0; PREFACE_BYTES.min(length as usize)];
        source.read_at(&mut start, 0)?;
        let mut version = [0; 4];
        start.strip_prefix(MARK).ok_or(Unusable::Foreign)?.read_exact(&mut version)?;
        match u32::from_le_bytes(version) {
            version if start != preface(version) => Err(LoadError::Checksum.into()),
            version @ 1..=CURRENT_VERSION => {
                let mut rest = PREFACE_BYTES as u64..length;
                let outline = read_section(version, &source, &mut rest)?;
                let header = Reader::whole(version, &outline, &source, 0..0)?;
                Ok(Self { source, version, rest, header })
            }
            version => Err(Unusable::Newer(version)),
        }
    }

    /// Reads all that follows the header.
    pub(super) fn body(&self) -> LoadResult<Body> {
        let mut rest = self.rest.clone();
        let outline = read_section(self.version, &self.source, &mut rest)?;
        Reader::whole(self.version, &outline, &self.source, rest)
    }
}

/// Writes a whole file in the current version of the format. `check_cancelled` is called between arrays.
pub(super) fn write(
    header: &Header,
    body: &Writer,
    to: impl Write,
    check_cancelled: impl Fn(),
) -> io::Result<()> {
    if cfg!(target_endian = "big") {
        return Err(io::Error::other("saved indexes are for little-endian machines"));
    }
    let header = Writer::of(header);
    let mut to = BufWriter::with_capacity(1 << 20, to);
    if let Some(failure) = header.failure.as_ref().or(body.failure.as_ref()) {
        return Err(io::Error::other(failure.clone()));
    }
    to.write_all(&preface(CURRENT_VERSION))?;
    for outline in [&header.outline, &body.outline] {
        to.write_all(&(outline.len() as u64).to_le_bytes())?;
        to.write_all(&crc32fast::hash(outline).to_le_bytes())?;
        to.write_all(outline)?;
    }
    for array in &body.arrays {
        check_cancelled();
        to.write_all(array)?;
    }
    to.flush()
}
