//! Numbers as bounds on text that is all digits of one width, such as the months `01` to `12`.
//!
//! Such text has the order of its numbers, so a number can be written out to that width and compared as text.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;

use super::rounding::Rounding;

/// Floats hold every whole number of up to this many digits.
const MAX_DIGITS: usize = 15;

/// The width of some texts, if there are any, and all are digits and equally long.
pub(super) fn digit_width<'a>(mut texts: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
    let width = texts.clone().next()?.len();
    let fits = |text: &str| text.len() == width && text.bytes().all(|byte| byte.is_ascii_digit());
    ((1..=MAX_DIGITS).contains(&width) && texts.all(fits)).then_some(width)
}

/// Numbers as text of `width` digits, rounded inward. One that no such text can meet is NULL.
pub(crate) fn as_digits(bounds: &ArrayRef, width: usize, rounding: Rounding) -> Result<ArrayRef> {
    let most = 10_f64.powi(width as i32) - 1.0;
    let write = |bound: f64| {
        let whole =
            if rounding == Rounding::Up { bound.ceil().max(0.0) } else { bound.floor().min(most) };
        (!bound.is_nan() && (0.0..=most).contains(&whole))
            .then(|| format!("{:0width$}", whole as u64))
    };
    let floats = cast(bounds, &DataType::Float64)?;
    let texts = floats.as_primitive::<Float64Type>().iter().map(|bound| write(bound?));
    Ok(Arc::new(texts.collect::<LargeStringArray>()))
}
