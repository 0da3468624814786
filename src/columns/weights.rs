//! Reading and checking weight columns.
//!
//! A scan and an index must take and refuse the same weights, so both read them here.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};

use super::encoding::{plain, plain_type};
use super::odd_text::OddText;

/// Refuses a weight column that does not hold numbers.
pub(crate) fn check_weight_type(weight: &Field) -> Result<()> {
    let name = weight.name();
    let data_type = weight.data_type();
    if let Some(odd) = OddText::of(weight) {
        return plan_err!("a weight must be a number, but {}", odd.note_for_numbers());
    }
    if plain_type(data_type).is_numeric() || data_type.is_null() {
        return Ok(());
    }
    plan_err!(
        "the weight \"{name}\" is {data_type}, but a weight must be a number: cast it to DOUBLE, or, for the \
         joint entropy of two columns, use struct(a, b) as the color"
    )
}

/// Returns a column's weights as floats. `counted` is a null mask, such as that of the color, and a
/// row that is NULL in it gets a NULL weight. `name` is the column's name, for the error message.
///
/// It is an error if a weight is negative or not finite, unless its row is masked out.
pub(crate) fn read_weights(
    name: &str,
    column: &ArrayRef,
    counted: Option<&NullBuffer>,
) -> Result<Float64Array> {
    let weights = cast(&plain(column)?, &DataType::Float64)?;
    let weights = weights.as_primitive::<Float64Type>();
    let weights =
        Float64Array::new(weights.values().clone(), NullBuffer::union(weights.nulls(), counted));
    let is_valid = |weight: &f64| (0.0..=f64::MAX).contains(weight);
    // The first pass ignores nulls, which is quicker. The second runs only if that one finds something.
    if !weights.values().iter().all(is_valid)
        && let Some(weight) = weights.iter().flatten().find(|weight| !is_valid(weight))
    {
        return exec_err!(
            "the weight \"{name}\" has the value {weight}, but a weight must be finite and not negative: \
             correct those rows, leave them out, or make their weight NULL"
        );
    }
    Ok(weights)
}
