//! An empirical-Bernstein bound that holds at every step of a growing sample.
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
//! The same holds mirrored. `δ` is shared among the two sides and a ladder of `λ`.

const RUNGS: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Confidence {
    /// For each `λ`: `ln(1/δ)/λ` and `ψ(λ)/λ`.
    ladder: [(f64, f64); RUNGS],
}

impl Confidence {
    pub(crate) fn new(failure: f64) -> Self {
        let log = (2.0 * RUNGS as f64).ln() - failure.ln();
        let rung = |rung: usize| {
            let lambda = 0.9 / 1.6_f64.powf(rung as f64);
            (log / lambda, (-(-lambda).ln_1p() - lambda) / lambda)
        };
        Self { ladder: std::array::from_fn(rung) }
    }

    /// How far a sum may be above its mean, where `spread` is `Σ (x − c)²` and no value can be more
    /// than `reach` below its center. Likewise below its mean, with `reach` above.
    pub(crate) fn margin(&self, spread: f64, reach: f64) -> f64 {
        let margins =
            self.ladder.iter().map(|(fixed, growing)| fixed * reach + growing * spread / reach);
        margins.fold(f64::INFINITY, f64::min)
    }
}
