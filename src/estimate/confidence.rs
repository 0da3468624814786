//! Bounds how far the sum of a growing sample can be from its mean, at every step at once.
//!
//! An estimator stops as soon as its interval is narrow enough, so a bound for one fixed size of
//! sample would not hold for it. This empirical-Bernstein bound does, and it is narrower the less
//! the values vary.
//!
//! For `y ≥ −1` and `0 ≤ λ < 1`, `exp(λy − ψ(λ)y²) ≤ 1 + λy`, where `ψ(λ) = −ln(1 − λ) − λ` (Fan,
//! Grama and Liu, 2015). Let each value `x` have the mean `m` given those before it, and be at most
//! `reach` below a center `c` chosen before it is drawn. With `y = (x − c)/reach`, the product of
//! `exp(λ(x − m)/reach − ψ(λ)y²)` is then a supermartingale, so by Ville's inequality, except with
//! probability `δ`, at all times
//!
//! ```text
//! Σ (x − m) ≤ reach · (ln(1/δ) + ψ(λ) Σ y²) / λ.
//! ```
//!
//! The same holds mirrored. `δ` is shared among the two sides and several values of `λ`.

/// The number of values of `λ`. The best one depends on the sample, so all are tried.
const LAMBDAS: usize = 16;

/// The two coefficients of the bound for one value of `λ`.
#[derive(Clone, Copy, Debug)]
struct Coefficients {
    /// `ln(1/δ)/λ`, for the share that this `λ` has of `δ`.
    per_reach: f64,
    /// `ψ(λ)/λ`.
    per_spread: f64,
}

/// The bound for one failure probability. It holds no sample, and takes constant time and space.
#[derive(Clone, Debug)]
pub(crate) struct Confidence {
    /// The bound for each `λ`, which starts at 0.9 and falls by a factor of 1.6 from each to the
    /// next.
    by_lambda: [Coefficients; LAMBDAS],
}

impl Confidence {
    /// Makes a bound that is ever crossed, on either side, with at most the probability `failure`.
    pub(crate) fn new(failure: f64) -> Self {
        let log = (2.0 * LAMBDAS as f64).ln() - failure.ln();
        let coefficients = |step: usize| {
            let lambda = 0.9 / 1.6_f64.powf(step as f64);
            Coefficients {
                per_reach: log / lambda,
                per_spread: (-(-lambda).ln_1p() - lambda) / lambda,
            }
        };
        Self { by_lambda: std::array::from_fn(coefficients) }
    }

    /// Returns how far a sum may be above its mean, where `spread` is `Σ (x − c)²` and no value can
    /// be more than `reach` below its center. If no value can be more than `reach` above its
    /// center, it is how far the sum may be below its mean.
    pub(crate) fn margin(&self, spread: f64, reach: f64) -> f64 {
        let margins = self
            .by_lambda
            .iter()
            .map(|own| own.per_reach * reach + own.per_spread * spread / reach);
        margins.fold(f64::INFINITY, f64::min)
    }
}
