//! Turns a value into an outline and a list of long arrays, without copying the arrays.
//!
//! The [`Writer`] does no input or output itself. Its caller puts the two in a file or a message.

use std::convert::Infallible;

use rayon::prelude::*;

use super::checksum::{CHUNK_BYTES, checksum, combine};
use super::{LONG_ARRAY_BYTES, Stored};

/// The stored form of the values that have been appended so far.
///
/// It owns the outline and borrows the long arrays, each of which it reads once, for its checksum.
#[derive(Default)]
pub(crate) struct Writer<'a> {
    /// Everything but the contents of the long arrays.
    pub(crate) outline: Vec<u8>,
    /// The long arrays, to be written after the outline in this order.
    pub(crate) arrays: Vec<&'a [u8]>,
    /// Why a value could not be stored, if one could not. The outline is then of no use.
    pub(crate) failure: Option<String>,
}

impl<'a> Writer<'a> {
    /// Returns the stored form of one value. The caller must check [`Writer::failure`].
    pub(crate) fn of(value: &'a impl Stored) -> Self {
        let mut writer = Self::default();
        value.store(&mut writer);
        writer
    }

    /// Appends bytes as they are, so the reader must know how many there are.
    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.outline.extend(bytes);
    }

    /// Appends a byte that says which of several kinds of value follows.
    pub(crate) fn tag(&mut self, tag: u8) {
        self.outline.push(tag);
    }

    /// Appends a length or any other size, in 8 bytes.
    pub(crate) fn length(&mut self, length: usize) {
        self.bytes(&(length as u64).to_le_bytes());
    }

    /// Appends a length and that many bytes, which stay in the outline however many they are.
    pub(crate) fn blob(&mut self, bytes: &[u8]) {
        self.length(bytes.len());
        self.bytes(bytes);
    }

    /// Appends a slice, to be read back as a `Vec`.
    pub(crate) fn list<T: Stored>(&mut self, items: &'a [T]) {
        self.length(items.len());
        T::store_all(items, self);
    }

    /// Appends the bytes of an array of numbers. A long one leaves only its checksum in the
    /// outline.
    pub(super) fn array(&mut self, bytes: &'a [u8]) {
        if bytes.len() < LONG_ARRAY_BYTES {
            return self.bytes(bytes);
        }
        let chunks = bytes.par_chunks(CHUNK_BYTES).map(|chunk| Ok(checksum(chunk)));
        let Ok(crc) = combine::<Infallible>(chunks);
        self.bytes(&crc.to_le_bytes());
        self.arrays.push(bytes);
    }
}
