//! Reads a box, which is a dict from coordinates to pairs of bounds.
//!
//! The plain values that a loop most often gives are read here, so that one box takes microseconds.
//! The package makes Arrow arrays of all others.

use datafusion::arrow::datatypes::{DataType, Schema, i256};
use datafusion::common::ScalarValue;
use datafusion_range_entropy::Bounds;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyString, PyTuple};
use pyo3_arrow::PyArray;

use crate::errors::exception;

/// The bounds of one box that has only plain values, or `None` if it has anything else.
pub(crate) fn of_plain_box(sides: &Bound<'_, PyAny>, schema: &Schema) -> PyResult<Option<Bounds>> {
    read(sides, schema, |_| Ok(None))
}

/// The bounds of boxes that the package has prepared, with plain values and Arrow arrays.
pub(crate) fn of_boxes(sides: &Bound<'_, PyAny>, schema: &Schema) -> PyResult<Bounds> {
    let of_array =
        |array: &Bound<'_, PyAny>| Ok(Some(array.extract::<PyArray>()?.into_inner().0.into()));
    let bounds = read(sides, schema, of_array)?;
    bounds.ok_or_else(|| pyo3::exceptions::PyTypeError::new_err("a box must be a dict of pairs"))
}

/// `other` reads a bound that is not a plain value, or gives `None` if that cannot be read.
fn read(
    sides: &Bound<'_, PyAny>,
    schema: &Schema,
    other: impl Fn(&Bound<'_, PyAny>) -> PyResult<Option<datafusion_range_entropy::Bound>>,
) -> PyResult<Option<Bounds>> {
    let mut bounds = Bounds::all();
    if sides.is_none() {
        return Ok(Some(bounds));
    }
    let Ok(sides) = sides.cast_exact::<PyDict>() else { return Ok(None) };
    for (name, pair) in sides {
        let (Ok(name), Ok(pair)) = (name.cast::<PyString>(), pair.cast::<PyTuple>()) else {
            return Ok(None);
        };
        // The package checks the name of a coordinate that has no bound, which the engine never sees.
        if pair.len() != 2 || pair.iter().all(|bound| bound.is_none()) {
            return Ok(None);
        }
        let name = name.to_str()?;
        let own =
            schema.column_with_name(name).map_or(&DataType::Null, |(_, field)| field.data_type());
        for (is_lower, value) in
            [true, false].into_iter().zip(pair).filter(|(_, value)| !value.is_none())
        {
            let bound = match plain(&value, own)? {
                Some(plain) => Some(plain.into()),
                None => other(&value)?,
            };
            let Some(bound) = bound else { return Ok(None) };
            bounds =
                if is_lower { bounds.at_least(name, bound) } else { bounds.at_most(name, bound) };
        }
    }
    Ok(Some(bounds))
}

/// A Python number, Boolean or string as a bound on a coordinate of type `own`.
///
/// As in `NumPy`, Python's own numbers take the type of a narrow float that they are compared with, while
/// a `numpy.float64`, which is a kind of `float`, keeps its own. Nothing compares with NaN.
fn plain(value: &Bound<'_, PyAny>, own: &DataType) -> PyResult<Option<ScalarValue>> {
    let is_int = value.is_exact_instance_of::<PyInt>();
    if is_int && !own.is_floating() {
        let signed = value.extract::<i64>().map(ScalarValue::from);
        if let Ok(whole) = signed.or_else(|_| value.extract::<u64>().map(ScalarValue::from)) {
            return Ok(Some(whole));
        }
        if let Ok(whole) = value.extract::<i128>() {
            return Ok(Some(ScalarValue::Decimal256(Some(i256::from_i128(whole)), 40, 0)));
        }
    }
    if is_int || value.is_instance_of::<PyFloat>() {
        let beyond_floats = if is_int && value.lt(0)? { f64::NEG_INFINITY } else { f64::INFINITY };
        let float = Some(value.extract().unwrap_or(beyond_floats)).filter(|float| !float.is_nan());
        let is_pythons_own = is_int || value.is_exact_instance_of::<PyFloat>();
        return Ok(Some(match (float, own) {
            (None, _) => ScalarValue::Null,
            (Some(float), DataType::Float32) if is_pythons_own => (float as f32).into(),
            (Some(float), DataType::Float16) if is_pythons_own => {
                ScalarValue::from(float).cast_to(own).map_err(exception)?
            }
            (Some(float), _) => float.into(),
        }));
    }
    if let Ok(flag) = value.cast_exact::<PyBool>() {
        return Ok(Some(flag.is_true().into()));
    }
    value.cast::<PyString>().ok().map(|text| Ok(text.to_str()?.into())).transpose()
}
