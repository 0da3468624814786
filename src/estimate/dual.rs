//! Estimates entropy by dual access, which is the means both to draw a color and to weigh it.
//!
//! With `p` for the share of a drawn color, Shannon entropy is the mean of `log2(1/p)`, and the
//! frequency moment `Σ p^α` is the mean of `p^(α−1)`. A color with over 2/3 of the weight is
//! counted exactly and left out of the sample, which is what lets a tiny entropy be estimated
//! within a factor. Such a color is called *dominant*, and the others are the *rest*.

use std::f64::consts::{LN_2, LOG2_E};

use super::running_mean::RunningMean;
use super::{Estimate, Guarantee, Population, PopulationSummary, Random};
use crate::measure::{Interval, Order};

/// The most draws that are spent on looking for a dominant color. All of them miss it with a
/// probability under 3^-20, and that makes the estimate slower but no less right.
const DOMINANT_DRAWS: u64 = 20;
/// The rest's weight is found by subtraction, so it has too few sound digits if it is a smaller
/// share of the whole than this.
const MIN_REST_SHARE: f64 = 1e-7;
/// For Shannon entropy, shares below `2^-CAP_BITS / colors` are counted as that, which bounds the
/// values that are averaged. That can hide under 1e-6 bits, which are added to the upper bound on
/// the entropy.
const CAP_BITS: f64 = 20.0;

/// Draws in growing batches until the entropy is known within the tolerance. It gives no entropy
/// once it seems that as many draws as there are rows would not be enough.
pub(super) fn estimate(
    population: &mut impl Population,
    order: Order,
    guarantee: &Guarantee,
    random: &mut Random,
) -> Estimate {
    debug_assert!(order.alpha() >= 1.0 && !order.is_infinite());
    let summary = population.summary();
    let (rest_weight, mut samples) = exclude_dominant_color(population, &summary, random);
    if rest_weight < MIN_REST_SHARE * summary.weight {
        return Estimate { bits: None, weight: summary.weight, samples };
    }

    let formula = EntropyFormula::new(&summary, order, rest_weight);
    let answer = |mean: Interval| guarantee.tolerance.answer(formula.bounds(mean));
    let mut mean = RunningMean::new(guarantee.failure, formula.moment_ratio());
    while answer(mean.best_case(summary.rows as f64)).is_some() && samples < summary.rows {
        let batch = (samples / 8).max(32).min(summary.rows - samples);
        // The confidence bound needs a center that was chosen before the draw.
        let center = mean.center();
        samples += batch;
        for _ in 0..batch {
            if let Some(color) = population.sample(random) {
                mean.push(formula.value(population.weight(color)), center);
            }
        }
        if let Some(bits) = answer(mean.check()) {
            return Estimate { bits: Some(bits), weight: summary.weight, samples };
        }
    }
    Estimate { bits: None, weight: summary.weight, samples }
}

/// Looks for a dominant color, and excludes it from the population if there is one. Returns the
/// weight of the rest, and the number of draws that it made.
fn exclude_dominant_color(
    population: &mut impl Population,
    summary: &PopulationSummary,
    random: &mut Random,
) -> (f64, u64) {
    let mut rest_weight = summary.weight;
    let mut samples = 0;
    while samples < DOMINANT_DRAWS.min(summary.rows) && rest_weight == summary.weight {
        samples += 1;
        if let Some(color) = population.sample(random)
            && population.weight(color) > summary.weight / 1.5
        {
            rest_weight -= population.weight(color);
            population.exclude(color);
        }
    }
    (rest_weight, samples)
}

/// Gives each drawn color a value between 0 and 1, and turns the mean of those values into the
/// entropy of the whole box, with its dominant color.
struct EntropyFormula {
    alpha: f64,
    /// The weight of the colors that can be drawn.
    rest_weight: f64,
    /// The share of the box's weight that they have. It is 1 if no color is dominant.
    rest_share: f64,
    /// An upper bound on the number of colors.
    colors: f64,
    /// A lower bound on `log2(rest_weight / weight)` over the colors that can be drawn.
    least_bits: f64,
    /// An upper bound on the same, but for the cap of [`CAP_BITS`]. It is above `least_bits`.
    most_bits: f64,
}

impl EntropyFormula {
    fn new(summary: &PopulationSummary, order: Order, rest_weight: f64) -> Self {
        let bits = |weight: f64| (rest_weight.log2() - weight.log2()).max(0.0);
        let least_bits = bits(summary.most_weight);
        Self {
            alpha: order.alpha(),
            rest_weight,
            rest_share: rest_weight / summary.weight,
            colors: summary.most_colors,
            least_bits,
            most_bits: bits(summary.least_weight)
                .min(summary.most_colors.log2() + CAP_BITS)
                .max(least_bits + 1e-6),
        }
    }

    /// Returns the value of a drawn color of this weight. With `p` for its share of the rest, that
    /// is `log2(1/p)` at order 1 and `p^(α−1)` above it, scaled to lie between 0 and 1.
    fn value(&self, weight: f64) -> f64 {
        let bits = ((self.rest_weight / weight).log2() - self.least_bits).max(0.0);
        if self.alpha == 1.0 {
            (bits / (self.most_bits - self.least_bits)).min(1.0)
        } else {
            ((1.0 - self.alpha) * bits).exp2()
        }
    }

    /// Above order 1, returns the greatest ratio that a value can have to the values' mean. With
    /// `M` for the moment, it follows from `p^(α−1) ≤ M^(1−1/α)` and `M ≥ colors^(1−α)`.
    fn moment_ratio(&self) -> Option<f64> {
        (self.alpha > 1.0).then(|| self.colors.powf(1.0 - 1.0 / self.alpha))
    }

    /// Returns the entropy of the box, if the values have this mean.
    fn entropy(&self, mean: f64) -> f64 {
        let share = self.rest_share;
        let has_dominant = share < 1.0;
        // This is `log2(1/p)` for the dominant color, whose `p` is `1 − share`.
        let dominant_bits = -(-share).ln_1p() * LOG2_E;
        if self.alpha == 1.0 {
            let rest_entropy = self.least_bits + mean * (self.most_bits - self.least_bits);
            let dominant_part = if has_dominant { (1.0 - share) * dominant_bits } else { 0.0 };
            return share * (rest_entropy - share.log2()) + dominant_part;
        }
        // The two parts of the moment are added as logarithms, since either could underflow.
        let log_rest =
            mean.log2() + (1.0 - self.alpha) * self.least_bits + self.alpha * share.log2();
        let log_dominant = -self.alpha * dominant_bits;
        let log_moment = if has_dominant {
            log_dominant + (log_rest - log_dominant).exp2().ln_1p() / LN_2
        } else {
            log_rest
        };
        log_moment / (1.0 - self.alpha)
    }

    /// Turns bounds on the mean into bounds on the entropy.
    fn bounds(&self, mean: Interval) -> Interval {
        let at_least_mean = self.entropy(mean.least);
        let guess = self.entropy(mean.guess);
        let at_most_mean = self.entropy(mean.most);
        if self.alpha == 1.0 {
            let hidden_by_cap = self.rest_share * (-CAP_BITS).exp2();
            Interval { least: at_least_mean, guess, most: at_most_mean + hidden_by_cap }
        } else {
            // The entropy falls as the moment rises.
            Interval { least: at_most_mean.max(0.0), guess, most: at_least_mean }
        }
    }
}

/// Returns the number of draws that always suffices for a frequency moment within a share `error`
/// of itself, by Bernstein's inequality. For `ratio`, see [`EntropyFormula::moment_ratio`].
pub(super) fn sufficient_samples(ratio: f64, error: f64, failure: f64) -> f64 {
    2.0 * ratio * (1.0 + error / 3.0) * (2.0 / failure).ln() / (error * error)
}
