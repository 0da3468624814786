//! Provides logarithms, powers and sums that the compiler can turn into vector code.
//!
//! The standard library's `log2` and `exp2` take one value at a time, so these are written without
//! branches or calls. They use no fused multiply-add and a fixed order of summation, so every
//! instruction set gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// The bits of a float that hold its fraction.
const MANTISSA: u64 = (1 << 52) - 1;
/// From this float to its double, floats are 1 apart, so their low bits read as a whole number.
const TWO_52: f64 = (1_u64 << 52) as f64;
/// The number of partial results in a reduction. It is the same for every width of vector.
const LANES: usize = 16;

/// Returns `log2(x)` within 1e-15 plus rounding, for a normal positive `x`. For 0 and subnormals
/// the result is wrong, but finite.
#[inline(always)]
pub(super) fn log2(x: f64) -> f64 {
    // Split x into 2^exponent · m, with m between 1/√2 and √2.
    let bits = x.to_bits() + (1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits((bits >> 52) | TWO_52.to_bits()) - (TWO_52 + 1023.0);
    let m = f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits());
    // ln m = 2·(s + s³/3 + s⁵/5 + …). The terms are grouped so that few products wait for others.
    let s = (m - 1.0) / (m + 1.0);
    let term = |k: f64| 2.0 * LOG2_E / k;
    let s2 = s * s;
    let s4 = s2 * s2;
    let low = (term(1.0) + s2 * term(3.0)) + s4 * (term(5.0) + s2 * term(7.0));
    let high =
        (term(9.0) + s2 * term(11.0)) + s4 * (term(13.0) + s2 * term(15.0) + s4 * term(17.0));
    exponent + s * (low + (s4 * s4) * high)
}

/// Returns `2^x` within 1e-15 of its value, for `x` up to 1023. Below -1000 it gives `2^-1000`.
#[inline(always)]
pub(super) fn exp2(x: f64) -> f64 {
    // Adding this rounds to a whole number, which is then in the low bits of the sum.
    const ROUND: f64 = 1.5 * TWO_52;
    // The coefficients of the series of 2^x, highest power first.
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut k = 1;
        while k < 13 {
            terms[12 - k] = terms[13 - k] * LN_2 / k as f64;
            k += 1;
        }
        terms
    };
    let x = if x > -1000.0 { x } else { -1000.0 };
    // Split x into a whole number and a fraction between −1/2 and 1/2.
    let shifted = x + ROUND;
    let fraction = x - (shifted - ROUND);
    let mut series = 0.0;
    for term in TAYLOR {
        series = series * fraction + term;
    }
    // The whole number becomes the exponent of a float.
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// Combines 0 and all of `values`, in [`LANES`] independent chains that can share a vector.
#[inline(always)]
fn reduce(values: &[f64], combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (chunks, tail) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] = combine(lanes[lane], chunk[lane]);
        }
    }
    let mut result = 0.0;
    if !chunks.is_empty() {
        for lane in lanes {
            result = combine(result, lane);
        }
    }
    for &value in tail {
        result = combine(result, value);
    }
    result
}

/// Returns the sum of `values`, added in the same order on every instruction set.
#[inline(always)]
pub(crate) fn sum(values: &[f64]) -> f64 {
    reduce(values, |a, b| a + b)
}

/// Returns the largest of `values` and 0.
#[inline(always)]
pub(super) fn largest(values: &[f64]) -> f64 {
    reduce(values, |a, b| if a > b { a } else { b })
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn log2_and_exp2_match_the_standard_library() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let power: f64 =
                rng.random_range(-1.0..1.0) * [1e-9, 1.0, 990.0].choose(&mut rng).unwrap();
            let x = power.exp2();
            assert!((log2(x) - x.log2()).abs() <= 1.5e-15 * power.abs().max(1.0), "{x}");
            assert!((exp2(power) / x - 1.0).abs() <= 1e-15, "{power}");
        }
        assert_eq!([log2(1.0), log2(8.0), exp2(0.0), exp2(-2.0)], [0.0, 3.0, 1.0, 0.25]);
        assert!(log2(0.0).is_finite());
    }
}
