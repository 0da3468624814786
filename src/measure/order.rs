//! Defines the order of an entropy, and the term `f(w)` that a color of weight `w` adds to its sum.
//!
//! The Rényi entropy of order α is `log2(Σ p^α) / (1 − α)`, over the colors' shares `p`. That
//! formula has only limits at 0, 1 and infinity, and loses its digits near 1, so each of those has
//! a [`TermForm`] of its own.

use std::f64::consts::LN_2;

use super::math::{exp2, log2};
use crate::simd::SimdLevel;

/// A Rényi order, from 0 to infinity. It is never NaN or −0, so equal orders have equal bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Order(f64);

/// The formula for the term `f(w)` at some order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TermForm {
    /// At order 0, `f(w)` is 1 for a positive `w`, so the sum counts the colors.
    Hartley,
    /// At order 1, `f(w) = w·log2(w)`.
    Shannon,
    /// At an order `1 + β` within 0.01 of 1, `f(w) = w·(w^β − 1)/β`. It holds β. Plain powers would
    /// cancel this close to 1.
    NearOne(f64),
    /// At any other finite order α, which it holds, `f(w) = w^α`.
    Power(f64),
    /// At the infinite order, `f(w) = w`, and the largest term is kept in place of the sum.
    Largest,
}

impl Order {
    /// Order 0, whose entropy is the logarithm of the number of colors.
    pub(crate) const HARTLEY: Self = Self(0.0);
    /// Order 1, which gives Shannon entropy.
    pub(crate) const SHANNON: Self = Self(1.0);
    /// Order 2, whose entropy follows from the chance that two rows have the same color.
    pub(super) const COLLISION: Self = Self(2.0);

    /// Returns the order `alpha`, or `None` if that is negative or NaN.
    pub(crate) fn new(alpha: f64) -> Option<Self> {
        (alpha >= 0.0).then_some(Self(alpha.abs()))
    }

    pub(crate) fn alpha(self) -> f64 {
        self.0
    }

    /// Whether this is the infinite order, which gives min-entropy. Its terms are combined by
    /// `max`, so a term cannot be subtracted once it has been added.
    pub(crate) fn is_infinite(self) -> bool {
        self.0.is_infinite()
    }

    /// Whether weights from `2^-bits` to `2^bits` give terms that can be summed without scaling.
    pub(crate) fn fits_unscaled(self, bits: f64) -> bool {
        let growth = if self.is_infinite() { 1.0 } else { self.0.max(1.0) };
        // Floats reach 2^1023, which leaves ample room to add up terms of 2^400.
        growth * bits <= 400.0
    }

    /// Whether the term is the plain power `w^α`. One heavy color can then make up nearly all of
    /// the sum, so that subtracting its term leaves few sound digits.
    pub(crate) fn is_power(self) -> bool {
        matches!(self.term_form(), TermForm::Power(_))
    }

    /// Joins two sums of terms. The infinite order keeps the larger of the two in place of their
    /// sum.
    #[inline(always)]
    pub(crate) fn combine_terms(self, a: f64, b: f64) -> f64 {
        if self.is_infinite() { a.max(b) } else { a + b }
    }

    pub(super) fn term_form(self) -> TermForm {
        match self.0 {
            0.0 => TermForm::Hartley,
            1.0 => TermForm::Shannon,
            f64::INFINITY => TermForm::Largest,
            alpha if (alpha - 1.0).abs() < 0.01 => TermForm::NearOne(alpha - 1.0),
            alpha => TermForm::Power(alpha),
        }
    }

    /// Replaces each weight by its term. A weight of 0 has the term 0. Nothing is scaled here, so
    /// the caller must keep the terms from overflowing: either no weight is above 1, or
    /// [`Order::fits_unscaled`] holds for them.
    pub(crate) fn to_terms(self, simd_level: SimdLevel, weights: &mut [f64]) {
        #[inline(always)]
        fn apply(weights: &mut [f64], term: impl Fn(f64) -> f64) {
            for weight in weights {
                // The term is worked out even for 0, so that the loop has no branch.
                let value = term(*weight);
                *weight = if *weight > 0.0 { value } else { 0.0 };
            }
        }
        simd_level.run(
            #[inline(always)]
            || match self.term_form() {
                TermForm::Hartley => apply(weights, |_| 1.0),
                TermForm::Shannon => apply(
                    weights,
                    #[inline(always)]
                    |w| w * log2(w),
                ),
                TermForm::NearOne(beta) => {
                    apply(weights, |w| w * (beta * LN_2 * log2(w)).exp_m1() / beta);
                }
                TermForm::Power(2.0) => apply(weights, |w| w * w),
                TermForm::Power(0.5) => apply(weights, f64::sqrt),
                TermForm::Power(alpha) => apply(
                    weights,
                    #[inline(always)]
                    |w| exp2(alpha * log2(w)),
                ),
                TermForm::Largest => {}
            },
        );
    }
}
