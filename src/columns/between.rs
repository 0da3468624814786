//! The bounds of a `box_` function, coerced as `BETWEEN` coerces its own.
//!
//! A `box_` function in SQL takes a lower and an upper bound for each coordinate, and has to select
//! the rows that `column BETWEEN lo AND hi` would. For that expression, DataFusion casts the column
//! and both bounds to one common type. Then, for a bound that is a constant, it drops the cast of
//! the column where it can, and converts the bound instead. That is why `BETWEEN` works on dates
//! that the common type cannot hold, so the same is done here.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::ColumnarValue;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr_common::casts::try_cast_literal_to_type;

use super::bounds::keeps_order;
use super::encoding::plain_type;
use super::rounding::{Rounding, round_timestamps};

/// The type in which `column BETWEEN lo AND hi` compares, if the column keeps its order in it.
pub(crate) fn common_type(column: &DataType, lo: &DataType, hi: &DataType) -> Option<DataType> {
    let [with_lo, with_hi] = [lo, hi].map(|bound| comparison_coercion(column, plain_type(bound)));
    let common = comparison_coercion(&with_lo?, &with_hi?)?;
    match *column {
        // DataFusion would compare a narrow decimal with an integer by dropping its fraction.
        DataType::Decimal32(digits, scale) | DataType::Decimal64(digits, scale)
            if common.is_integer() =>
        {
            common_type(&DataType::Decimal128(digits, scale), lo, hi)
        }
        _ => keeps_order(column, &common).then_some(common),
    }
}

/// A bound as an array of `rows` values, in the type to compare a column with it in. `column` is the
/// column's type, and `common` is what [`common_type`] gave.
pub(crate) fn coerce_bound(
    bound: &ColumnarValue,
    column: &DataType,
    common: &DataType,
    rounding: Rounding,
    rows: usize,
) -> Result<ArrayRef> {
    let bound = bound.cast_to(common, None)?;
    let constant = match &bound {
        ColumnarValue::Scalar(constant) => Some(constant),
        ColumnarValue::Array(_) => None,
    };
    if let (DataType::Timestamp(_, own_zone), DataType::Timestamp(_, common_zone)) =
        (column, common)
    {
        // A column with no zone is cast to the zone of a bound that is not a constant. That shifts
        // the column's values, so the bound cannot simply be rounded to the column's type.
        let is_moved = own_zone.is_none() && common_zone.is_some() && constant.is_none();
        if !is_moved {
            return round_timestamps(&bound.into_array(rows)?, column, rounding);
        }
    }
    match constant.and_then(|constant| exactly_as(constant, column)) {
        Some(constant) => constant.to_array_of_size(rows),
        None => bound.into_array(rows),
    }
}

/// A constant in another type, if DataFusion would convert it to that type rather than cast a column.
fn exactly_as(constant: &ScalarValue, data_type: &DataType) -> Option<ScalarValue> {
    // DataFusion's conversion overflows on a scale below 0.
    let has_negative_scale = |data_type: &DataType| {
        matches!(
            data_type,
            DataType::Decimal32(_, ..0)
                | DataType::Decimal64(_, ..0)
                | DataType::Decimal128(_, ..0)
        )
    };
    if has_negative_scale(data_type) || has_negative_scale(&constant.data_type()) {
        return None;
    }
    try_cast_literal_to_type(constant, data_type)
}
