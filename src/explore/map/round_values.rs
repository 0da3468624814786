//! Choosing round values to label an axis with.
//!
//! A number is round if it is a multiple of 1, 2 or 5 times a power of ten. Months differ in
//! length, so round dates are counted in months and not in nanoseconds.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime};
use datafusion::arrow::datatypes::{ArrowNativeTypeOp, i256};

/// A second, in the nanoseconds that all times are measured in here.
pub(super) const SECOND: i128 = 1_000_000_000;
pub(super) const DAY: i128 = 86_400 * SECOND;

/// The least of 1, 2, 5, 10, 20 and so on that is at least `rough`.
pub(super) fn round_step(rough: i256) -> i256 {
    let powers = (0..=76).map(|digits| i256::from(10).pow_wrapping(digits));
    let mut steps = powers.flat_map(|power| [1, 2, 5].map(|lead| power * i256::from(lead)));
    steps.find(|&step| step >= rough).unwrap_or(rough)
}

/// The multiples of `step` from `least` to `most`, inclusive.
pub(super) fn multiples(step: i256, least: i256, most: i256) -> Vec<i256> {
    let first = least - least % step;
    let all = std::iter::successors(Some(first), |value| value.checked_add(step));
    all.skip_while(|&value| value < least).take_while(|&value| value <= most).collect()
}

/// At most about `count` round floats in a range, with their labels.
pub(super) fn round_floats(least: f64, most: f64, count: u32) -> Vec<(f64, String)> {
    let rough = most / f64::from(count) - least / f64::from(count);
    if !rough.is_normal() {
        return vec![(least, format!("{least:?}"))];
    }
    let step_exponent = rough.log10().floor();
    let lead = [1.0, 2.0, 5.0].into_iter().find(|lead| lead * 10_f64.powf(step_exponent) >= rough);
    // If even 5 is too small a leading digit, the step is the next power of ten.
    let step_exponent = if lead.is_some() { step_exponent } else { step_exponent + 1.0 };
    let step = lead.unwrap_or(1.0) * 10_f64.powf(step_exponent);
    let value_exponent = least.abs().max(most.abs()).log10().floor();
    // A label has as many digits as tell one step from the next. Very large and very small values are
    // written with an exponent.
    let label = |value: f64| {
        if (-5.0..10.0).contains(&value_exponent) || value == 0.0 {
            let decimals =
                if value_exponent >= -5.0 { (-step_exponent).min(24.0) as usize } else { 0 };
            format!("{value:.decimals$}")
        } else {
            format!("{value:.*e}", (value_exponent - step_exponent) as usize)
        }
    };
    // Adding 0 turns -0 into 0, which prints with no sign.
    let values = (0..=count).map(|at| ((least / step).ceil() + f64::from(at)) * step + 0.0);
    values.filter(|&value| value <= most + step * 1e-9).map(|value| (value, label(value))).collect()
}

/// The first days of round months, about `rough` apart or more, from the month of `least` to that
/// of `most`. All are in nanoseconds. Returns `None` if the range is beyond the calendar.
pub(super) fn round_months(rough: i128, least: i128, most: i128) -> Option<Vec<i128>> {
    let month = |time: i128| {
        let date = DateTime::from_timestamp(i64::try_from(time / SECOND).ok()?, 0)?;
        Some(i256::from(i64::from(date.year()) * 12 + i64::from(date.month0())))
    };
    let months = rough / (31 * DAY) + 1;
    let step = match [1, 2, 3, 6].into_iter().find(|&step| step >= months) {
        Some(step) => i256::from_i128(step),
        None => round_step(i256::from_i128((months + 11) / 12)) * i256::from(12),
    };
    let start = |month: i256| {
        let month = month.as_i128();
        let date = NaiveDate::from_ymd_opt(
            month.div_euclid(12) as i32,
            month.rem_euclid(12) as u32 + 1,
            1,
        )?;
        Some(i128::from(date.and_time(NaiveTime::MIN).and_utc().timestamp()) * SECOND)
    };
    Some(multiples(step, month(least)?, month(most)?).into_iter().filter_map(start).collect())
}
