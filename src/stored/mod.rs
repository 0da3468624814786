//! Turns values into bytes and back, so that a saved index loads about as fast as its file is read.
//!
//! The stored form has two parts. The first is the *outline*, in which the values follow one
//! another, little-endian, with no names or padding. An array of numbers that takes 4 KB or more is
//! a *long array*, and leaves only its length and checksum there. The second part is the contents
//! of the long arrays, byte for byte as they lie in memory, so that each is read straight into
//! place on all cores.
//!
//! A type takes part by implementing [`Stored`], which [`stored!`] does for a struct. A [`Writer`]
//! makes the bytes, and a [`Reader`] reads them.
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
pub(crate) const CURRENT_VERSION: u32 = 2;

/// An array of numbers that takes at least this many bytes follows the outline. This is a part of
/// the format.
const LONG_ARRAY_BYTES: usize = 4096;

/// A value that can be written to a saved index, and read back.
pub(crate) trait Stored: Sized {
    /// Appends the value. The writer borrows its long arrays, and does not copy them.
    fn store<'a>(&'a self, to: &mut Writer<'a>);

    /// Reads what [`Stored::store`] wrote. Bytes that do not decode as this type must give an
    /// error, and never a panic. A struct's own invariants, such as that two of its arrays have one
    /// length, are not checked here: the checksums are what catches damage to those.
    fn load(from: &mut Reader) -> LoadResult<Self>;

    /// Appends the items of a `Vec`, after its length. Numbers override this, to be written as one
    /// array.
    fn store_all<'a>(items: &'a [Self], to: &mut Writer<'a>) {
        items.iter().for_each(|item| item.store(to));
    }

    /// Reads the `length` items that [`Stored::store_all`] wrote.
    fn load_all(from: &mut Reader, length: usize) -> LoadResult<Vec<Self>> {
        // Nothing is reserved for `length`, which may be damaged. Every item takes at least a byte,
        // so a length that is too great fails when the outline runs out.
        let mut items = (0..length).map(|_| Self::load(from)).collect::<LoadResult<Vec<_>>>()?;
        items.shrink_to_fit();
        Ok(items)
    }
}
