//! Numbers and dates as bounds on text that has their order, such as the months `01` to `12` in the names of
//! folders. The bound is written out in the same form as the text, and compared as text.

use std::sync::Arc;

use chrono::NaiveDate;
use datafusion::arrow::array::{ArrayRef, AsArray, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, Float64Type};
use datafusion::common::Result;

use super::rounding::Rounding;

/// Floats hold every whole number of up to this many digits.
const MAX_DIGITS: usize = 15;
/// The first and the last day whose year has four digits, counted from 1970.
const DAYS: [f64; 2] = [-719_528.0, 2_932_896.0];

/// What all the values of some text look like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TextForm {
    /// Just this many digits.
    Digits(usize),
    /// Dates, as in `2024-03-25`.
    Dates,
}

impl TextForm {
    /// The form of some texts, if there are any and all have the same.
    pub(crate) fn of<'a>(mut texts: impl Iterator<Item = &'a str>) -> Option<Self> {
        let form = Self::of_one(texts.next()?)?;
        texts.all(|text| Self::of_one(text) == Some(form)).then_some(form)
    }

    fn of_one(text: &str) -> Option<Self> {
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return (1..=MAX_DIGITS).contains(&text.len()).then_some(Self::Digits(text.len()));
        }
        let date = text.parse::<NaiveDate>().ok().filter(|_| text.len() == "2024-03-25".len())?;
        (date.to_string() == text).then_some(Self::Dates)
    }

    /// Whether a bound of this type needs a form to be compared with a coordinate of type `own`.
    pub(crate) fn is_needed(own: &DataType, bound: &DataType) -> bool {
        own.is_string() && (bound.is_numeric() || *bound == DataType::Date32)
    }

    pub(crate) fn takes(self, bound: &DataType) -> bool {
        if self == Self::Dates { *bound == DataType::Date32 } else { bound.is_numeric() }
    }

    /// Bounds that it [takes](Self::takes) as text, rounded inward. One that no such text can meet is NULL.
    pub(crate) fn write(self, bounds: &ArrayRef, rounding: Rounding) -> Result<ArrayRef> {
        let (numbers, [least, most]) = match self {
            Self::Digits(width) => (Arc::clone(bounds), [0.0, 10_f64.powi(width as i32) - 1.0]),
            Self::Dates => (cast(bounds, &DataType::Int32)?, DAYS),
        };
        let write = |bound: f64| {
            let whole = if rounding == Rounding::Up {
                bound.ceil().max(least)
            } else {
                bound.floor().min(most)
            };
            if bound.is_nan() || !(least..=most).contains(&whole) {
                return None;
            }
            Some(match self {
                Self::Digits(width) => format!("{:0width$}", whole as u64),
                Self::Dates => Date32Type::to_naive_date_opt(whole as i32)?.to_string(),
            })
        };
        let floats = cast(&numbers, &DataType::Float64)?;
        let texts = floats.as_primitive::<Float64Type>().iter().map(|bound| write(bound?));
        Ok(Arc::new(texts.collect::<LargeStringArray>()))
    }
}
