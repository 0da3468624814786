//! Adds up one divergence, color by color.
//!
//! Colors come in two ways. [`Comparison::add`] takes their weights on both sides. Colors that only
//! one side has, its *lone* colors, can also come all at once, as the one number that [`lone_sum`]
//! makes of them. That number does not depend on the other side, so a baseline need not find it
//! again and again.

use std::f64::consts::LN_2;

use super::total::{Scale, SideTotal};
use super::{Divergence, Side, terms};
use crate::measure::math::sum;
use crate::simd::SimdLevel;

/// Terms are worked out this many at a time.
const CHUNK_COLORS: usize = 256;

/// What the population stability index takes for a share of 0.
const PSI_FLOOR: f64 = 1e-4;

/// A divergence of two sides whose totals are known, over the colors that have been added so far.
/// Each color of either side must be added once.
pub(super) struct Comparison {
    method: Divergence,
    /// The totals of P and of Q.
    totals: [SideTotal; 2],
    /// The sum of the terms, with logarithms in nats.
    sum: f64,
    /// The number of colors that have weight on both sides.
    pub(super) shared_colors: usize,
}

impl Comparison {
    pub(super) fn new(method: Divergence, totals: [SideTotal; 2]) -> Self {
        Self { method, totals, sum: 0.0, shared_colors: 0 }
    }

    /// Adds colors that have the weights `in_p` on one side, and `in_q` on the other.
    pub(super) fn add(&mut self, simd_level: SimdLevel, in_p: &[f64], in_q: &[f64]) {
        debug_assert_eq!(in_p.len(), in_q.len());
        simd_level.run(
            #[inline(always)]
            || {
                let is_shared = |(&a, &b): (&f64, &f64)| usize::from(a != 0.0 && b != 0.0);
                self.shared_colors += in_p.iter().zip(in_q).map(is_shared).sum::<usize>();
                self.sum += self.sum_terms(in_p, in_q);
            },
        );
    }

    #[inline(always)]
    fn sum_terms(&self, in_p: &[f64], in_q: &[f64]) -> f64 {
        let [of_p, of_q] = self.totals;
        // Each weight is multiplied by the other side's total, which for counts is exact, where
        // dividing by its own is not. That gives the shares as parts of `whole`.
        let whole = of_p.fraction * of_q.fraction;
        let to_p = Scale::new(of_p.exponent, of_q.fraction);
        let to_q = Scale::new(of_q.exponent, of_p.fraction);
        match self.method {
            Divergence::JensenShannon => sum_over(
                in_p,
                in_q,
                whole,
                #[inline(always)]
                |a, b| terms::jensen_shannon(to_p.apply(a), to_q.apply(b)),
            ),
            Divergence::KullbackLeibler => sum_over(
                in_p,
                in_q,
                whole,
                #[inline(always)]
                |a, b| {
                    let log_ratio = of_p.log_share(a) - of_q.log_share(b);
                    terms::kullback_leibler(to_p.apply(a), to_q.apply(b), log_ratio)
                },
            ),
            Divergence::Psi => {
                let floor = (PSI_FLOOR * whole, PSI_FLOOR.log2());
                sum_over(
                    in_p,
                    in_q,
                    whole,
                    #[inline(always)]
                    |a, b| {
                        let own_p = (to_p.apply(a), of_p.log_share(a));
                        let own_q = (to_q.apply(b), of_q.log_share(b));
                        let (p, log_p) = if a == 0.0 { floor } else { own_p };
                        let (q, log_q) = if b == 0.0 { floor } else { own_q };
                        terms::psi(p, q, log_p - log_q)
                    },
                )
            }
            Divergence::BrayCurtis => {
                let (exponent, both) = self.weight_of_both();
                let scale = Scale::new(exponent, 1.0);
                sum_over(
                    in_p,
                    in_q,
                    both,
                    #[inline(always)]
                    |a, b| terms::difference(scale.apply(a), scale.apply(b)).abs(),
                )
            }
            Divergence::Jaccard => 0.0,
        }
    }

    /// An exponent, and the weight of both sides together in units of 2 to that power.
    fn weight_of_both(&self) -> (i32, f64) {
        let [of_p, of_q] = self.totals;
        let exponent = of_p.exponent.max(of_q.exponent);
        (exponent, of_p.in_unit(exponent) + of_q.in_unit(exponent))
    }

    /// Adds colors that only `side` has, given their [`lone_sum`].
    pub(super) fn add_lone(&mut self, side: Side, lone_sum: f64) {
        self.sum += match self.method {
            Divergence::JensenShannon => lone_sum * LN_2 / 2.0,
            // A lone color of P makes the Kullback-Leibler divergence infinite, whatever is added
            // here.
            Divergence::KullbackLeibler | Divergence::Psi | Divergence::Jaccard => lone_sum,
            Divergence::BrayCurtis => {
                let (exponent, both) = self.weight_of_both();
                lone_sum * self.totals[side as usize].in_unit(exponent) / both
            }
        };
    }

    /// The divergence, once all colors have been added.
    pub(super) fn finish(self) -> f64 {
        let [of_p, of_q] = self.totals;
        let shared = self.shared_colors;
        // Only terms that have underflowed can be negative.
        let sum = if self.sum > 0.0 { self.sum } else { 0.0 };
        match self.method {
            Divergence::JensenShannon | Divergence::BrayCurtis if shared == 0 => 1.0,
            Divergence::JensenShannon => (sum / LN_2).min(1.0),
            Divergence::KullbackLeibler if shared < of_p.colors => f64::INFINITY,
            Divergence::KullbackLeibler => sum / LN_2,
            Divergence::Psi => sum,
            Divergence::BrayCurtis => sum.min(1.0),
            Divergence::Jaccard => {
                let either = of_p.colors + of_q.colors - shared;
                (either - shared) as f64 / either as f64
            }
        }
    }
}

/// Returns the one number that [`Comparison::add_lone`] needs for colors that have these `weights`
/// on a side with this `total`, and none on the other side.
///
/// The number for several colors is the sum of those for each. For most methods it is the colors'
/// share, since their terms are in proportion to that. A weight of 0 adds nothing.
pub(super) fn lone_sum(
    simd_level: SimdLevel,
    method: Divergence,
    total: SideTotal,
    weights: &[f64],
) -> f64 {
    let scale = Scale::new(total.exponent, 1.0);
    let floor = PSI_FLOOR * total.fraction;
    let log_floor = PSI_FLOOR.log2();
    simd_level.run(
        #[inline(always)]
        || match method {
            Divergence::Jaccard => 0.0,
            Divergence::Psi => sum_over(
                weights,
                weights,
                total.fraction,
                #[inline(always)]
                |weight, _| {
                    let log_ratio = total.log_share(weight) - log_floor;
                    let term = terms::psi(scale.apply(weight), floor, log_ratio);
                    if weight == 0.0 { 0.0 } else { term }
                },
            ),
            _ => sum_over(weights, weights, total.fraction, |weight, _| scale.apply(weight)),
        },
    )
}

/// Returns the sum of `term` over pairs of weights, divided by `whole`.
#[inline(always)]
fn sum_over(in_p: &[f64], in_q: &[f64], whole: f64, term: impl Fn(f64, f64) -> f64) -> f64 {
    let mut buffer = [0.0; CHUNK_COLORS];
    let mut total = 0.0;
    for (in_p, in_q) in in_p.chunks(CHUNK_COLORS).zip(in_q.chunks(CHUNK_COLORS)) {
        let terms = &mut buffer[..in_p.len()];
        for ((slot, &a), &b) in terms.iter_mut().zip(in_p).zip(in_q) {
            *slot = term(a, b);
        }
        total += sum(terms);
    }
    total / whole
}
