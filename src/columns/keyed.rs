//! A coordinate whose values each have a [`Key`], which is every kind but text.
//!
//! The key of every row is kept, in ascending order, so a rank is a place among the keys.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::coordinate::{Coordinate, CoordinateBuilder};
use super::digest::mix;
use super::encoding::plain;
use super::keys::Key;
use super::sorted_keys::SortedKeys;
use crate::index::{Span, farthest_passing, heap_bytes};
use crate::stored::{Stored, Writer};

/// The [`CoordinateBuilder`] for keys of type `K`. It takes one key per row, and 4 bytes more for
/// each NULL.
pub(super) struct KeyedBuilder<K> {
    data_type: DataType,
    /// One key for every row, NULL or not.
    keys: Vec<K>,
    /// The rows that are NULL, in ascending order.
    null_rows: Vec<u32>,
}

impl<K> KeyedBuilder<K> {
    pub(super) fn new(data_type: &DataType) -> Self {
        Self { data_type: data_type.clone(), keys: Vec::new(), null_rows: Vec::new() }
    }
}

impl<K: Key> CoordinateBuilder for KeyedBuilder<K> {
    fn reserve(&mut self, rows: usize) {
        self.keys.reserve_exact(rows);
    }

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

    fn sort(self: Box<Self>, labels: Option<&[u32]>) -> Result<(Box<dyn Coordinate>, Vec<u32>)> {
        let Self { data_type, mut keys, null_rows } = *self;
        let label = |row: u32| labels.map_or(row, |labels| labels[row as usize]);
        let (keys, mut order) = if null_rows.is_empty() {
            K::sort(keys, |place| label(place as u32))
        } else {
            let mut nulls = null_rows.iter().peekable();
            let rows: Vec<u32> =
                (0..keys.len() as u32).filter(|row| nulls.next_if_eq(&row).is_none()).collect();
            for (place, &row) in rows.iter().enumerate() {
                keys[place] = keys[row as usize];
            }
            keys.truncate(rows.len());
            K::sort(keys, |place| label(rows[place]))
        };
        order.reserve_exact(null_rows.len());
        order.extend(null_rows.into_iter().map(label));
        let sorted = SortedKeys::new(keys);
        Ok((Box::new(KeyedCoordinate { data_type, sorted }), order))
    }
}

/// The [`Coordinate`] for keys of type `K`. It has a key for each row that is not NULL, and finds
/// the rank of a bound among `n` of them in O(log n) time.
#[derive(Debug)]
pub(super) struct KeyedCoordinate<K> {
    pub(super) data_type: DataType,
    pub(super) sorted: SortedKeys<K>,
}

impl<K: Key> Coordinate for KeyedCoordinate<K> {
    fn data_type(&self) -> &DataType {
        &self.data_type
    }

    fn relabel(&mut self, data_type: &DataType) {
        self.data_type = data_type.clone();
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
        let before = farthest_passing(at, |distance| keys[at - distance] == keys[at]) as u32;
        let keys_after = keys.len() - 1 - at;
        let after = farthest_passing(keys_after, |distance| keys[at + distance] == keys[at]) as u32;
        Span::new(rank - before, rank + 1 + after)
    }

    fn bytes(&self) -> usize {
        self.sorted.bytes()
    }

    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        self.data_type.store(to);
        self.sorted.store(to);
    }
}
