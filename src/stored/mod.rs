//! Values as bytes, for saved indexes.
//!
//! Values go into an outline one after another, little-endian, with no names or padding. A long
//! array of numbers leaves only its length and checksum there, and follows the outline as it lies
//! in memory, so that it is read straight into place on all cores.
//!
//! What is written here is a format that every later release reads: see `docs/saved-indexes.md`.

mod checksum;
mod fields;
mod reader;
mod values;
mod writer;

pub(crate) use self::fields::{counts_from_one, stored};
pub(crate) use self::reader::{ArraySource, LoadError, LoadResult, Reader};
pub(crate) use self::writer::Writer;

/// The version of the format that this release writes. It reads every version from 1 to this one.
pub(crate) const CURRENT_VERSION: u32 = 1;

/// An array of at least this many bytes follows the outline.
const LONG_BYTES: usize = 4096;

pub(crate) trait Stored: Sized {
    fn store<'a>(&'a self, to: &mut Writer<'a>);

    fn load(from: &mut Reader) -> LoadResult<Self>;

    /// The items of a `Vec`, after its length.
    fn store_all<'a>(items: &'a [Self], to: &mut Writer<'a>) {
        items.iter().for_each(|item| item.store(to));
    }

    fn load_all(from: &mut Reader, length: usize) -> LoadResult<Vec<Self>> {
        // Every item takes a byte, so a wrong length ends with the outline.
        let mut items = (0..length).map(|_| Self::load(from)).collect::<LoadResult<Vec<_>>>()?;
        items.shrink_to_fit();
        Ok(items)
    }
}
