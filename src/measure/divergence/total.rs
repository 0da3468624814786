//! A side's total weight, and its colors' weights in relation to that.
//!
//! Weights may be any floats, so a total can overflow and a share can underflow. A total is
//! therefore kept as a fraction and a power of two. Scaling by a power of two loses no digit, which
//! lets sides whose counts are in proportion come out exactly equal.
//!
//! All weights here are packed as by [`Amount::pack`].

use crate::measure::mass::OVERFLOW_BITS;
use crate::measure::math::{log2, sum};
use crate::measure::{Amount, Mass};
use crate::simd::SimdLevel;

/// Weights are added up this many at a time, which keeps each plain sum short.
const CHUNK_COLORS: usize = 256;

/// The total weight of a side, which is `fraction · 2^exponent`, and its number of colors.
#[derive(Clone, Copy, Debug)]
pub(super) struct SideTotal {
    /// The fraction is at least 1, and below 2.
    pub(super) fraction: f64,
    pub(super) exponent: i32,
    /// The number of colors of positive weight.
    pub(super) colors: usize,
}

impl SideTotal {
    /// The total of some colors' weights, or `None` if that is 0.
    pub(super) fn of(simd_level: SimdLevel, weights: &[f64]) -> Option<Self> {
        let mut mass = Mass::default();
        let mut colors = 0;
        for chunk in weights.chunks(CHUNK_COLORS) {
            let (plain_sum, present, large) = simd_level.run(
                #[inline(always)]
                || (sum(chunk), count(chunk, |w| w != 0.0), count(chunk, |w| w < 0.0)),
            );
            colors += present;
            if large == 0 && plain_sum.is_finite() {
                mass.add(plain_sum);
            } else {
                chunk.iter().for_each(|&weight| mass.add(weight));
            }
        }
        let (magnitude, unit_bits) = unpack(mass.pack());
        let own_exponent = (magnitude.to_bits() >> 52) as i32 - 1023;
        (colors > 0).then(|| Self {
            fraction: Scale::new(own_exponent, 1.0).apply(magnitude),
            exponent: own_exponent + unit_bits as i32,
            colors,
        })
    }

    /// The total in units of `2^exponent`, which is at least its own power of two.
    pub(super) fn in_unit(self, exponent: i32) -> f64 {
        self.fraction * f64::from(self.exponent - exponent).exp2()
    }

    /// Returns `log2` of the share that a positive weight has of this total, however small that is.
    #[inline(always)]
    pub(super) fn log_share(self, packed: f64) -> f64 {
        let (magnitude, unit_bits) = unpack(packed);
        log2(magnitude) + (unit_bits - f64::from(self.exponent)) - log2(self.fraction)
    }
}

/// Multiplies weights by `factor / 2^exponent`. That number may be beyond the range of floats, so
/// it is applied as two factors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    first: f64,
    second: f64,
}

impl Scale {
    pub(super) fn new(exponent: i32, factor: f64) -> Self {
        let half = exponent / 2;
        Self { first: power_of_two(-half), second: power_of_two(half - exponent) * factor }
    }

    #[inline(always)]
    pub(super) fn apply(self, packed: f64) -> f64 {
        let unit = if packed < 0.0 { -power_of_two(OVERFLOW_BITS as i32) } else { 1.0 };
        packed * (unit * self.first) * self.second
    }
}

/// Splits a weight into a normal float, or 0, and the base-2 logarithm of that float's unit.
#[inline(always)]
fn unpack(packed: f64) -> (f64, f64) {
    if packed < 0.0 {
        (-packed, OVERFLOW_BITS)
    } else if packed < f64::MIN_POSITIVE {
        (packed * power_of_two(64), -64.0)
    } else {
        (packed, 0.0)
    }
}

/// Returns `2^exponent`, for an exponent from -1022 to 1023.
#[inline(always)]
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

#[inline(always)]
fn count(weights: &[f64], test: impl Fn(f64) -> bool) -> usize {
    weights.iter().map(|&weight| usize::from(test(weight))).sum()
}
