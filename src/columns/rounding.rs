//! Bounds on a timestamp that are finer than its unit.
//!
//! A column of whole seconds has no value between two of them. So a bound can be rounded to the column's
//! unit, which is far quicker than casting the column, if it is rounded the way that keeps the same rows.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use datafusion::common::{Result, internal_err};

/// Which way to take a time that lies between two values of a coarser unit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rounding {
    /// To the later value, which is right for `>=` and `<`.
    Up,
    /// To the earlier value, which is right for `<=` and `>`.
    Down,
}

/// The number of a unit's ticks in a second.
pub(crate) fn ticks_per_second(unit: TimeUnit) -> i64 {
    1000_i64.pow(unit as u32)
}

/// Rounds timestamps to the type `to`, whose unit must be no finer than theirs.
pub(crate) fn round_timestamps(
    times: &ArrayRef,
    to: &DataType,
    rounding: Rounding,
) -> Result<ArrayRef> {
    let step = match (times.data_type(), to) {
        (DataType::Timestamp(fine, _), DataType::Timestamp(coarse, _)) if coarse <= fine => {
            ticks_per_second(*fine) / ticks_per_second(*coarse)
        }
        (from, _) => return internal_err!("{from} cannot be rounded to {to}"),
    };
    let ticks = cast(times, &DataType::Int64)?;
    let rounded = ticks.as_primitive::<Int64Type>().unary::<_, Int64Type>(|tick| {
        let goes_up = rounding == Rounding::Up && tick.rem_euclid(step) > 0;
        tick.div_euclid(step) + i64::from(goes_up)
    });
    let rounded = rounded.into_data().into_builder().data_type(to.clone()).build()?;
    Ok(make_array(rounded))
}
