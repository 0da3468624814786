//! Gives the stored form of numbers, strings, the standard collections and [`Order`].
//!
//! `docs/saved-indexes.md` lists these forms, and none of them may change.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{LoadError, LoadResult, Reader, Stored, Writer, stored};
use crate::measure::Order;

/// Implements [`Stored`] for types that are written as they lie in memory.
macro_rules! stored_numbers {
    ($($number:ty),+) => {$(
        impl Stored for $number {
            fn store<'a>(&'a self, to: &mut Writer<'a>) {
                to.bytes(bytemuck::bytes_of(self));
            }

            fn load(from: &mut Reader) -> LoadResult<Self> {
                from.bytes(size_of::<Self>()).map(bytemuck::pod_read_unaligned)
            }

            fn store_all<'a>(items: &'a [Self], to: &mut Writer<'a>) {
                to.array(bytemuck::cast_slice(items));
            }

            fn load_all(from: &mut Reader, length: usize) -> LoadResult<Vec<Self>> {
                from.array(length)
            }
        }
    )+};
}
stored_numbers!(u8, u16, u32, u64, i64, i128, f64, [u8; 2]);

/// A size takes 8 bytes on every machine.
impl Stored for usize {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.length(*self);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        from.read::<u64>()?.try_into().map_err(|_| LoadError::Malformed)
    }
}

impl Stored for bool {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.tag(u8::from(*self));
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(from.read::<u8>()? != 0)
    }
}

impl Stored for String {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.blob(self.as_bytes());
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Self::from_utf8(from.blob()?.to_vec()).map_err(|_| LoadError::Malformed)
    }
}

impl<T: Stored> Stored for Vec<T> {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.list(self);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let length = from.read()?;
        from.nested(|from| T::load_all(from, length))
    }
}

impl<T: Stored> Stored for Option<T> {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.tag(u8::from(self.is_some()));
        if let Some(value) = self {
            value.store(to);
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let is_some: bool = from.read()?;
        if is_some { Ok(Some(from.read()?)) } else { Ok(None) }
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        self.0.store(to);
        self.1.store(to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok((from.read()?, from.read()?))
    }
}

/// A map is stored as the list of its pairs.
impl<K: Stored + Ord, V: Stored> Stored for BTreeMap<K, V> {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.length(self.len());
        for (key, value) in self {
            key.store(to);
            value.store(to);
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        from.read::<Vec<(K, V)>>().map(Self::from_iter)
    }
}

impl Stored for Order {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.bytes(&self.alpha().to_le_bytes());
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Self::new(from.read()?).ok_or(LoadError::Malformed)
    }
}

stored! {
    Range<T> {
        1 => start: T,
        2 => end: T,
    }
}
