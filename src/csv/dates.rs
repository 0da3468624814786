//! Dates, with or without a time of day.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;

pub(super) const ISO: &str = "%Y-%m-%d";

/// Spellings that say which number is the day.
pub(super) const CLEAR: [&str; 10] = [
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
pub(super) const DOUBTFUL: [&str; 8] = [
    "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d",
];

const TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];

#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub(super) struct Moment {
    /// In UTC, if the cell names an offset.
    pub(super) time: NaiveDateTime,
    /// The digits after the seconds, or `None` for a date alone.
    pub(super) digits: Option<usize>,
    /// Whether DataFusion reads the cell as it is.
    pub(super) is_plain: bool,
}

/// A date in `format`, and whatever time follows it. `format` may also cover the time.
pub(super) fn read(cell: &str, format: &str) -> Option<Moment> {
    let (date, rest) = NaiveDate::parse_and_remainder(cell, format).ok()?;
    // `%Y` takes 24 for the year 24.
    if format.contains("%Y") && !cell.contains(&format!("{:04}", date.year()))
        || !(0..=9999).contains(&date.year())
    {
        return None;
    }
    let is_iso = format == ISO && cell.len() - rest.len() == 10;
    let digits = |time: &str| {
        let fraction = time.rsplit_once(':').and_then(|_| time.split_once(':')?.1.split_once('.'));
        Some(fraction.map_or(0, |(_, end)| end.bytes().take_while(u8::is_ascii_digit).count()))
    };
    if rest.is_empty() {
        let zoned = DateTime::parse_from_str(cell, format).map(|time| time.naive_utc());
        return Some(match zoned.or_else(|_| NaiveDateTime::parse_from_str(cell, format)) {
            Ok(time) => Moment { time, digits: digits(cell), is_plain: false },
            Err(_) => {
                Moment { time: date.and_time(NaiveTime::MIN), digits: None, is_plain: is_iso }
            }
        });
    }
    if is_iso && let Ok(time) = string_to_datetime(&Utc, cell) {
        return Some(Moment { time: time.naive_utc(), digits: digits(rest), is_plain: true });
    }
    let rest = rest.strip_prefix([' ', 'T', ','])?.trim_start();
    let time = TIMES.iter().find_map(|format| NaiveTime::parse_from_str(rest, format).ok())?;
    Some(Moment { time: date.and_time(time), digits: digits(rest), is_plain: false })
}
