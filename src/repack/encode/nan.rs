//! Removes statistics that would hide a NaN.
//!
//! Parquet's bounds, the least and greatest value of a chunk, leave NaN out. So a chunk of 1 and NaN
//! has 1 for both. DataFusion takes such a column for a constant, and reads 1 in place of each NaN.
//! Those chunks are given no bounds.
//!
//! A reader that skips chunks by their bounds can miss a NaN too, so some writers give no bounds to any
//! chunk that has one. If the input has a chunk without bounds, the output follows that rule for the
//! same leaf. Nested columns are not searched for NaN.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::Result;
use datafusion::parquet::basic::{LogicalType, Type as PhysicalType};
use datafusion::parquet::column::writer::ColumnCloseResult;
use datafusion::parquet::file::statistics::Statistics;

/// Whether a flat column has a NaN. Any two bytes are taken for a half-precision float.
pub(super) fn has_nan(values: &dyn Array) -> bool {
    // Without its sign, a NaN's bits are above those of infinity.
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

/// Takes the bounds and the column index from a chunk of floats that has a NaN. If every chunk of
/// the input had bounds, it does so only where the two bounds are equal.
pub(super) fn drop_bounds(
    chunk: &mut ColumnCloseResult,
    input_always_has_bounds: bool,
) -> Result<()> {
    let metadata = &chunk.metadata;
    let Some(statistics) = metadata.statistics() else { return Ok(()) };
    let min = statistics.min_bytes_opt();
    let max = statistics.max_bytes_opt();
    // The bounds of a chunk of zeros are -0 and +0, which are equal though their bytes differ.
    let are_equal = min == max || min.is_some_and(is_zero) && max.is_some_and(is_zero);
    if input_always_has_bounds && !are_equal {
        return Ok(());
    }
    let leaf = metadata.column_descr();
    let nulls = statistics.null_count_opt();
    let unbounded = match leaf.physical_type() {
        PhysicalType::FLOAT => Statistics::float(None, None, None, nulls, false),
        PhysicalType::DOUBLE => Statistics::double(None, None, None, nulls, false),
        _ if leaf.logical_type_ref() == Some(&LogicalType::Float16) => {
            Statistics::fixed_len_byte_array(None, None, None, nulls, false)
        }
        _ => return Ok(()),
    };
    chunk.metadata = metadata.clone().into_builder().set_statistics(unbounded).build()?;
    chunk.column_index = None;
    Ok(())
}

/// Whether the little-endian bytes of a float of any width are +0 or -0.
fn is_zero(float: &[u8]) -> bool {
    let Some((sign_byte, rest)) = float.split_last() else { return false };
    sign_byte << 1 == 0 && rest.iter().all(|&byte| byte == 0)
}
