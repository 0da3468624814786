//! Accumulates the two sums that an entropy follows from.
//!
//! Weights may be any finite floats, and their powers would soon overflow. So each set of sums has
//! a unit of its own, and two sets are brought to the same unit when they are merged.

use std::f64::consts::LN_2;

use fearless_simd::dispatch;

use super::math::{largest, shannon_sums, sum};
use super::order::{Order, TermForm};
use crate::simd::SimdLevel;

/// Weights are turned into terms this many at a time, which fits the cache and keeps each sum short
/// enough to lose few digits.
const CHUNK_COLORS: usize = 1024;
/// Up to this many colors get a smaller buffer, which is quicker to clear.
const FEW_COLORS: usize = 128;

/// Where the unit of weight is not the heaviest color's own weight, a set of one color gets an
/// entropy of rounding noise in place of exactly 0. Two colors among 2^32 rows give at least 3e-10
/// bits, so an entropy of such sums that is below this is reported as 0.
const NOISE_BITS: f64 = 1e-10;

/// `Σ w` and `Σ f(w)` over a set of colors, with weights measured in units of `2^scale`.
///
/// [`Sums::add_weights`] takes the heaviest color as the unit, so that no order and no weight
/// overflows. The other ways to add colors keep the caller's unit, and a merge keeps the larger of
/// two units. Each color must be added once, with its whole weight, since `f` is not linear. The
/// sums take constant space. Adding colors takes time in proportion to their number, and merging or
/// reading takes constant time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sums {
    order: Order,
    /// The base-2 logarithm of the unit of weight.
    scale: f64,
    /// `Σ w`. It is 0 only while no color has any weight.
    total: f64,
    /// `Σ f(w)`, or the largest `f(w)` at the infinite order.
    terms: f64,
    /// Whether some of the sums were not scaled by their heaviest color: see [`NOISE_BITS`].
    is_noisy: bool,
}

impl Sums {
    /// The sums of no colors.
    pub(crate) fn new(order: Order) -> Self {
        Self { order, scale: 0.0, total: 0.0, terms: 0.0, is_noisy: false }
    }

    pub(crate) fn order(&self) -> Order {
        self.order
    }

    /// Adds colors whose `Σ w` and `Σ f(w)` are known, with weights in units of `2^scale`. In that
    /// unit, [`Order::fits_unscaled`] must hold for the weights.
    pub(crate) fn add_sums(&mut self, scale: f64, total: f64, terms: f64) {
        self.merge(Self { order: self.order, scale, total, terms, is_noisy: true });
    }

    /// Adds `colors` colors of weight 1.
    pub(crate) fn add_singles(&mut self, colors: u32) {
        let terms = match self.order.term_form() {
            TermForm::Hartley | TermForm::Power(_) => f64::from(colors),
            TermForm::Shannon | TermForm::NearOne(_) => 0.0,
            TermForm::Largest => 1.0,
        };
        self.add_sums(0.0, f64::from(colors), terms);
    }

    /// Does what [`Sums::add_weights`] does, for whole numbers below 2^64. It is quicker at the
    /// orders at which such numbers need no scaling.
    pub(crate) fn add_whole(&mut self, simd_level: SimdLevel, counts: &mut [f64], scale: f64) {
        if !self.order.fits_unscaled(64.0) {
            return self.add_weights(simd_level, counts, scale);
        }
        for chunk in counts.chunks_mut(CHUNK_COLORS) {
            let total = simd_level.run(
                #[inline(always)]
                || sum(chunk),
            );
            let terms = self.sum_terms(simd_level, chunk);
            self.add_sums(scale, total, terms);
        }
    }

    /// Does what [`Sums::add_whole`] does, for integers of any type, and does not overwrite them.
    /// Shannon's terms take only one pass over them.
    pub(crate) fn add_integers<T: Copy>(
        &mut self,
        simd_level: SimdLevel,
        integers: &[T],
        to_f64: impl Fn(T) -> f64 + Copy,
        scale: f64,
    ) {
        for chunk in integers.chunks(CHUNK_COLORS) {
            if self.order == Order::SHANNON {
                let level = simd_level.level_or_baseline();
                let (total, terms) = dispatch!(level, simd => shannon_sums(simd, chunk, to_f64));
                self.add_sums(scale, total, terms);
            } else if chunk.len() <= FEW_COLORS {
                self.add_converted::<T, FEW_COLORS>(simd_level, chunk, to_f64, scale);
            } else {
                self.add_converted::<T, CHUNK_COLORS>(simd_level, chunk, to_f64, scale);
            }
        }
    }

    /// Does [`Sums::add_whole`] on a copy of up to `N` integers.
    fn add_converted<T: Copy, const N: usize>(
        &mut self,
        simd_level: SimdLevel,
        integers: &[T],
        to_f64: impl Fn(T) -> f64,
        scale: f64,
    ) {
        let mut counts = [0.0; N];
        simd_level.run(
            #[inline(always)]
            || counts.iter_mut().zip(integers).for_each(|(count, &own)| *count = to_f64(own)),
        );
        self.add_whole(simd_level, &mut counts[..integers.len()], scale);
    }

    /// Adds each of `weights` as the whole weight of a color of its own, in units of `2^scale`. A
    /// weight of 0 adds nothing. It overwrites `weights`.
    pub(crate) fn add_weights(&mut self, simd_level: SimdLevel, weights: &mut [f64], scale: f64) {
        for chunk in weights.chunks_mut(CHUNK_COLORS) {
            // The heaviest color of the chunk is its unit of weight.
            let unit = simd_level.run(
                #[inline(always)]
                || largest(chunk),
            );
            if unit == 0.0 {
                continue;
            }
            let low_terms = self.sum_low_order_terms(chunk, unit);
            let total = simd_level.run(
                #[inline(always)]
                || {
                    for weight in &mut *chunk {
                        *weight /= unit;
                    }
                    sum(chunk)
                },
            );
            let terms = low_terms.unwrap_or_else(|| self.sum_terms(simd_level, chunk));
            self.merge(Self { scale: scale + unit.log2(), total, terms, ..*self });
        }
    }

    /// Returns the sum of the terms of `weights / unit` if the order is below 0.1. At such orders a
    /// color counts even if that quotient underflows, so the sum is found without dividing.
    #[inline(always)]
    fn sum_low_order_terms(&self, weights: &[f64], unit: f64) -> Option<f64> {
        match self.order.term_form() {
            TermForm::Hartley => Some(weights.iter().filter(|&&w| w > 0.0).count() as f64),
            TermForm::Power(alpha) if alpha < 0.1 => {
                Some(weights.iter().map(|w| (alpha * (w.log2() - unit.log2())).exp2()).sum())
            }
            _ => None,
        }
    }

    /// Replaces weights by their terms, and returns the sum of those, or at the infinite order the
    /// largest.
    fn sum_terms(&self, simd_level: SimdLevel, weights: &mut [f64]) -> f64 {
        self.order.to_terms(simd_level, weights);
        simd_level.run(
            #[inline(always)]
            || if self.order.is_infinite() { largest(weights) } else { sum(weights) },
        )
    }

    /// Adds the colors of `other`, none of which may be among these.
    pub(crate) fn merge(&mut self, mut other: Self) {
        if other.total == 0.0 {
            return;
        }
        if self.total == 0.0 {
            *self = other;
            return;
        }
        if self.scale < other.scale {
            self.rescale(other.scale);
        } else if other.scale < self.scale {
            other.rescale(self.scale);
        }
        self.total += other.total;
        self.is_noisy |= other.is_noisy;
        self.terms = self.order.combine_terms(self.terms, other.terms);
    }

    /// Changes the unit of weight to `2^scale`. Every weight is multiplied by the same ratio, so
    /// the new sum of terms follows from the two old sums.
    fn rescale(&mut self, scale: f64) {
        let shift = self.scale - scale;
        let ratio = shift.exp2();
        self.terms = match self.order.term_form() {
            TermForm::Hartley => self.terms,
            TermForm::Shannon => ratio * (self.terms + self.total * shift),
            TermForm::NearOne(beta) => {
                let growth = (beta * LN_2 * shift).exp_m1();
                ratio * (self.terms * (1.0 + growth) + self.total * growth / beta)
            }
            TermForm::Power(alpha) => self.terms * (alpha * shift).exp2(),
            TermForm::Largest => self.terms * ratio,
        };
        self.total *= ratio;
        self.scale = scale;
    }

    /// Returns the total weight, in units of 1.
    pub(crate) fn weight(&self) -> f64 {
        self.total * self.scale.exp2()
    }

    /// Returns the entropy in bits, which is never negative, or `None` where there is no weight.
    pub(crate) fn entropy(&self) -> Option<f64> {
        let Self { total, terms, .. } = *self;
        if total == 0.0 {
            return None;
        }
        let bits = match self.order.term_form() {
            TermForm::Hartley => terms.log2(),
            TermForm::Shannon => total.log2() - terms / total,
            TermForm::NearOne(beta) => {
                total.log2() - (beta * terms / total).ln_1p() / (beta * LN_2)
            }
            TermForm::Power(alpha) => {
                alpha / (alpha - 1.0) * total.log2() - terms.log2() / (alpha - 1.0)
            }
            TermForm::Largest => (total / terms).log2(),
        };
        let floor = if self.is_noisy { NOISE_BITS } else { 0.0 };
        Some(if bits > floor { bits } else { 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::measure::reference::{ORDERS, assert_close, entropy};

    fn entropy_of_sums(alpha: f64, weights: &[f64]) -> Option<f64> {
        let mut sums = Sums::new(Order::new(alpha).unwrap());
        sums.add_weights(SimdLevel::best(), &mut weights.to_vec(), 0.0);
        sums.entropy()
    }

    #[test]
    fn known_values() {
        let five = [1.0, 2.0, 3.0, 4.0, 5.0];
        for (alpha, weights, bits) in [
            (0.0, &five[..], 2.321_928),
            (0.5, &five, 2.227_813),
            (1.0, &five, 2.149_255),
            (2.0, &five, 2.032_421),
            (10.0, &five, 1.743_832),
            (f64::INFINITY, &five, 1.584_963),
            (1.0 - 1e-15, &five[..3], 1.459_148),
            (2000.0, &five[..3], 1.000_500),
        ] {
            assert!(
                (entropy_of_sums(alpha, weights).unwrap() - bits).abs() < 1e-6,
                "order {alpha}"
            );
            assert!((entropy(alpha, weights).unwrap() - bits).abs() < 1e-6, "order {alpha}");
        }
    }

    #[test]
    fn one_color_is_positive_zero_and_none_is_null() {
        for alpha in ORDERS {
            for weight in [5e-324, 0.1, 7.0, f64::MAX] {
                assert_eq!(entropy_of_sums(alpha, &[0.0, weight]).map(f64::to_bits), Some(0));
            }
            assert_eq!(entropy_of_sums(alpha, &[0.0]), None);
        }
    }

    #[test]
    fn any_split_of_any_weights_gives_the_same_bits_on_every_instruction_set() {
        let mut rng = StdRng::seed_from_u64(2);
        for case in 0..120 {
            let range: f64 = [0.5, 20.0, 1020.0][case % 3];
            let colors = rng.random_range(1..if case < 6 { 3000 } else { 30 });
            let weights: Vec<f64> =
                (0..colors).map(|_| rng.random_range(-range..range).exp2()).collect();
            let part = rng.random_range(1..=colors);
            for alpha in ORDERS {
                let answers = SimdLevel::all().into_iter().map(|simd_level| {
                    let mut sums = Sums::new(Order::new(alpha).unwrap());
                    for chunk in weights.clone().chunks_mut(part) {
                        sums.add_weights(simd_level, chunk, 0.0);
                    }
                    sums.entropy()
                });
                let answers: Vec<_> = answers.collect();
                assert_close(answers[0], entropy(alpha, &weights), (case, alpha));
                assert!(answers.iter().all(|answer| *answer == answers[0]));
            }
        }
    }
}
