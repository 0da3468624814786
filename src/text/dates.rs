//! Reading dates in their common spellings, with or without a time of day.
//!
//! A spelling is a `strftime` pattern. A column tries them all, and keeps those that fit its cells.

use std::borrow::Cow;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;

use super::inferred_type::TimeProperties;

pub(super) const ISO: &str = "%Y-%m-%d";

/// Spellings that say which number is the day.
pub(super) const UNAMBIGUOUS: [&str; 10] = [
    ISO,
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d %B %Y",
    "%d-%B-%Y",
    "%d-%B-%y",
    "%d%B%Y",
    "%d. %B %Y",
    "%B %d, %Y",
    "%B %d %Y",
];

/// Spellings that only the values in a column can tell apart.
pub(super) const AMBIGUOUS: [&str; 8] = [
    "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d",
];

/// The spellings of a time of day that may follow a date.
const TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];

/// A cell that is a date or a timestamp.
#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub(super) struct ParsedDate {
    /// The time, which is midnight for a date alone. It is in UTC if the cell names an offset.
    pub(super) time: NaiveDateTime,
    /// The number of digits after the seconds, or `None` for a date alone.
    pub(super) fraction_digits: Option<usize>,
    has_offset: bool,
    /// Whether DataFusion reads the cell as it is.
    pub(super) is_plain: bool,
}

impl ParsedDate {
    /// What this one value shows about the type of its column.
    pub(super) fn time_properties(self) -> TimeProperties {
        TimeProperties {
            fraction_digits: self.fraction_digits,
            has_offset: self.has_offset,
            lacks_offset: !self.has_offset,
            overflows_nanoseconds: self.time.and_utc().timestamp_nanos_opt().is_none(),
        }
    }

    /// Respells the `cell` that this was read from, so that DataFusion can read it.
    pub(super) fn spelled_plainly(self, cell: &str) -> Cow<'_, str> {
        let iso = match self.fraction_digits {
            _ if self.is_plain => return cell.into(),
            None => "%F",
            Some(_) if self.has_offset => "%FT%T%.fZ",
            Some(_) => "%FT%T%.f",
        };
        self.time.format(iso).to_string().into()
    }
}

/// Reads a date in `format`, and whatever time and offset follow it. `format` may also cover those. Returns
/// `None` if the cell does not fit, or its year is not from 0 to 9999.
pub(super) fn read(cell: &str, format: &str) -> Option<ParsedDate> {
    let iso = (format == ISO).then(|| iso_date(cell)).flatten();
    let (date, rest) = iso.or_else(|| date_in_format(cell, format))?;
    let is_iso = iso.is_some();
    let timestamp = |time, text: &str, has_offset, is_plain| {
        Some(ParsedDate {
            time,
            fraction_digits: Some(count_fraction_digits(text)),
            has_offset,
            is_plain,
        })
    };
    if rest.is_empty() {
        // The pattern took the whole cell, so it may have covered a time and an offset too.
        if !is_iso && let Ok(time) = DateTime::parse_from_str(cell, format) {
            return timestamp(time.naive_utc(), cell, true, false);
        }
        if !is_iso && let Ok(time) = NaiveDateTime::parse_from_str(cell, format) {
            return timestamp(time, cell, false, false);
        }
        let time = date.and_time(NaiveTime::MIN);
        return Some(ParsedDate {
            time,
            fraction_digits: None,
            has_offset: false,
            is_plain: is_iso,
        });
    }
    if is_iso && let Ok(time) = string_to_datetime(&Utc, cell) {
        // Arrow reads offsets and names of zones, so anything beyond the digits of a time is one of those.
        let has_offset =
            rest.bytes().skip(1).any(|byte| !(byte.is_ascii_digit() || b":. ".contains(&byte)));
        return timestamp(time.naive_utc(), rest, has_offset, true);
    }
    let (clock, offset) = split_offset(rest.strip_prefix([' ', 'T', ','])?.trim_start());
    let time = date
        .and_time(TIMES.iter().find_map(|format| NaiveTime::parse_from_str(clock, format).ok())?);
    let utc = offset.map_or(Some(time), |offset| time.checked_sub_offset(offset))?;
    timestamp(utc, clock, offset.is_some(), false).filter(|_| (0..=9999).contains(&utc.year()))
}

/// Whether a cell starts with a date that is spelled just as `2024-03-25` is.
pub(super) fn starts_as_iso(cell: &str) -> bool {
    iso_date(cell).is_some()
}

/// A date that is spelled just as `2024-03-25` is, and the text after it. This is far quicker than a pattern.
fn iso_date(cell: &str) -> Option<(NaiveDate, &str)> {
    let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, ..] = cell.as_bytes() else { return None };
    let number = |digits: &[u8]| {
        digits
            .iter()
            .try_fold(0, |value, &digit| Some(10 * value + char::from(digit).to_digit(10)?))
    };
    let year = number(&[y1, y2, y3, y4])?.cast_signed();
    Some((NaiveDate::from_ymd_opt(year, number(&[m1, m2])?, number(&[d1, d2])?)?, &cell[10..]))
}

/// A date in a pattern, and the text after it.
fn date_in_format<'a>(cell: &'a str, format: &str) -> Option<(NaiveDate, &'a str)> {
    let (date, rest) = NaiveDate::parse_and_remainder(cell, format).ok()?;
    // `%Y` would take `24` for the year 24, so the cell has to show all four digits.
    let has_short_year = format.contains("%Y") && !cell.contains(&format!("{:04}", date.year()));
    (!has_short_year && (0..=9999).contains(&date.year())).then_some((date, rest))
}

/// Splits a time of day from the offset that follows it, if one does.
fn split_offset(time: &str) -> (&str, Option<FixedOffset>) {
    if let Some(clock) = ["Z", "UTC", "GMT"].iter().find_map(|name| time.strip_suffix(name)) {
        return (clock.trim_end(), FixedOffset::east_opt(0));
    }
    let Some(at) = time.rfind(['+', '-']) else { return (time, None) };
    // An offset may be whole hours alone.
    let minutes = if time.len() - at == "+02".len() { "00" } else { "" };
    format!("{}{minutes}", &time[at..])
        .parse()
        .map_or((time, None), |offset| (time[..at].trim_end(), Some(offset)))
}

/// Counts the digits after the seconds in some text that has a time. Only a point after the first
/// colon counts, since a date may have points too.
fn count_fraction_digits(text: &str) -> usize {
    let Some((_, after_hours)) = text.split_once(':') else { return 0 };
    let Some((_, fraction)) = after_hours.split_once('.') else { return 0 };
    fraction.bytes().take_while(u8::is_ascii_digit).count()
}
