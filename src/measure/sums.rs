//! The two sums that an entropy follows from.

use std::f64::consts::LN_2;

use super::math::{largest, sum};
use super::order::{Form, Order};
use crate::simd::SimdLevel;

/// Weights are turned into terms this many at a time: it fits the cache and keeps sums short.
const CHUNK: usize = 1024;

/// Unscaled sums leave rounding noise where one color should give 0. Two colors among 2^32 rows
/// give at least 3e-10 bits, so anything below this is noise.
const NOISE: f64 = 1e-10;

/// `Σ w` and `Σ f(w)` over a set of colors, with weights measured in units of `2^scale`.
///
/// The scale follows the heaviest color, so that no order and no weight overflows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sums {
    order: Order,
    scale: f64,
    total: f64,
    terms: f64,
    noisy: bool,
}

impl Sums {
    /// The sums of no colors.
    pub(crate) fn new(order: Order) -> Self {
        Self { order, scale: 0.0, total: 0.0, terms: 0.0, noisy: false }
    }

    pub(crate) fn order(&self) -> Order {
        self.order
    }

    /// Adds colors whose sums are known, in a unit for which [`Order::fits_unscaled`] holds.
    pub(crate) fn add_sums(&mut self, scale: f64, total: f64, terms: f64) {
        self.merge(Self { order: self.order, scale, total, terms, noisy: true });
    }

    /// Adds `colors` colors of weight 1.
    pub(crate) fn add_singles(&mut self, colors: u32) {
        let terms = match self.order.form() {
            Form::Hartley | Form::Power(_) => f64::from(colors),
            Form::Shannon | Form::NearOne(_) => 0.0,
            Form::Largest => 1.0,
        };
        self.add_sums(0.0, f64::from(colors), terms);
    }

    /// As [`Sums::add_weights`], but quicker, for whole numbers below 2^64.
    pub(crate) fn add_whole(&mut self, simd_level: SimdLevel, counts: &mut [f64], scale: f64) {
        if !self.order.fits_unscaled(64.0) {
            return self.add_weights(simd_level, counts, scale);
        }
        for chunk in counts.chunks_mut(CHUNK) {
            let total = simd_level.run(
                #[inline(always)]
                || sum(chunk),
            );
            let terms = self.sum_terms(simd_level, chunk);
            self.add_sums(scale, total, terms);
        }
    }

    /// Adds one color per weight, given in units of `2^scale`, overwriting `weights`.
    pub(crate) fn add_weights(&mut self, simd_level: SimdLevel, weights: &mut [f64], scale: f64) {
        for chunk in weights.chunks_mut(CHUNK) {
            let unit = simd_level.run(
                #[inline(always)]
                || largest(chunk),
            );
            if unit == 0.0 {
                continue;
            }
            // At the lowest orders a color counts even if its share underflows.
            let low_terms = match self.order.form() {
                Form::Hartley => Some(chunk.iter().filter(|&&w| w > 0.0).count() as f64),
                Form::Power(alpha) if alpha < 0.1 => {
                    Some(chunk.iter().map(|w| (alpha * (w.log2() - unit.log2())).exp2()).sum())
                }
                _ => None,
            };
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
        self.noisy |= other.noisy;
        self.terms = if self.order.is_infinite() {
            self.terms.max(other.terms)
        } else {
            self.terms + other.terms
        };
    }

    fn rescale(&mut self, scale: f64) {
        let shift = self.scale - scale;
        let ratio = shift.exp2();
        self.terms = match self.order.form() {
            Form::Hartley => self.terms,
            Form::Shannon => ratio * (self.terms + self.total * shift),
            Form::NearOne(beta) => {
                let growth = (beta * LN_2 * shift).exp_m1();
                ratio * (self.terms * (1.0 + growth) + self.total * growth / beta)
            }
            Form::Power(alpha) => self.terms * (alpha * shift).exp2(),
            Form::Largest => self.terms * ratio,
        };
        self.total *= ratio;
        self.scale = scale;
    }

    pub(crate) fn weight(&self) -> f64 {
        self.total * self.scale.exp2()
    }

    /// The entropy in bits, or `None` where there is no weight.
    pub(crate) fn entropy(&self) -> Option<f64> {
        let Self { total, terms, .. } = *self;
        if total == 0.0 {
            return None;
        }
        let bits = match self.order.form() {
            Form::Hartley => terms.log2(),
            Form::Shannon => total.log2() - terms / total,
            Form::NearOne(beta) => total.log2() - (beta * terms / total).ln_1p() / (beta * LN_2),
            Form::Power(alpha) => {
                alpha / (alpha - 1.0) * total.log2() - terms.log2() / (alpha - 1.0)
            }
            Form::Largest => (total / terms).log2(),
        };
        let floor = if self.noisy { NOISE } else { 0.0 };
        Some(if bits > floor { bits } else { 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::measure::reference::{ORDERS, assert_close, entropy};

    fn of(alpha: f64, weights: &[f64]) -> Option<f64> {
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
            assert!((of(alpha, weights).unwrap() - bits).abs() < 1e-6, "order {alpha}");
            assert!((entropy(alpha, weights).unwrap() - bits).abs() < 1e-6, "order {alpha}");
        }
    }

    #[test]
    fn one_color_is_positive_zero_and_none_is_null() {
        for alpha in ORDERS {
            for weight in [5e-324, 0.1, 7.0, f64::MAX] {
                assert_eq!(of(alpha, &[0.0, weight]).map(f64::to_bits), Some(0));
            }
            assert_eq!(of(alpha, &[0.0]), None);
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
