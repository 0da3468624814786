//! The instants at which a time zone's clocks change.
//!
//! Local time runs backwards when clocks go back, and in a few zones it has gone back across midnight. So
//! a local hour or date is in the order of the instants only between two such changes.

use chrono::{DateTime, FixedOffset, Offset, TimeZone};
use datafusion::arrow::array::timezone::Tz;

/// No zone has changed its clocks and changed them back within this many seconds, which is a day.
pub(super) const STRIDE: i64 = 86_400;

/// The seconds since the epoch, after `first` and up to `last`, at which a zone gets a new offset from
/// UTC. It takes time for each [`STRIDE`] between the two.
pub(super) fn clock_changes(zone: Tz, first: i64, last: i64) -> Vec<i64> {
    let offset = |second: i64| -> Option<FixedOffset> {
        let time = DateTime::from_timestamp(second, 0)?.naive_utc();
        Some(zone.offset_from_utc_datetime(&time).fix())
    };
    let mut changes = Vec::new();
    let mut at = first;
    let mut current = offset(at);
    while at < last {
        let mut next = at.saturating_add(STRIDE).min(last);
        if offset(next) != current {
            while next - at > 1 {
                let middle = at.midpoint(next);
                if offset(middle) == current {
                    at = middle;
                } else {
                    next = middle;
                }
            }
            changes.push(next);
            current = offset(next);
        }
        at = next;
    }
    changes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_york_changed_its_clocks_twice_in_2013() {
        let second = |text| DateTime::parse_from_rfc3339(text).unwrap().timestamp();
        let zone = "America/New_York".parse().unwrap();
        let found =
            clock_changes(zone, second("2013-01-01T00:00:00Z"), second("2014-01-01T00:00:00Z"));
        assert_eq!(found, [second("2013-03-10T07:00:00Z"), second("2013-11-03T06:00:00Z")]);
    }
}
