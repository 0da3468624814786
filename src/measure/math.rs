//! Provides logarithms, powers and sums that the compiler can turn into vector code.
//!
//! The standard library's `log2` and `exp2` take one value at a time, so these are written without
//! branches or calls. They use no fused multiply-add and a fixed order of summation, so every
//! instruction set gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};
use std::ops::{Add, Mul};

use fearless_simd::{f64x8, prelude::*, u64x8};

/// The bits of a float that hold its fraction.
const MANTISSA: u64 = (1 << 52) - 1;
/// From this float to its double, floats are 1 apart, so their low bits read as a whole number.
const TWO_52: f64 = (1_u64 << 52) as f64;
/// The number of partial results in a reduction. It is the same for every width of vector.
const LANES: usize = 16;

/// Added to a float's bits, this raises its exponent if its fraction is above √2.
const CENTERING: u64 = 1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits();

/// Returns `log2(x)` within 1e-15 plus rounding, for a normal positive `x`. For 0 and subnormals
/// the result is wrong, but finite.
#[inline(always)]
pub(super) fn log2(x: f64) -> f64 {
    // Split x into 2^exponent · m, with m between 1/√2 and √2.
    let bits = x.to_bits() + CENTERING;
    let exponent = f64::from_bits((bits >> 52) | TWO_52.to_bits()) - (TWO_52 + 1023.0);
    let m = f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits());
    exponent + log2_series((m - 1.0) / (m + 1.0))
}

/// Returns `log2(m)` from `s = (m − 1)/(m + 1)`, for `m` between 1/√2 and √2. It takes one float or
/// a vector of them.
#[inline(always)]
fn log2_series<F>(s: F) -> F
where
    F: Copy + Add<Output = F> + Mul<Output = F> + Add<f64, Output = F> + Mul<f64, Output = F>,
{
    // The logarithm is (2/ln 2)·(s + s³/3 + s⁵/5 + …). These are the first
    // coefficients of that series, with the later ones folded in by Chebyshev's economization.
    const SERIES: [f64; 7] = [
        2.885_390_081_777_927,
        0.961_796_693_924_326_5,
        0.577_078_017_249_510_2,
        0.412_198_401_586_622_1,
        0.320_616_418_403_089_63,
        0.261_443_334_667_391_34,
        0.242_926_448_653_485_28,
    ];
    // The terms are grouped so that few products wait for others.
    let s2 = s * s;
    let s4 = s2 * s2;
    let low = (s2 * SERIES[1] + SERIES[0]) + s4 * (s2 * SERIES[3] + SERIES[2]);
    let high = s2 * SERIES[5] + SERIES[4] + s4 * SERIES[6];
    s * (low + (s4 * s4) * high)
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

/// Returns the sum of the eight lanes of a vector, added by halves as vector instructions do it.
#[inline(always)]
pub(crate) fn sum_of_eight(lanes: &[f64]) -> f64 {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6]))
        + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// Returns `Σ w` and `Σ w·log2(w)` over some integers.
#[inline(always)]
pub(super) fn shannon_sums<S: Simd, T: Copy>(
    simd: S,
    integers: &[T],
    to_f64: impl Fn(T) -> f64,
) -> (f64, f64) {
    const WIDTH: usize = 8;
    const PIECE: usize = 16 * WIDTH;
    let mut totals = f64x8::splat(simd, 0.0);
    let mut terms = totals;
    let mut floats = [0.0; PIECE];
    let mut quotients = [totals; PIECE / WIDTH];
    for piece in integers.chunks(PIECE) {
        let padded = piece.len().next_multiple_of(WIDTH);
        floats[padded - WIDTH..padded].fill(0.0);
        for (float, &integer) in floats.iter_mut().zip(piece) {
            *float = to_f64(integer);
        }
        // This is `log2` on vectors. It is cut into two loops, each short enough for the processor
        // to overlap its iterations. The logarithm of 0 is finite here, so its term is 0.
        for (lanes, quotient) in floats[..padded].chunks_exact(WIDTH).zip(&mut quotients) {
            let weights = f64x8::from_slice(simd, lanes);
            let bits = weights.bitcast::<u64x8<S>>() + CENTERING;
            let exponent =
                ((bits >> 52) | TWO_52.to_bits()).bitcast::<f64x8<S>>() - (TWO_52 + 1023.0);
            let m = ((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits()).bitcast::<f64x8<S>>();
            *quotient = (m - 1.0) / (m + 1.0);
            totals += weights;
            terms += weights * exponent;
        }
        for (lanes, &quotient) in floats[..padded].chunks_exact(WIDTH).zip(&quotients) {
            terms += f64x8::from_slice(simd, lanes) * log2_series(quotient);
        }
    }
    (sum_of_eight(totals.as_slice()), sum_of_eight(terms.as_slice()))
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
