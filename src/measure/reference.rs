//! Works out entropies, other measures and divergences by their definitions, for tests.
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

/// Returns the measure that an aggregate of this name gives for colors with these weights. Only
/// `hill_number` reads `alpha`.
pub(crate) fn diversity(name: &str, alpha: f64, weights: &[f64]) -> Option<f64> {
    let shares: Vec<f64> = log_shares(weights)?.into_iter().flatten().map(f64::exp).collect();
    let colors = shares.len() as f64;
    match name {
        "hill_number" if alpha == 0.0 => Some(colors),
        "hill_number" => Some(entropy(alpha, weights)?.exp2()),
        "gini_simpson" => Some(1.0 - shares.iter().map(|share| share * share).sum::<f64>()),
        "pielou_evenness" => (colors > 1.0).then_some(entropy(1.0, weights)? / colors.log2()),
        _ => panic!("{name} is no measure"),
    }
}

/// Returns the divergence by the method of this name, or `None` if a side has no weight. `p` and
/// `q` have each color's weight at the same place.
pub(crate) fn divergence(method: &str, p: &[f64], q: &[f64]) -> Option<f64> {
    let logs = log_shares(p)?.into_iter().zip(log_shares(q)?);
    let logs: Vec<_> = logs.filter(|logs| *logs != (None, None)).collect();
    let share = |log: Option<f64>| log.map_or(0.0, f64::exp);
    let floor = 0.0001_f64.ln();
    Some(match method {
        "jensen_shannon" => {
            let mixed: Vec<f64> = logs.iter().map(|&(p, q)| share(p) + share(q)).collect();
            entropy(1.0, &mixed)? - f64::midpoint(entropy(1.0, p)?, entropy(1.0, q)?)
        }
        "kullback_leibler" => {
            let nats = logs.iter().map(|&logs| match logs {
                (Some(p), Some(q)) => p.exp() * (p - q),
                (Some(_), None) => f64::INFINITY,
                (None, _) => 0.0,
            });
            nats.sum::<f64>() / 2.0_f64.ln()
        }
        "psi" => {
            let logs = logs.iter().map(|(p, q)| (p.unwrap_or(floor), q.unwrap_or(floor)));
            logs.map(|(p, q)| (p.exp() - q.exp()) * (p - q)).sum()
        }
        "bray_curtis" => {
            let top = p.iter().chain(q).copied().fold(0.0, f64::max);
            let apart: f64 = p.iter().zip(q).map(|(a, b)| (a - b).abs() / top).sum();
            apart / p.iter().chain(q).map(|weight| weight / top).sum::<f64>()
        }
        "jaccard" => {
            let both = logs.iter().filter(|(p, q)| p.is_some() && q.is_some()).count();
            1.0 - both as f64 / logs.len() as f64
        }
        _ => panic!("{method} is no method"),
    })
}

/// Returns the natural logarithm of each share that is not 0, or `None` if there is no weight.
fn log_shares(weights: &[f64]) -> Option<Vec<Option<f64>>> {
    let logs: Vec<_> = weights.iter().map(|&w| (w > 0.0).then(|| w.ln())).collect();
    let top = logs.iter().flatten().copied().reduce(f64::max)?;
    let total = logs.iter().flatten().map(|log| (log - top).exp()).sum::<f64>().ln();
    Some(logs.into_iter().map(|log| log.map(|log| log - top - total)).collect())
}

/// Asserts that a measure or a divergence is never negative, and is within 1e-9, or above 1 within
/// that share.
#[track_caller]
pub(crate) fn assert_digits(got: Option<f64>, expected: Option<f64>, context: impl Debug) {
    let holds = match (got, expected) {
        (Some(got), Some(expected)) if expected.is_finite() => {
            (got - expected).abs() <= 1e-9 * expected.max(1.0) && got.is_sign_positive()
        }
        _ => got == expected,
    };
    assert!(holds, "got {got:?}, expected {expected:?}: {context:?}");
}
