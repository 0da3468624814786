//! Entropy from samples (the paper's sections 5.1, 5.2, 6.1 and 6.3).
//!
//! An estimator draws until its confidence interval for the entropy is narrow enough for the
//! tolerance, additive or relative, and gives up if that would take more draws than there are rows.

mod collisions;
mod confidence;
mod dual;

#[cfg(test)]
mod tests;

use rand::rngs::Xoshiro256PlusPlus;

pub(crate) use self::confidence::Confidence;
use crate::measure::{Order, Tolerance};

pub(crate) type Random = Xoshiro256PlusPlus;

/// What an approximate answer has to keep to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Guarantee {
    pub(crate) tolerance: Tolerance,
    /// The probability that the answer is outside the tolerance.
    pub(crate) failure: f64,
    pub(crate) seed: u64,
}

/// The colors in a box, to be sampled and weighed.
pub(crate) trait Population {
    fn facts(&self) -> Facts;

    /// The color of a row that is drawn by weight, or `None` for a draw that has to be repeated.
    fn sample(&mut self, random: &mut Random) -> Option<u32>;

    fn weight(&mut self, color: u32) -> f64;

    /// Leaves a color out of all later samples.
    fn exclude(&mut self, color: u32);
}

/// What is known of a [`Population`] before any draw.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    /// Positive.
    pub(crate) weight: f64,
    pub(crate) rows: u64,
    /// Bounds on the number of colors, and on the weight of any color that is present.
    pub(crate) most_colors: f64,
    pub(crate) least_weight: f64,
    pub(crate) most_weight: f64,
    /// How many draws take as long as weighing one color.
    pub(crate) weighing_cost: f64,
}

/// An entropy in bits, unless sampling did not pay, and the draws that were made either way.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    pub(crate) bits: Option<f64>,
    /// The exact weight of the box, wherever there is an entropy.
    pub(crate) weight: f64,
    pub(crate) samples: u64,
}

pub(crate) fn estimate(
    population: &mut impl Population,
    order: Order,
    guarantee: &Guarantee,
    random: &mut Random,
) -> Estimate {
    // Below order 1 colors too light to be drawn decide the answer, and at infinity one color does.
    if order.alpha() < 1.0 || order.is_infinite() {
        return Estimate::default();
    }
    match collisions::Plan::if_cheaper(&population.facts(), order, guarantee) {
        Some(plan) => plan.run(population, random),
        None => dual::estimate(population, order, guarantee, random),
    }
}
