//! Estimates the entropy of a box from random draws of its rows (sections 5.1, 5.2, 6.1 and 6.3 of
//! the paper that [`crate::index`] cites).
//!
//! The estimators see the box only as a [`Population`], which can *draw* the color of a random row,
//! and can *weigh* a color, that is, give its total weight in the box. The usual estimator,
//! [`dual`], draws colors and weighs them until its confidence interval for the entropy is narrow
//! enough for the tolerance, additive or relative. It gives up if that would take more draws than
//! there are rows. Where weighing is slow, [`collisions`] makes a fixed number of draws and weighs
//! nothing.

mod collisions;
mod confidence;
mod dual;
mod running_mean;

#[cfg(test)]
mod tests;

use rand::rngs::Xoshiro256PlusPlus;

pub(crate) use self::confidence::Confidence;
use crate::measure::{Order, Tolerance};

/// The generator of all draws. It is quick, and a seed gives the same numbers on every machine.
pub(crate) type Random = Xoshiro256PlusPlus;

/// What an approximate answer has to keep to: it is within `tolerance` of the entropy, except with
/// the probability `failure`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Guarantee {
    pub(crate) tolerance: Tolerance,
    /// The greatest probability that the answer is outside the tolerance.
    pub(crate) failure: f64,
    /// The seed that an index derives its random choices from.
    pub(crate) seed: u64,
}

/// The colors in a box, to be sampled and weighed.
pub(crate) trait Population {
    /// Returns what is known of the box without a draw.
    fn summary(&self) -> PopulationSummary;

    /// Draws a row in proportion to its weight and returns its color, or `None` if the draw was
    /// rejected and has to be repeated.
    fn sample(&mut self, random: &mut Random) -> Option<u32>;

    /// Returns a color's total weight in the box.
    fn weight(&mut self, color: u32) -> f64;

    /// Leaves a color out of all later draws. An estimator excludes at most one.
    fn exclude(&mut self, color: u32);
}

/// What is known of a [`Population`] before any draw.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PopulationSummary {
    /// The total weight of the box, which is positive.
    pub(crate) weight: f64,
    /// The rows in the box. An estimate is not worth more draws than this.
    pub(crate) rows: u64,
    /// An upper bound on the number of colors.
    pub(crate) most_colors: f64,
    /// A lower bound on the weight of any color that is present.
    pub(crate) least_weight: f64,
    /// An upper bound on the weight of any color.
    pub(crate) most_weight: f64,
    /// How many draws take as long as weighing one color.
    pub(crate) weighing_cost: f64,
}

/// The outcome of trying to estimate the entropy of a box. The default means that there is no
/// estimate, and that no draw was made.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    /// The entropy in bits, or `None` if there is no estimate, and the caller has to work out the
    /// exact answer.
    pub(crate) bits: Option<f64>,
    /// The exact weight of the box. It means nothing if `bits` is `None`.
    pub(crate) weight: f64,
    /// The draws that were made, whether or not they gave an entropy. An `auto` index samples whole
    /// colors and not rows, and gives the colors in its sample here.
    pub(crate) samples: u64,
}

/// Estimates the entropy of a population within a guarantee, by whichever estimator is less work.
/// Orders below 1 and the infinite order get no estimate, and make no draws.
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
    match collisions::CollisionPlan::if_cheaper(&population.summary(), order, guarantee) {
        Some(plan) => plan.run(population, random),
        None => dual::estimate(population, order, guarantee, random),
    }
}
