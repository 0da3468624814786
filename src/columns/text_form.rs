//! Numbers and dates as bounds on a coordinate of text.
//!
//! Some text spells numbers or dates in a way that keeps their order, as the months `01` to `12` in
//! the names of folders do. A user will give `3` as a bound on it. Such a bound is written in the
//! same form as the text, `03`, and is then compared as text.

use std::sync::Arc;

use chrono::NaiveDate;
use datafusion::arrow::array::{ArrayRef, AsArray, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, Float64Type, Int64Type};
use datafusion::common::Result;

use super::rounding::{Rounding, ticks_per_second};

/// Floats hold every whole number of up to this many digits.
const MAX_DIGITS: usize = 15;
/// The first and the last day whose year has four digits, counted from 1970.
const DAYS: [i64; 2] = [-719_528, 2_932_896];

/// What all the values of some text look like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TextForm {
    /// Whole numbers that all have exactly this many digits, with leading zeros.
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

    /// Whether a bound of the type `bound` has to be written as text before it can be compared with
    /// a coordinate of the type `own`.
    pub(crate) fn is_needed(own: &DataType, bound: &DataType) -> bool {
        own.is_string() && (bound.is_numeric() || ticks_per_day(bound).is_some())
    }

    /// Whether a bound of this type can be written in this form. Digits take numbers, and dates
    /// take dates and times. Eight digits take both, since they may be a date such as `20240325`.
    pub(crate) fn takes(self, bound: &DataType) -> bool {
        match self {
            Self::Dates | Self::Digits(8) if ticks_per_day(bound).is_some() => true,
            Self::Dates => false,
            Self::Digits(_) => bound.is_numeric(),
        }
    }

    /// Writes bounds of a type that this form [takes](Self::takes) as text of this form.
    ///
    /// A lower bound is rounded up and an upper bound down, and each is clamped to what the form
    /// can spell. A bound that no text of this form can meet becomes NULL.
    pub(crate) fn write(self, bounds: &ArrayRef, rounding: Rounding) -> Result<ArrayRef> {
        let is_lower = rounding == Rounding::Up;
        let inward = |bound: i64, [least, most]: [i64; 2]| {
            Some(if is_lower { bound.max(least) } else { bound.min(most) })
                .filter(|own| (least..=most).contains(own))
        };
        let texts: LargeStringArray = match (self, ticks_per_day(bounds.data_type())) {
            (Self::Digits(width), None) => {
                let write = |bound: f64| {
                    let whole = if is_lower { bound.ceil() } else { bound.floor() } as i64;
                    let whole = inward(whole, [0, 10_i64.pow(width as u32) - 1])
                        .filter(|_| !bound.is_nan())?;
                    Some(format!("{whole:0width$}"))
                };
                let floats = cast(bounds, &DataType::Float64)?;
                floats.as_primitive::<Float64Type>().iter().map(|bound| write(bound?)).collect()
            }
            (_, per_day) => {
                let per_day = per_day.unwrap_or(1);
                let write = |ticks: i64| {
                    let day =
                        ticks.div_euclid(per_day) + i64::from(is_lower && ticks % per_day != 0);
                    let date = Date32Type::to_naive_date_opt(inward(day, DAYS)? as i32)?;
                    Some(
                        date.format(if self == Self::Dates { "%Y-%m-%d" } else { "%Y%m%d" })
                            .to_string(),
                    )
                };
                let ticks = cast(bounds, &DataType::Int64)?;
                ticks.as_primitive::<Int64Type>().iter().map(|bound| write(bound?)).collect()
            }
        };
        Ok(Arc::new(texts))
    }
}

/// How many units of a date or a timestamp make a day. It is `None` for any other type, and for a
/// timestamp in a zone other than UTC.
fn ticks_per_day(data_type: &DataType) -> Option<i64> {
    let per_second = match data_type {
        DataType::Date32 => return Some(1),
        DataType::Date64 => 1000,
        DataType::Timestamp(unit, zone)
            if matches!(zone.as_deref(), None | Some("UTC" | "+00:00")) =>
        {
            ticks_per_second(*unit)
        }
        _ => return None,
    };
    Some(86_400 * per_second)
}
