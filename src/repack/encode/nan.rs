//! Statistics that would hide a NaN.
//!
//! Parquet's bounds leave NaN out, so a chunk of 1 and NaN has 1 for both. DataFusion takes such a
//! column for a constant, and reads 1 in place of each NaN. Those chunks are given no bounds.
//! Readers also skip NaN when they prune, so a chunk that its input left unbounded stays so.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::Result;
use datafusion::parquet::basic::{LogicalType, Type as Physical};
use datafusion::parquet::column::writer::ColumnCloseResult;
use datafusion::parquet::file::statistics::Statistics;

/// Whether a flat column has a NaN. Any two bytes are taken for a half-precision float.
pub(super) fn is_in(values: &dyn Array) -> bool {
    let is_nan = |half: &[u8]| u16::from_le_bytes([half[0], half[1]]) & 0x7fff > 0x7c00;
    match values.data_type() {
        DataType::Float32 => {
            values.as_primitive::<Float32Type>().values().iter().any(|value| value.is_nan())
        }
        DataType::Float64 => {
            values.as_primitive::<Float64Type>().values().iter().any(|value| value.is_nan())
        }
        DataType::FixedSizeBinary(2) => values.as_fixed_size_binary().iter().flatten().any(is_nan),
        _ => false,
    }
}

/// For a chunk that has a NaN. Where the input `is_always_bounded`, only equal bounds are dropped.
pub(super) fn drop_bounds(chunk: &mut ColumnCloseResult, is_always_bounded: bool) -> Result<()> {
    let (metadata, leaf) = (&chunk.metadata, chunk.metadata.column_descr());
    let Some(statistics) = metadata.statistics() else { return Ok(()) };
    let (nulls, is_constant) =
        (statistics.null_count_opt(), statistics.min_bytes_opt() == statistics.max_bytes_opt());
    let is_zero = |bound: Option<&[u8]>| {
        bound
            .and_then(<[u8]>::split_last)
            .is_some_and(|(sign, rest)| sign << 1 == 0 && rest.iter().all(|&byte| byte == 0))
    };
    let is_zero = is_zero(statistics.min_bytes_opt()) && is_zero(statistics.max_bytes_opt());
    let unbounded = match leaf.physical_type() {
        _ if is_always_bounded && !is_constant && !is_zero => return Ok(()),
        Physical::FLOAT => Statistics::float(None, None, None, nulls, false),
        Physical::DOUBLE => Statistics::double(None, None, None, nulls, false),
        _ if leaf.logical_type_ref() == Some(&LogicalType::Float16) => {
            Statistics::fixed_len_byte_array(None, None, None, nulls, false)
        }
        _ => return Ok(()),
    };
    chunk.metadata = metadata.clone().into_builder().set_statistics(unbounded).build()?;
    chunk.column_index = None;
    Ok(())
}
