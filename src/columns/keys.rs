//! Coordinate values as keys: signed integers that compare as DataFusion compares the values.
//!
//! A coordinate may have any of dozens of types. With keys, sorting and searching are written for
//! three widths of integer, and only this file knows how each type is laid out.

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, PrimitiveArray, UInt64Array, make_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Decimal256Type, Float64Type, Int64Type,
    UInt64Type, i256,
};
use datafusion::common::Result;
use rayon::prelude::*;

use super::digest::{mix, of_bytes};
use super::sort::sort;
use crate::index::map_rows;
use crate::stored::Stored;

/// Which [`Key`] holds the values of a type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum KeyKind {
    I64,
    I128,
    I256,
}

impl KeyKind {
    /// `None` for a type that has no keys, such as text.
    pub(super) fn of(data_type: &DataType) -> Option<Self> {
        match data_type {
            DataType::Decimal128(..) => Some(Self::I128),
            DataType::Decimal256(..) => Some(Self::I256),
            DataType::Boolean => Some(Self::I64),
            DataType::Interval(_) => None,
            other => (other.is_numeric() || other.is_temporal()).then_some(Self::I64),
        }
    }
}

/// Whether casting `from` to `to` leaves every value's key as it was.
pub(super) fn keeps_keys(from: &DataType, to: &DataType) -> bool {
    let is_wider = to.primitive_width() > from.primitive_width();
    // The key of an integer is its value, except in a `UInt64`.
    let are_integers = from.is_integer() && to.is_signed_integer()
        || from.is_unsigned_integer() && *to == DataType::UInt32;
    let are_floats = from.is_floating() && to.is_floating();
    from == to || from.is_string() && to.is_string() || is_wider && (are_integers || are_floats)
}

/// An integer that stands for a value of a coordinate. Saved indexes hold keys, so the key of a value
/// must stay the same in every release.
pub(super) trait Key: Copy + Debug + Ord + Send + Stored + Sync + 'static {
    /// Folds the key into a digest.
    fn digest(self, digest: u64) -> u64;

    /// The key of each row of a column with no encoding. That of a NULL is arbitrary.
    fn encode(array: &ArrayRef) -> Result<Vec<Self>>;

    /// The values of `data_type` that have these keys.
    fn decode(keys: Vec<Self>, data_type: &DataType) -> Result<ArrayRef>;

    /// Returns the keys in ascending order, and the row of each, sorted on all cores. `row_at` gives the
    /// row of the key at each place.
    fn sort(keys: Vec<Self>, row_at: impl Fn(usize) -> u32 + Sync) -> (Vec<Self>, Vec<u32>) {
        let mut pairs: Vec<(Self, u32)> =
            keys.into_par_iter().enumerate().map(|(place, key)| (key, row_at(place))).collect();
        pairs.par_sort_unstable_by_key(|&(key, _)| key);
        (map_rows(&pairs, |&(key, _)| key), map_rows(&pairs, |&(_, row)| row))
    }
}

/// The keys of values of any coordinate type but text, widened to 256 bits so that the caller needs
/// only one type of key.
pub(crate) fn wide_keys(array: &ArrayRef) -> Result<Vec<i256>> {
    Ok(match KeyKind::of(array.data_type()) {
        Some(KeyKind::I256) => i256::encode(array)?,
        Some(KeyKind::I128) => i128::encode(array)?.into_iter().map(i256::from_i128).collect(),
        _ => i64::encode(array)?.into_iter().map(i256::from).collect(),
    })
}

/// The values of `data_type` that have these [`wide_keys`].
pub(crate) fn from_wide_keys(
    keys: impl Iterator<Item = i256>,
    data_type: &DataType,
) -> Result<ArrayRef> {
    match KeyKind::of(data_type) {
        Some(KeyKind::I256) => i256::decode(keys.collect(), data_type),
        Some(KeyKind::I128) => i128::decode(keys.map(i256::as_i128).collect(), data_type),
        _ => i64::decode(keys.map(|key| key.as_i128() as i64).collect(), data_type),
    }
}

/// The same bytes as another type of the same width.
fn reinterpret(array: &dyn Array, data_type: &DataType) -> Result<ArrayRef> {
    Ok(make_array(array.to_data().into_builder().data_type(data_type.clone()).build()?))
}

/// The integer type in which Arrow holds a date, a time, a timestamp, a duration, or a decimal of
/// 32 or 64 bits.
pub(crate) fn storage_type(data_type: &DataType) -> DataType {
    if data_type.primitive_width() == Some(4) { DataType::Int32 } else { DataType::Int64 }
}

/// Flips the magnitude bits of a negative float, so that floats sort as integers in IEEE total order.
/// It is its own inverse.
fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63).cast_unsigned() >> 1).cast_signed()
}

impl Key for i64 {
    fn digest(self, digest: u64) -> u64 {
        mix(digest, self.cast_unsigned())
    }

    fn sort(keys: Vec<Self>, row_at: impl Fn(usize) -> u32 + Sync) -> (Vec<Self>, Vec<u32>) {
        sort(keys, row_at)
    }

    fn encode(array: &ArrayRef) -> Result<Vec<Self>> {
        let integers = |array: &ArrayRef| {
            Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().values().to_vec())
        };
        match array.data_type() {
            DataType::UInt64 => {
                // Flipping the top bit moves the unsigned range onto the signed one, in order.
                let values = array.as_primitive::<UInt64Type>().values().iter();
                Ok(values.map(|value| value.cast_signed() ^ Self::MIN).collect())
            }
            float if float.is_floating() => {
                // -0.0 and 0.0 are equal, and so share a key.
                let key = |&value: &f64| {
                    if value == 0.0 { 0 } else { flip(value.to_bits().cast_signed()) }
                };
                let floats = cast(array, &DataType::Float64)?;
                Ok(floats.as_primitive::<Float64Type>().values().iter().map(key).collect())
            }
            whole if whole.is_integer() || *whole == DataType::Boolean => integers(array),
            other => integers(&reinterpret(array, &storage_type(other))?),
        }
    }

    fn decode(keys: Vec<Self>, data_type: &DataType) -> Result<ArrayRef> {
        match data_type {
            DataType::UInt64 => Ok(Arc::new(UInt64Array::from_iter_values(
                keys.into_iter().map(|key| (key ^ Self::MIN).cast_unsigned()),
            ))),
            float if float.is_floating() => {
                let values = keys.into_iter().map(|key| f64::from_bits(flip(key).cast_unsigned()));
                Ok(cast(&Float64Array::from_iter_values(values), float)?)
            }
            whole if whole.is_integer() || *whole == DataType::Boolean => {
                Ok(cast(&Int64Array::from(keys), whole)?)
            }
            other => reinterpret(&cast(&Int64Array::from(keys), &storage_type(other))?, other),
        }
    }
}

/// The wide decimals that have these keys, which are their unscaled values.
fn decimals<T: ArrowPrimitiveType>(keys: Vec<T::Native>, data_type: &DataType) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::new(keys.into(), None).with_data_type(data_type.clone()))
}

impl Key for i128 {
    fn digest(self, digest: u64) -> u64 {
        mix(digest, of_bytes(&self.to_le_bytes()))
    }

    fn encode(array: &ArrayRef) -> Result<Vec<Self>> {
        Ok(array.as_primitive::<Decimal128Type>().values().to_vec())
    }

    fn decode(keys: Vec<Self>, data_type: &DataType) -> Result<ArrayRef> {
        Ok(decimals::<Decimal128Type>(keys, data_type))
    }
}

impl Key for i256 {
    fn digest(self, digest: u64) -> u64 {
        mix(digest, of_bytes(&self.to_le_bytes()))
    }

    fn encode(array: &ArrayRef) -> Result<Vec<Self>> {
        Ok(array.as_primitive::<Decimal256Type>().values().to_vec())
    }

    fn decode(keys: Vec<Self>, data_type: &DataType) -> Result<ArrayRef> {
        Ok(decimals::<Decimal256Type>(keys, data_type))
    }
}
