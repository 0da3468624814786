//! Bounds on the entropy of a span, from the steps on either side of its end.
//!
//! The nodes of a span share no color, so its entropy follows from their weights and entropies.
//! Those are known only to lie between two states, and each bound takes the less favorable one.

use super::steps::{State, WEIGHT, log_norm};
use crate::measure::{Interval, Order};

/// The states of one node's colors on either side of a span's end. They are the same state where
/// the node is answered exactly.
pub(super) struct Bracket {
    pub(super) below: State,
    pub(super) above: State,
}

/// Bounds the entropy of a span, given a bracket for each of its nodes. `at` is the place of
/// `order` in a state, and `weight` is the exact weight of the span.
pub(super) fn entropy_bounds(
    brackets: &[Bracket],
    order: Order,
    at: usize,
    weight: f64,
) -> Interval {
    let (least, most) = if order == Order::SHANNON {
        shannon_bounds(brackets, at, weight)
    } else {
        let least = renyi_entropy(brackets.iter().map(|bracket| &bracket.above), at, weight, order);
        let most = renyi_entropy(brackets.iter().map(|bracket| &bracket.below), at, weight, order);
        (least, most)
    };
    // The bounds are widened for rounding, which is magnified near order 1.
    let slack = 1e-12 / if order == Order::SHANNON { 1.0 } else { 1.0 - 1.0 / order.alpha() };
    Interval { least: least - slack, guess: most, most: most + slack }
}

/// Bounds a Shannon entropy from below and above. `at` is the order's place in a state, and
/// `weight` is the exact weight of the span.
fn shannon_bounds(brackets: &[Bracket], at: usize, weight: f64) -> (f64, f64) {
    // Each node adds its share of the weight, times its entropy and the surprise of that share. The
    // surprise falls as the share grows, so it is taken from the other side of the bracket.
    let part = |own: &State, other: &State| {
        own[WEIGHT] / weight * (own[at] + (weight.log2() - other[WEIGHT].log2()).max(0.0))
    };
    let least = brackets.iter().map(|bracket| part(&bracket.below, &bracket.above)).sum();
    let most = brackets.iter().map(|bracket| part(&bracket.above, &bracket.below)).sum();
    (least, most)
}

/// The Rényi entropy of a span of `weight`, if its nodes were in `states`. `at` is the order's
/// place in a state. The states at a later end have larger norms (see [`log_norm`]) while `weight`
/// stays the same, so they give the lower bound, and those at an earlier end the upper.
fn renyi_entropy<'a>(
    states: impl Iterator<Item = &'a State> + Clone,
    at: usize,
    weight: f64,
    order: Order,
) -> f64 {
    let alpha = order.alpha();
    let norms = states.map(|state| log_norm(state[WEIGHT], state[at], order));
    // The norms are added relative to the largest, so that their powers cannot overflow.
    let largest = norms.clone().fold(f64::MIN, f64::max);
    let powers: f64 = norms.map(|norm| (alpha * (norm - largest)).exp2()).sum();
    let norm = largest + powers.log2() / alpha;
    ((weight.log2() - norm) / (1.0 - 1.0 / alpha)).max(0.0)
}
