//! Bounds on a coordinate of dates or timestamps, in whatever form a caller has them.
//!
//! SQL would cast the column and the bound to one type, which fails for dates that the finer of the two
//! cannot hold. Here each bound becomes an instant in a number that holds them all, and is then rounded
//! inward to the coordinate's own unit. That selects the same rows, and no column is cast.

use chrono::{DateTime, NaiveDateTime, Offset, TimeDelta, TimeZone, Utc};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::{DataType, Int64Type};

use super::error::{Error, Result};
use crate::columns::{plain, ticks_per_second};

const SECOND_NANOS: i128 = 1_000_000_000;

/// One side of some boxes, on a coordinate of dates or timestamps.
pub(super) struct TimeSide<'a> {
    name: &'a str,
    own: &'a DataType,
    /// The coordinate's zone, unless it has none.
    zone: Option<Tz>,
    is_lower: bool,
}

/// The nanoseconds in one tick of a date or a timestamp, or `None` for any other type.
pub(super) fn tick_nanos(data_type: &DataType) -> Option<i128> {
    match data_type {
        DataType::Timestamp(unit, _) => Some(SECOND_NANOS / i128::from(ticks_per_second(*unit))),
        DataType::Date32 => Some(86_400 * SECOND_NANOS),
        DataType::Date64 => Some(SECOND_NANOS / 1000),
        _ => None,
    }
}

fn zone_of(data_type: &DataType) -> Option<&str> {
    if let DataType::Timestamp(_, zone) = data_type { zone.as_deref() } else { None }
}

fn nanos_of(utc: NaiveDateTime) -> i128 {
    let utc = utc.and_utc();
    i128::from(utc.timestamp()) * SECOND_NANOS + i128::from(utc.timestamp_subsec_nanos())
}

impl<'a> TimeSide<'a> {
    /// `own` is the type of the coordinate `name`, and has [`tick_nanos`].
    pub(super) fn new(name: &'a str, own: &'a DataType, is_lower: bool) -> Result<Self> {
        Ok(Self { name, own, zone: zone_of(own).map(str::parse).transpose()?, is_lower })
    }

    /// Text, dates or timestamps as bounds of the coordinate's type.
    pub(super) fn convert(&self, bounds: &ArrayRef) -> Result<ArrayRef> {
        let tick = tick_nanos(self.own).unwrap_or(1);
        let is_narrow = *self.own == DataType::Date32;
        let [least, most] =
            if is_narrow { [i32::MIN, i32::MAX].map(i64::from) } else { [i64::MIN, i64::MAX] };
        // A bound beyond the type's range is open if it lies outward, and selects nothing if inward.
        let round = |nanos: i128| {
            let ticks = if self.is_lower {
                (nanos + tick - 1).div_euclid(tick).max(least.into())
            } else {
                nanos.div_euclid(tick).min(most.into())
            };
            i64::try_from(ticks).ok().filter(|ticks| (least..=most).contains(ticks))
        };
        let instants = self.instants(&plain(bounds)?)?;
        let ticks: Int64Array = instants.into_iter().map(|nanos| round(nanos?)).collect();
        let stored = cast(&ticks, if is_narrow { &DataType::Int32 } else { &DataType::Int64 })?;
        Ok(cast(&stored, self.own)?)
    }

    /// Each bound as nanoseconds from the epoch.
    fn instants(&self, bounds: &ArrayRef) -> Result<Vec<Option<i128>>> {
        let given = bounds.data_type();
        let Some(tick) = tick_nanos(given) else {
            let texts = cast(bounds, &DataType::Utf8View)?;
            return texts
                .as_string_view()
                .iter()
                .map(|text| text.map(|text| self.parse(text)).transpose())
                .collect();
        };
        let is_date = !matches!(given, DataType::Timestamp(..));
        if !is_date {
            self.check_zone(zone_of(given).is_some())?;
        }
        let ticks = cast(bounds, &DataType::Int64)?;
        let instant = |ticks: i64| {
            let nanos = i128::from(ticks) * tick;
            let seconds = i64::try_from(nanos / SECOND_NANOS).ok().filter(|_| is_date);
            let midnight = seconds.and_then(|seconds| DateTime::from_timestamp(seconds, 0));
            midnight.and_then(|midnight| self.place(midnight.naive_utc(), true)).unwrap_or(nanos)
        };
        Ok(ticks.as_primitive::<Int64Type>().iter().map(|ticks| ticks.map(instant)).collect())
    }

    /// Refuses a time that could be meant as local or as UTC.
    fn check_zone(&self, has_zone: bool) -> Result<()> {
        let name = self.name;
        match zone_of(self.own) {
            None if has_zone => Err(Error::wrong_type(format!(
                "a bound on \"{name}\" has a time zone, and that coordinate has none: take the zone off the bound"
            ))),
            Some(zone) if !has_zone && !["UTC", "Etc/UTC", "+00:00"].contains(&zone) => {
                Err(Error::wrong_type(format!(
                    "a bound on \"{name}\" has no time zone, and that coordinate is in {zone}: give the bound a zone, or write it as text"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Reads an ISO date, which a time of day and then an offset may follow.
    fn parse(&self, text: &str) -> Result<i128> {
        let unreadable = || {
            Error::invalid(format!(
                "a bound on \"{}\" is '{text}', which is no time: write one such as '2024-01-31' or '2024-01-31 12:00'",
                self.name
            ))
        };
        let (date, time) = text.split_at_checked("2024-01-31".len()).ok_or_else(unreadable)?;
        let offset_at = time.rfind(['+', '-', 'Z', 'z']).unwrap_or(time.len());
        let (time, offset) = time.split_at(offset_at);
        // Arrow reads no time that ends at its minutes.
        let seconds = if time.matches(':').count() == 1 { ":00" } else { "" };
        let complete = format!("{date}{}{seconds}{offset}", time.trim_end());
        let read = string_to_datetime(&Utc, &complete).map_err(|_| unreadable())?.naive_utc();
        // Arrow also reads the name of a zone, which has letters where a time has none but its `T`.
        if !offset.is_empty() || time.chars().skip(1).any(char::is_alphabetic) {
            self.check_zone(true)?;
            return Ok(nanos_of(read));
        }
        Ok(self.place(read, self.is_lower || time.is_empty()).unwrap_or_else(|| nanos_of(read)))
    }

    /// The instant at which clocks in the coordinate's zone show a time, or `None` if it has no zone.
    ///
    /// If `is_start`, that is the first instant at which they have reached it, and otherwise the last at which
    /// they have not passed it. Those differ where clocks show the time twice, or skip it.
    fn place(&self, local: NaiveDateTime, is_start: bool) -> Option<i128> {
        let zone = self.zone?;
        let shown = zone.from_local_datetime(&local);
        if let Some(instant) = if is_start { shown.earliest() } else { shown.latest() } {
            return Some(nanos_of(instant.naive_utc()));
        }
        // The clocks skip it, at a moment within a day of it either way. Bisection finds that second.
        let has_passed =
            |utc: NaiveDateTime| utc + zone.offset_from_utc_datetime(&utc).fix() > local;
        let start = DateTime::from_timestamp(local.and_utc().timestamp() - 86_400, 0)?.naive_utc();
        let mut before = start;
        for power in (0..18).rev() {
            let later = before + TimeDelta::seconds(1 << power);
            if !has_passed(later) {
                before = later;
            }
        }
        Some(nanos_of(before) + SECOND_NANOS - i128::from(!is_start))
    }
}
