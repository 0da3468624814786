//! A number that stands for the indexed columns, in any order of rows. Saved indexes hold it, so it
//! must stay the same in every release.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::encoding::plain;

/// Folds a word into a digest, with the finalizer of `SplitMix64`.
pub(crate) fn mix(digest: u64, word: u64) -> u64 {
    let mut bits = (digest ^ word).wrapping_add(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

pub(crate) fn of_bytes(bytes: &[u8]) -> u64 {
    let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(bytes.len() as u64, mix)
}

/// Of each color, by its value, whichever of Arrow's layouts holds it. NULL is 0.
pub(crate) fn of_colors(values: &ArrayRef) -> Result<Vec<u64>> {
    let (values, rows) = (plain(values)?, 0..values.len());
    let of_list =
        |items: ArrayRef| Ok(of_colors(&items)?.into_iter().fold(items.len() as u64, mix));
    let mut digests: Vec<u64> = match values.data_type() {
        DataType::Null => vec![0; values.len()],
        DataType::Boolean => values.as_boolean().values().iter().map(u64::from).collect(),
        DataType::Struct(_) => {
            let mut digests = vec![0; values.len()];
            for field in values.as_struct().columns() {
                digests
                    .iter_mut()
                    .zip(of_colors(field)?)
                    .for_each(|(digest, more)| *digest = mix(*digest, more));
            }
            digests
        }
        DataType::Map(..) => {
            rows.map(|row| of_list(Arc::new(values.as_map().value(row)))).collect::<Result<_>>()?
        }
        DataType::Union(..) => {
            let union = values.as_union();
            rows.map(|row| {
                Ok(mix(of_list(union.value(row))?, union.type_id(row).cast_unsigned().into()))
            })
            .collect::<Result<_>>()?
        }
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => {
            let lists = cast(&values, &DataType::LargeList(Arc::clone(item)))?;
            rows.map(|row| of_list(lists.as_list::<i64>().value(row))).collect::<Result<_>>()?
        }
        other => {
            if let Some(width) = other.primitive_width() {
                let data = values.to_data();
                data.buffers()[0]
                    .chunks(width)
                    .skip(data.offset())
                    .take(values.len())
                    .map(of_bytes)
                    .collect()
            } else {
                let bytes = if other.is_string() {
                    cast(&values, &DataType::LargeUtf8)?
                } else {
                    Arc::clone(&values)
                };
                let bytes = cast(&bytes, &DataType::LargeBinary)?;
                bytes
                    .as_binary::<i64>()
                    .iter()
                    .map(|bytes| of_bytes(bytes.unwrap_or_default()))
                    .collect()
            }
        }
    };
    let nulls = values.logical_nulls();
    for (row, digest) in digests.iter_mut().enumerate() {
        *digest = if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            0
        } else {
            mix(*digest, 1)
        };
    }
    Ok(digests)
}
