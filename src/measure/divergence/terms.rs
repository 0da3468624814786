//! What one color adds to each divergence.
//!
//! The textbook formulas subtract sums that are nearly equal where the sides are, and so keep only
//! rounding noise. Here each is rearranged so that no color's term is negative, and nothing cancels
//! across colors. Within a term, shares that are close go through a series in their *contrast*,
//! `s = (p − q)/(p + q)`, in place of logarithms.
//!
//! The terms are in nats, and have no branches or calls, so that they become vector code. Each
//! grows in proportion to `p` and `q`, so those may be given as any one multiple of the shares.

use std::f64::consts::LN_2;

use crate::measure::math::log2;

/// Below this contrast the series are used. They are then right to 15 digits, and above it the
/// logarithms are right to 11.
const SERIES_CONTRAST: f64 = 0.125;

/// A contrast up to this counts as 0. The same weights, added up in another order, differ by that
/// much.
const NOISE_CONTRAST: f64 = 1.0 / (1_u64 << 50) as f64;

/// Returns `p − q`, or 0 if rounding can account for that.
#[inline(always)]
pub(super) fn difference(p: f64, q: f64) -> f64 {
    if (p - q).abs() > NOISE_CONTRAST * (p + q) { p - q } else { 0.0 }
}

/// Returns `(p·ln(p/m) + q·ln(q/m))/2`, where `m` is the mean of `p` and `q`.
#[inline(always)]
pub(super) fn jensen_shannon(p: f64, q: f64) -> f64 {
    let per_sum = per_sum(p, q);
    let s = difference(p, q) * per_sum;
    let near = (p + q) * even_series(s, |power| 1.0 / (power * (power - 1.0)));
    let far = LN_2 * (p * log2(2.0 * p * per_sum) + q * log2(2.0 * q * per_sum));
    0.5 * if s.abs() < SERIES_CONTRAST { near } else { far }
}

/// Returns `p·ln(p/q) − (p − q)`. Over all colors, the second parts add up to 0.
///
/// `log_ratio` is `log2(p/q)`. The caller finds it from the weights, since a share may underflow.
#[inline(always)]
pub(super) fn kullback_leibler(p: f64, q: f64, log_ratio: f64) -> f64 {
    let difference = difference(p, q);
    let s = difference * per_sum(p, q);
    let near = s * (difference + 2.0 * p * atanh_excess(s));
    let far = p * LN_2 * log_ratio - difference;
    if s.abs() < SERIES_CONTRAST { near } else { far }
}

/// Returns `(p − q)·ln(p/q)`. `log_ratio` is as for [`kullback_leibler`].
#[inline(always)]
pub(super) fn psi(p: f64, q: f64, log_ratio: f64) -> f64 {
    let difference = difference(p, q);
    let s = difference * per_sum(p, q);
    let near = 2.0 * s * (1.0 + atanh_excess(s));
    difference * if s.abs() < SERIES_CONTRAST { near } else { LN_2 * log_ratio }
}

/// Returns `1/(p + q)`, or a large finite number where both are 0.
#[inline(always)]
fn per_sum(p: f64, q: f64) -> f64 {
    1.0 / if p + q > f64::MIN_POSITIVE { p + q } else { f64::MIN_POSITIVE }
}

/// Returns `atanh(s)/s − 1` for a small contrast. It is of use because `ln(p/q) = 2·atanh(s)`.
#[inline(always)]
fn atanh_excess(s: f64) -> f64 {
    even_series(s, |power| 1.0 / (power + 1.0))
}

/// Returns the sum of `coefficient(k) · s^k` over the even powers `k` from 2 to 16.
#[inline(always)]
fn even_series(s: f64, coefficient: impl Fn(f64) -> f64) -> f64 {
    let square = s * s;
    let mut series = 0.0;
    for power in [16.0, 14.0, 12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        series = (series + coefficient(power)) * square;
    }
    series
}
