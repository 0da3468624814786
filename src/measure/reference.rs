//! Works out entropy by its definition, for tests to compare with.
//!
//! It shares no code with the rest of the crate. It works with the logarithms of weights, so that
//! no weight and no order overflows.

use std::fmt::Debug;

/// Orders that reach every way of keeping a sum, and both sides of each switch between them.
pub(crate) const ORDERS: [f64; 16] = [
    0.0,
    0.001,
    0.1,
    0.5,
    0.989,
    0.991,
    1.0 - 1e-15,
    1.0,
    1.0 + 1e-7,
    1.011,
    2.0,
    3.5,
    30.0,
    2000.0,
    1e300,
    f64::INFINITY,
];

/// Returns the entropy in bits of colors with these weights, or `None` if none has any. It is 0 for
/// one color, and positive for more.
pub(crate) fn entropy(alpha: f64, weights: &[f64]) -> Option<f64> {
    let logs: Vec<f64> = weights.iter().filter(|&&w| w > 0.0).map(|w| w.ln()).collect();
    let top = logs.iter().copied().reduce(f64::max)?;
    // The logarithm of the total weight over the largest. Then come those of the shares.
    let total = logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln();
    let shares = logs.iter().map(|log| log - top - total);
    let nats = if alpha == 1.0 {
        -shares.map(|log| log.exp() * log).sum::<f64>()
    } else if alpha > 1e15 {
        total
    } else if (alpha - 1.0).abs() < 1e-3 {
        let excess: f64 = shares.map(|log| log.exp() * ((alpha - 1.0) * log).exp_m1()).sum();
        excess.ln_1p() / (1.0 - alpha)
    } else {
        let powers: f64 = logs.iter().map(|log| (alpha * (log - top)).exp()).sum();
        (powers.ln() - alpha * total) / (1.0 - alpha)
    };
    Some(if logs.len() == 1 { 0.0 } else { (nats / 2.0_f64.ln()).max(f64::MIN_POSITIVE) })
}

/// Asserts that an answer keeps the contract of exact functions: it is within 1e-9, never negative,
/// and exactly +0.0 for one color.
#[track_caller]
pub(crate) fn assert_close(got: Option<f64>, expected: Option<f64>, context: impl Debug) {
    let holds = match (got, expected) {
        (Some(got), Some(0.0)) => got.to_bits() == 0,
        (Some(got), Some(expected)) => (got - expected).abs() <= 1e-9 && got.is_sign_positive(),
        _ => got == expected,
    };
    assert!(holds, "got {got:?}, expected {expected:?}: {context:?}");
}
