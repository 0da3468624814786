//! Hashes of values, which tell whether a saved index has the same rows as a table.
//!
//! The digest of a table is the sum of its rows' digests, so the order of the rows does not matter.
//! Saved indexes hold it, and shards are named with [`of_bytes`], so every function here must give
//! the same numbers in every release.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::encoding::plain;

/// The digest of a color that is NULL.
pub(crate) const OF_NULL: u64 = 0;

/// Folds a word into a digest, with the finalizer of `SplitMix64`.
pub(crate) fn mix(digest: u64, word: u64) -> u64 {
    let mut bits = (digest ^ word).wrapping_add(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

/// The digest of some bytes: their length, and then each eight of them as a little-endian word.
pub(crate) fn of_bytes(bytes: &[u8]) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(bytes.len() as u64, mix)
}

/// The digest of each color. It depends on the value and not on which of Arrow's layouts holds it.
pub(crate) fn of_colors(colors: &ArrayRef) -> Result<Vec<u64>> {
    let colors = plain(colors)?;
    let mut digests = ignoring_nulls(&colors)?;
    let nulls = colors.logical_nulls();
    for (row, digest) in digests.iter_mut().enumerate() {
        let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        *digest = if is_null { OF_NULL } else { mix(*digest, 1) };
    }
    Ok(digests)
}

/// The digest of each value of a column with no encoding. That of a NULL is arbitrary.
fn ignoring_nulls(values: &ArrayRef) -> Result<Vec<u64>> {
    let rows = 0..values.len();
    match values.data_type() {
        DataType::Null => Ok(vec![0; values.len()]),
        DataType::Boolean => Ok(values.as_boolean().values().iter().map(u64::from).collect()),
        DataType::Struct(_) => {
            let mut digests = vec![0; values.len()];
            for field in values.as_struct().columns() {
                for (digest, of_field) in digests.iter_mut().zip(of_colors(field)?) {
                    *digest = mix(*digest, of_field);
                }
            }
            Ok(digests)
        }
        DataType::Map(..) => {
            let maps = values.as_map();
            rows.map(|row| of_list(&(Arc::new(maps.value(row)) as ArrayRef))).collect()
        }
        DataType::Union(..) => {
            let union = values.as_union();
            let type_id = |row| u64::from(union.type_id(row).cast_unsigned());
            rows.map(|row| Ok(mix(of_list(&union.value(row))?, type_id(row)))).collect()
        }
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => {
            let lists = cast(values, &DataType::LargeList(Arc::clone(item)))?;
            rows.map(|row| of_list(&lists.as_list::<i64>().value(row))).collect()
        }
        other => match other.primitive_width() {
            Some(width) => Ok(of_primitives(values, width)),
            None => of_byte_strings(values),
        },
    }
}

/// One digest for all of `items`, in their order.
fn of_list(items: &ArrayRef) -> Result<u64> {
    Ok(of_colors(items)?.into_iter().fold(items.len() as u64, mix))
}

/// The digest of each value of a column whose values take `width` bytes.
fn of_primitives(values: &ArrayRef, width: usize) -> Vec<u64> {
    let data = values.to_data();
    data.buffers()[0].chunks(width).skip(data.offset()).take(values.len()).map(of_bytes).collect()
}

/// The digest of each value of a column of text or binary.
fn of_byte_strings(values: &ArrayRef) -> Result<Vec<u64>> {
    let values = if values.data_type().is_string() {
        cast(values, &DataType::LargeUtf8)?
    } else {
        Arc::clone(values)
    };
    let binary = cast(&values, &DataType::LargeBinary)?;
    Ok(binary.as_binary::<i64>().iter().map(|bytes| of_bytes(bytes.unwrap_or_default())).collect())
}
