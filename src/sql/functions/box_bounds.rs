//! Bringing the bounds of a `box_` call into types that its index can compare with its coordinates.
//!
//! DataFusion coerces nothing for these functions, since the types to coerce to depend on the index
//! that a call names.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::ColumnarValue;

use crate::columns::{Rounding, TextForm, coerce_bound, common_type};
use crate::lookup::Definition;

/// Whether all of `values` are the same for every row.
pub(super) fn are_constant(values: &[ColumnarValue]) -> bool {
    values.iter().all(|value| matches!(value, ColumnarValue::Scalar(_)))
}

/// For each coordinate, the lower and upper bounds of the boxes of `rows` rows. If all the bounds are
/// constant, there is only one box.
///
/// A coordinate may be text that spells out another type, such as dates. A bound of that type is then
/// written as text in the same form. `text_form` gives the form of a coordinate's values, if they are
/// text and all have the same one.
pub(super) fn coerce_boxes(
    definition: &Definition,
    mut text_form: impl FnMut(usize) -> Option<TextForm>,
    bounds: &[ColumnarValue],
    rows: usize,
) -> Result<Vec<[ArrayRef; 2]>> {
    let boxes = if are_constant(bounds) { 1 } else { rows };
    let ranges = bounds.as_chunks().0.iter().enumerate();
    let coerce = |(axis, range): (usize, &[ColumnarValue; 2])| {
        let coordinate = &definition.coordinate_types[axis];
        let needs_form =
            range.iter().any(|bound| TextForm::is_needed(coordinate, &bound.data_type()));
        let Some(form) = needs_form.then(|| text_form(axis)).flatten() else {
            return coerce_range(definition, axis, range, boxes);
        };
        let write = |bound: &ColumnarValue, rounding| {
            if form.takes(&bound.data_type()) {
                return form.write(&bound.to_array(boxes)?, rounding);
            }
            let [text, _] = coerce_range(definition, axis, &[bound.clone(), bound.clone()], boxes)?;
            Ok(text)
        };
        Ok([write(&range[0], Rounding::Up)?, write(&range[1], Rounding::Down)?])
    };
    ranges.map(coerce).collect()
}

/// The lower and upper bounds on the coordinate `axis` for each of `rows` boxes, in types that the
/// index can compare that coordinate with.
fn coerce_range(
    index: &Definition,
    axis: usize,
    [lo, hi]: &[ColumnarValue; 2],
    rows: usize,
) -> Result<[ArrayRef; 2]> {
    let coordinate = &index.coordinate_types[axis];
    let common = common_type(coordinate, &lo.data_type(), &hi.data_type()).ok_or_else(|| {
        let remedy = remedy_for_misfit(coordinate, &[lo.data_type(), hi.data_type()]);
        exec_datafusion_err!(
            "bounds of type {} and {} do not fit coordinate \"{}\": {remedy}",
            lo.data_type(),
            hi.data_type(),
            index.spec.coordinates[axis]
        )
    })?;
    Ok([
        coerce_bound(lo, coordinate, &common, Rounding::Up, rows)?,
        coerce_bound(hi, coordinate, &common, Rounding::Down, rows)?,
    ])
}

/// What to do about bounds of types that a coordinate cannot be compared with.
///
/// A cast between a number and a time counts in the time's own unit, which is mostly nanoseconds. That
/// is seldom the unit of the number, so such a cast is not offered.
fn remedy_for_misfit(coordinate: &DataType, bounds: &[DataType]) -> String {
    let is_moment = |kind: &DataType| {
        matches!(kind, DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
    };
    if coordinate.is_string() {
        "give text that is spelled as its values are".to_owned()
    } else if coordinate.is_numeric() && bounds.iter().any(is_moment) {
        "give numbers in its own unit, such as to_unixtime(bound) for seconds since 1970".to_owned()
    } else if is_moment(coordinate) && bounds.iter().any(DataType::is_numeric) {
        "give dates or times, such as to_timestamp(bound) for seconds since 1970".to_owned()
    } else {
        format!("cast them to {coordinate}")
    }
}
