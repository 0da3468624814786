//! The order of an entropy, and the term `f(w)` that each color adds to its sum.

use std::f64::consts::LN_2;

use super::math::{exp2, log2};
use crate::simd::SimdLevel;

/// A Rényi order, from 0 to infinity. Order 1 is Shannon entropy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Order(f64);

/// How an order's sum is kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    /// `f(w)` is 1 for a positive `w`.
    Hartley,
    /// `f(w) = w·log2(w)`.
    Shannon,
    /// `f(w) = w·(w^β − 1)/β` for the order `1 + β`. Plain powers would cancel this close to 1.
    NearOne(f64),
    /// `f(w) = w^α`.
    Power(f64),
    /// `f(w) = w`, and the largest term is kept in place of the sum.
    Largest,
}

impl Order {
    pub(crate) const HARTLEY: Self = Self(0.0);
    pub(crate) const SHANNON: Self = Self(1.0);

    /// `None` for a negative or NaN order.
    pub(crate) fn new(alpha: f64) -> Option<Self> {
        (alpha >= 0.0).then_some(Self(alpha.abs()))
    }

    pub(crate) fn alpha(self) -> f64 {
        self.0
    }

    /// Whether this is min-entropy, whose terms are combined by `max` and cannot be taken back.
    pub(crate) fn is_infinite(self) -> bool {
        self.0.is_infinite()
    }

    /// Whether weights from `2^-bits` to `2^bits` give terms that can be summed without scaling.
    pub(crate) fn fits_unscaled(self, bits: f64) -> bool {
        let growth = if self.is_infinite() { 1.0 } else { self.0.max(1.0) };
        growth * bits <= 400.0
    }

    /// Whether the sum is one of plain powers, which a heavy color dominates.
    pub(crate) fn is_power(self) -> bool {
        matches!(self.form(), Form::Power(_))
    }

    pub(super) fn form(self) -> Form {
        match self.0 {
            0.0 => Form::Hartley,
            1.0 => Form::Shannon,
            f64::INFINITY => Form::Largest,
            alpha if (alpha - 1.0).abs() < 0.01 => Form::NearOne(alpha - 1.0),
            alpha => Form::Power(alpha),
        }
    }

    /// Replaces each weight by its term. A weight of 0 has the term 0.
    pub(crate) fn to_terms(self, simd_level: SimdLevel, weights: &mut [f64]) {
        #[inline(always)]
        fn apply(weights: &mut [f64], term: impl Fn(f64) -> f64) {
            for weight in weights {
                let value = term(*weight);
                *weight = if *weight > 0.0 { value } else { 0.0 };
            }
        }
        simd_level.run(
            #[inline(always)]
            || match self.form() {
                Form::Hartley => apply(weights, |_| 1.0),
                Form::Shannon => apply(
                    weights,
                    #[inline(always)]
                    |w| w * log2(w),
                ),
                Form::NearOne(beta) => {
                    apply(weights, |w| w * (beta * LN_2 * log2(w)).exp_m1() / beta);
                }
                Form::Power(2.0) => apply(weights, |w| w * w),
                Form::Power(0.5) => apply(weights, f64::sqrt),
                Form::Power(alpha) => apply(
                    weights,
                    #[inline(always)]
                    |w| exp2(alpha * log2(w)),
                ),
                Form::Largest => {}
            },
        );
    }
}
