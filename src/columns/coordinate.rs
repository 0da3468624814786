//! One coordinate column, between its values and their ranks.
//!
//! A [`CoordinateBuilder`] gathers the column as keys, and sorts them into a [`Coordinate`]. Both are
//! traits only to hide the width of the keys, which depends on the column's type.

use std::fmt::Debug;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, i256};
use datafusion::common::{Result, internal_err};
use rayon::prelude::*;

use super::digest::mix;
use super::encoding::{plain, plain_type};
use super::keys::{Key, KeyKind};
use super::sorted_keys::SortedKeys;
use crate::index::{Span, heap_bytes};
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// A column's values in ascending order. A value's rank is its position in that order. Equal values
/// have neighboring ranks, and NULLs rank after all values.
pub(crate) trait Coordinate: Debug + Send + Sync {
    /// The type of the values, with no encoding.
    fn data_type(&self) -> &DataType;

    /// The number of values that are not NULL.
    fn len(&self) -> u32;

    /// For each of `bounds`, the number of values below it, and also equal to it if `inclusive`. The
    /// bounds must be of a type that has the same keys as this column's.
    fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>>;

    /// The value at each of `ranks`, which must be below [`Self::len`].
    fn values(&self, ranks: &[u32]) -> Result<ArrayRef>;

    /// The ranks that have the same value as `rank`, which must be below [`Self::len`].
    fn ties(&self, rank: u32) -> Span;

    fn bytes(&self) -> usize;

    /// Writes the type and then the keys, for a saved index.
    fn store<'a>(&'a self, to: &mut Writer<'a>);
}

/// A coordinate column that is being read, with its rows in the order in which they came.
pub(crate) trait CoordinateBuilder: Send {
    /// Adds rows after those that it has.
    fn push(&mut self, column: &ArrayRef) -> Result<()>;

    fn bytes(&self) -> usize;

    /// Folds each row's value, or its being NULL, into that row's digest.
    fn digest(&self, digests: &mut [u64]);

    /// Sorts on all cores. Returns the coordinate, and the row that is at each rank.
    fn sort(self: Box<Self>) -> (Box<dyn Coordinate>, Vec<u32>);
}

/// An empty builder for a column of this type.
pub(crate) fn coordinate_builder(data_type: &DataType) -> Result<Box<dyn CoordinateBuilder>> {
    fn of<K: Key>(data_type: &DataType) -> Box<dyn CoordinateBuilder> {
        Box::new(UnsortedCoordinate::<K> {
            data_type: data_type.clone(),
            keys: Vec::new(),
            null_rows: Vec::new(),
        })
    }
    let data_type = plain_type(data_type);
    match KeyKind::of(data_type) {
        Some(KeyKind::I64) => Ok(of::<i64>(data_type)),
        Some(KeyKind::I128) => Ok(of::<i128>(data_type)),
        Some(KeyKind::I256) => Ok(of::<i256>(data_type)),
        None => internal_err!("{data_type} is not a coordinate type"),
    }
}

/// The [`CoordinateBuilder`] for keys of type `K`. It takes one key per row, and 4 bytes more for
/// each NULL.
struct UnsortedCoordinate<K> {
    data_type: DataType,
    /// One key for every row, NULL or not.
    keys: Vec<K>,
    /// The rows that are NULL, in ascending order.
    null_rows: Vec<u32>,
}

impl<K: Key> CoordinateBuilder for UnsortedCoordinate<K> {
    fn push(&mut self, column: &ArrayRef) -> Result<()> {
        let column = plain(column)?;
        let first_row = self.keys.len();
        if let Some(nulls) = column.nulls() {
            self.null_rows
                .extend((!nulls.inner()).set_indices().map(|row| (first_row + row) as u32));
        }
        self.keys.extend(K::encode(&column)?);
        Ok(())
    }

    fn bytes(&self) -> usize {
        heap_bytes(&self.keys) + heap_bytes(&self.null_rows)
    }

    fn digest(&self, digests: &mut [u64]) {
        let mut nulls = self.null_rows.iter().peekable();
        for ((row, key), digest) in (0..).zip(&self.keys).zip(digests) {
            *digest = if nulls.next_if_eq(&&row).is_some() {
                mix(*digest, 0)
            } else {
                key.digest(mix(*digest, 1))
            };
        }
    }

    fn sort(self: Box<Self>) -> (Box<dyn Coordinate>, Vec<u32>) {
        let Self { data_type, keys, null_rows } = *self;
        let mut order = Vec::with_capacity(keys.len());
        let mut pairs: Vec<(K, u32)> =
            keys.into_par_iter().enumerate().map(|(row, key)| (key, row as u32)).collect();
        if !null_rows.is_empty() {
            let mut nulls = null_rows.iter().peekable();
            pairs.retain(|(_, row)| nulls.next_if_eq(&row).is_none());
        }
        pairs.par_sort_unstable_by_key(|&(key, _)| key);
        order.par_extend(pairs.par_iter().map(|&(_, row)| row));
        order.extend(null_rows);
        let sorted = SortedKeys::new(pairs.par_iter().map(|&(key, _)| key).collect());
        (Box::new(SortedCoordinate { data_type, sorted }), order)
    }
}

/// The [`Coordinate`] for keys of type `K`. It has a key for each row that is not NULL, and finds
/// the rank of a bound among `n` of them in O(log n) time.
#[derive(Debug)]
struct SortedCoordinate<K> {
    data_type: DataType,
    sorted: SortedKeys<K>,
}

impl<K: Key> Coordinate for SortedCoordinate<K> {
    fn data_type(&self) -> &DataType {
        &self.data_type
    }

    fn len(&self) -> u32 {
        self.sorted.keys().len() as u32
    }

    fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>> {
        Ok(self.sorted.ranks(&K::encode(bounds)?, inclusive))
    }

    fn values(&self, ranks: &[u32]) -> Result<ArrayRef> {
        K::decode(
            ranks.iter().map(|&rank| self.sorted.keys()[rank as usize]).collect(),
            &self.data_type,
        )
    }

    fn ties(&self, rank: u32) -> Span {
        let keys = self.sorted.keys();
        let at = rank as usize;
        // A side needs a search only if the neighbor on that side has the same key.
        let edge = |neighbor: Option<&K>, is_end: bool| match neighbor {
            Some(key) if *key == keys[at] => self.sorted.ranks(&[*key], is_end)[0],
            _ => rank + u32::from(is_end),
        };
        Span::new(edge(keys[..at].last(), false), edge(keys.get(at + 1), true))
    }

    fn bytes(&self) -> usize {
        self.sorted.bytes()
    }

    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        self.data_type.store(to);
        self.sorted.store(to);
    }
}

impl Stored for Box<dyn Coordinate> {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        Coordinate::store(&**self, to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let data_type = from.read()?;
        Ok(match KeyKind::of(&data_type).ok_or(LoadError::Malformed)? {
            KeyKind::I64 => Box::new(SortedCoordinate::<i64> { data_type, sorted: from.read()? }),
            KeyKind::I128 => Box::new(SortedCoordinate::<i128> { data_type, sorted: from.read()? }),
            KeyKind::I256 => Box::new(SortedCoordinate::<i256> { data_type, sorted: from.read()? }),
        })
    }
}
