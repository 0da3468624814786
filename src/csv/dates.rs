//! Reading dates in their common spellings, with or without a time of day.
//!
//! A spelling is a `strftime` pattern. A column tries them all, and keeps those that fit its cells.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;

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
    /// Whether DataFusion reads the cell as it is.
    pub(super) is_plain: bool,
}

/// Reads a date in `format`, and whatever time follows it. `format` may also cover the time.
/// Returns `None` if the cell does not fit, or its year is not from 0 to 9999.
pub(super) fn read(cell: &str, format: &str) -> Option<ParsedDate> {
    let (date, rest) = NaiveDate::parse_and_remainder(cell, format).ok()?;
    // `%Y` would take `24` for the year 24, so the cell has to show all four digits.
    let has_short_year = format.contains("%Y") && !cell.contains(&format!("{:04}", date.year()));
    if has_short_year || !(0..=9999).contains(&date.year()) {
        return None;
    }
    let is_iso = format == ISO && cell.len() - rest.len() == 10;
    if rest.is_empty() {
        let zoned = DateTime::parse_from_str(cell, format).map(|time| time.naive_utc());
        return Some(match zoned.or_else(|_| NaiveDateTime::parse_from_str(cell, format)) {
            Ok(time) => ParsedDate {
                time,
                fraction_digits: Some(count_fraction_digits(cell)),
                is_plain: false,
            },
            Err(_) => ParsedDate {
                time: date.and_time(NaiveTime::MIN),
                fraction_digits: None,
                is_plain: is_iso,
            },
        });
    }
    if is_iso && let Ok(time) = string_to_datetime(&Utc, cell) {
        let fraction_digits = Some(count_fraction_digits(rest));
        return Some(ParsedDate { time: time.naive_utc(), fraction_digits, is_plain: true });
    }
    let rest = rest.strip_prefix([' ', 'T', ','])?.trim_start();
    let time = TIMES.iter().find_map(|format| NaiveTime::parse_from_str(rest, format).ok())?;
    let fraction_digits = Some(count_fraction_digits(rest));
    Some(ParsedDate { time: date.and_time(time), fraction_digits, is_plain: false })
}

/// Counts the digits after the seconds in some text that has a time. Only a point after the first
/// colon counts, since a date may have points too.
fn count_fraction_digits(text: &str) -> usize {
    let Some((_, after_hours)) = text.split_once(':') else { return 0 };
    let Some((_, fraction)) = after_hours.split_once('.') else { return 0 };
    fraction.bytes().take_while(u8::is_ascii_digit).count()
}
