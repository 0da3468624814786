//! An axis in a column's own type: where its values lie, and which of them to label.
//!
//! A float cannot tell large integers, decimals or timestamps apart. So every type but the floats
//! is measured in its own smallest *steps*, as 256-bit integers, and only a distance along the axis
//! becomes a float.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Decimal256Array, Float64Array, Int64Array,
};
use datafusion::arrow::compute::{cast, max, min};
use datafusion::arrow::datatypes::{DataType, Decimal256Type, Float64Type, TimeUnit, i256};
use datafusion::arrow::util::display::{ArrayFormatter, DurationFormat, FormatOptions};
use datafusion::common::Result;

use super::round_values::{DAY, SECOND, multiples, round_floats, round_months, round_step};
use crate::columns::storage_type;

/// Round spans of time from a second to a week, in seconds.
const CLOCK_STEPS: [i128; 18] = [
    1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400, 172_800,
    604_800,
];

/// A linear scale over the values of one coordinate.
pub(super) struct Axis {
    data_type: DataType,
    range: AxisRange,
}

/// The values at the two ends of an axis, inclusive.
enum AxisRange {
    Float {
        least: f64,
        most: f64,
    },
    /// A range in steps of the type. Each value has a width, so that a cell of one value has one
    /// too.
    Discrete {
        least: i256,
        most: i256,
    },
}

/// A label, and how far along the axis it is, from 0 to 1.
pub(super) struct Tick {
    pub(super) at: f64,
    pub(super) label: String,
}

fn to_floats(values: &dyn Array) -> Result<Float64Array> {
    Ok(cast(values, &DataType::Float64)?.as_primitive::<Float64Type>().clone())
}

/// The digits after the point in a decimal type, and 0 for any other type.
fn decimal_scale(data_type: &DataType) -> i8 {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match *data_type {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            scale
        }
        _ => 0,
    }
}

/// Converts values that are not floats to counts of their type's smallest step.
fn to_steps(values: &ArrayRef) -> Result<Decimal256Array> {
    let data_type = values.data_type();
    let values =
        if data_type.is_temporal() { &cast(values, &storage_type(data_type))? } else { values };
    let wide = cast(values, &DataType::Decimal256(76, decimal_scale(data_type)))?;
    Ok(wide.as_primitive::<Decimal256Type>().clone())
}

fn to_float(number: i256) -> f64 {
    let (low, high) = number.to_parts();
    number.to_i128().map_or(high as f64 * 2_f64.powi(128) + low as f64, |small| small as f64)
}

/// The nanoseconds in a step of a date or time type, or `None` for any other type.
fn nanoseconds_per_step(data_type: &DataType) -> Option<i128> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    Some(match data_type {
        Date32 => DAY,
        Date64 => 1_000_000,
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => match unit {
            TimeUnit::Second => SECOND,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1000,
            TimeUnit::Nanosecond => 1,
        },
        _ => return None,
    })
}

/// Writes each value as text, with timestamps in `timestamp_format`. A value that cannot be written
/// gives empty text.
fn format_labels(values: &dyn Array, timestamp_format: &str) -> Result<Vec<String>> {
    let options = FormatOptions::new()
        .with_datetime_format(Some("%F"))
        .with_timestamp_format(Some(timestamp_format))
        .with_timestamp_tz_format(Some(timestamp_format))
        .with_duration_format(DurationFormat::Pretty);
    let formatter = ArrayFormatter::try_new(values, &options)?;
    Ok((0..values.len())
        .map(|at| formatter.value(at).try_to_string().unwrap_or_default())
        .collect())
}

/// Shortens `0 days 3 hours 0 mins 0 secs` to `3 hours`. A label that is no duration stays as it
/// is.
fn without_zeros(label: String) -> String {
    if !label.ends_with(" secs") {
        return label;
    }
    let words: Vec<_> = label.split(' ').collect();
    let parts =
        words.chunks(2).filter(|part| part[0].parse() != Ok(0.0)).map(|part| part.join(" "));
    parts.reduce(|all, part| format!("{all} {part}")).unwrap_or("0".to_owned())
}

impl Axis {
    /// The axis that spans some cells, of which there is at least one.
    pub(super) fn new([lo, hi]: &[ArrayRef; 2]) -> Result<Self> {
        let range = if lo.data_type().is_floating() {
            let least = min(&to_floats(lo)?).unwrap_or(0.0);
            let most = max(&to_floats(hi)?).unwrap_or(0.0);
            AxisRange::Float { least, most }
        } else {
            let least = min(&to_steps(lo)?).unwrap_or_default();
            let most = max(&to_steps(hi)?).unwrap_or_default();
            AxisRange::Discrete { least, most }
        };
        Ok(Self { data_type: lo.data_type().clone(), range })
    }

    /// How far along the axis each value is, from 0 to 1. A value of a discrete type has a width,
    /// and `within` picks a point of that, from 0 for its start to 1 for its end. A float has no
    /// width, unless it is the only value on the axis and so fills it.
    pub(super) fn positions(&self, values: &ArrayRef, within: f64) -> Result<Vec<f64>> {
        Ok(match self.range {
            AxisRange::Float { least, most } => {
                // Halving first keeps the differences from overflowing.
                let span = most / 2.0 - least / 2.0;
                let position = |value: &f64| {
                    let share = (value / 2.0 - least / 2.0) / span;
                    if share.is_nan() { within } else { share.clamp(0.0, 1.0) }
                };
                to_floats(values)?.values().iter().map(position).collect()
            }
            AxisRange::Discrete { least, most } => {
                let position =
                    |&value| (to_float(value - least) + within) / (to_float(most - least) + 1.0);
                to_steps(values)?.values().iter().map(position).collect()
            }
        })
    }

    /// Returns at most about `count` ticks, at round values.
    pub(super) fn ticks(&self, count: u32) -> Result<Vec<Tick>> {
        let (values, labels): (ArrayRef, Vec<String>) = match self.range {
            AxisRange::Float { least, most } => {
                let (values, labels): (Vec<_>, _) =
                    round_floats(least, most, count).into_iter().unzip();
                (Arc::new(Float64Array::from(values)), labels)
            }
            AxisRange::Discrete { least, most } => {
                let (values, format) = match nanoseconds_per_step(&self.data_type) {
                    Some(unit) => {
                        self.round_times(unit, [least, most].map(i256::as_i128), count)?
                    }
                    None => (self.round_numbers(least, most, count)?, "%F"),
                };
                let labels = format_labels(&values, format)?;
                (values, labels)
            }
        };
        let ticks = self.positions(&values, 0.5)?.into_iter().zip(labels);
        let ticks = ticks.filter(|(at, label)| {
            (0.0..=1.0).contains(at) && !["", "<invalid>"].contains(&label.as_str())
        });
        Ok(ticks.map(|(at, label)| Tick { at, label: without_zeros(label) }).collect())
    }

    /// Round integers or decimals between two counts of steps, in the column's type.
    fn round_numbers(&self, least: i256, most: i256, count: u32) -> Result<ArrayRef> {
        let step = round_step((most - least) / i256::from(i64::from(count)) + i256::ONE);
        let values = Decimal256Array::from(multiples(step, least, most));
        Ok(cast(
            &values.with_precision_and_scale(76, decimal_scale(&self.data_type))?,
            &self.data_type,
        )?)
    }

    /// Returns times that are round in the column's own time zone, and the format that tells them
    /// apart. `ends` are in steps of the type, each of which is `unit` nanoseconds.
    fn round_times(
        &self,
        unit: i128,
        ends: [i128; 2],
        count: u32,
    ) -> Result<(ArrayRef, &'static str)> {
        let [least, most] = ends.map(|end| end * unit);
        let least_step = if self.data_type == DataType::Date64 { DAY } else { unit };
        let rough_step = ((most - least) / i128::from(count)).max(least_step);
        // Ticks that are over an hour apart have to be round on the zone's own clock. That is less than
        // a day from UTC, so the range is widened by a day. Ticks that fall outside the axis are
        // dropped later.
        let follows_zone =
            matches!(self.data_type, DataType::Timestamp(_, Some(_))) && rough_step > 3600 * SECOND;
        let margin = if follows_zone { DAY } else { 0 };
        let least = least - margin;
        let most = most + margin;
        let clock =
            CLOCK_STEPS.into_iter().map(|step| step * SECOND).find(|&step| step >= rough_step);
        let step = match clock {
            Some(step) if rough_step >= SECOND => i256::from_i128(step),
            Some(_) => round_step(i256::from_i128(rough_step)),
            None => round_step(i256::from_i128(rough_step / DAY + 1)) * i256::from_i128(DAY),
        };
        let is_calendar = rough_step > 14 * DAY && !matches!(self.data_type, DataType::Duration(_));
        let months = if is_calendar { round_months(rough_step, least, most) } else { None };
        let times = months.unwrap_or_else(|| {
            let times = multiples(step, i256::from_i128(least), i256::from_i128(most));
            times.into_iter().map(i256::as_i128).collect()
        });
        let times: Int64Array =
            times.into_iter().map(|time| i64::try_from(time / unit).ok()).collect();
        let mut times = cast(&times, &storage_type(&self.data_type))?;
        if follows_zone && let DataType::Timestamp(unit, _) = &self.data_type {
            // The last cast reads a timestamp that has no zone as a time on the zone's own clock.
            times = cast(&times, &DataType::Timestamp(*unit, None))?;
        }
        let format = match step.as_i128() {
            DAY.. => "%F",
            step if step >= 60 * SECOND => "%F %R",
            _ => "%F %T%.f",
        };
        Ok((cast(&times, &self.data_type)?, format))
    }
}
