//! Making an outline.

use std::convert::Infallible;

use rayon::prelude::*;

use super::checksum::{SHARE_BYTES, checksum, combine};
use super::{LONG_BYTES, Stored};

#[derive(Default)]
pub(crate) struct Writer<'a> {
    pub(crate) outline: Vec<u8>,
    /// The long arrays, to be written after the outline in this order.
    pub(crate) arrays: Vec<&'a [u8]>,
    /// Why a value could not be stored, if one could not. The outline is then of no use.
    pub(crate) failure: Option<String>,
}

impl<'a> Writer<'a> {
    pub(crate) fn of(value: &'a impl Stored) -> Self {
        let mut writer = Self::default();
        value.store(&mut writer);
        writer
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.outline.extend(bytes);
    }

    /// Says which of several kinds of value follows.
    pub(crate) fn tag(&mut self, tag: u8) {
        self.outline.push(tag);
    }

    pub(crate) fn length(&mut self, length: usize) {
        self.bytes(&(length as u64).to_le_bytes());
    }

    /// Bytes that stay in the outline however long they are.
    pub(crate) fn blob(&mut self, bytes: &[u8]) {
        self.length(bytes.len());
        self.bytes(bytes);
    }

    /// As a `Vec`.
    pub(crate) fn list<T: Stored>(&mut self, items: &'a [T]) {
        self.length(items.len());
        T::store_all(items, self);
    }

    pub(super) fn array(&mut self, bytes: &'a [u8]) {
        if bytes.len() < LONG_BYTES {
            return self.bytes(bytes);
        }
        let shares = bytes.par_chunks(SHARE_BYTES).map(|share| Ok(checksum(share)));
        let Ok(crc) = combine::<Infallible>(shares);
        self.bytes(&crc.to_le_bytes());
        self.arrays.push(bytes);
    }
}
