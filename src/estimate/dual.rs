//! Estimates by dual access: draw a color, and weigh it.
//!
//! With `p` for the share of a drawn color, Shannon entropy is the mean of `log2(1/p)`, and the
//! frequency moment `Σ p^α` is the mean of `p^(α−1)`. A color with over 2/3 of the weight is
//! counted exactly and left out of the sample, which is what lets a tiny entropy be estimated
//! within a factor.

use std::f64::consts::{LN_2, LOG2_E};

use super::{Confidence, Estimate, Facts, Guarantee, Population, Random};
use crate::measure::{Bounds, Order};

/// Draws that look for a dominant color. Missing one, at odds of 3^-20, costs only time.
const SCOUTS: u64 = 20;
/// The rest's weight is found by subtraction, so it must not be a smaller share than this.
const LEAST_REST: f64 = 1e-7;
/// Shares below `2^-CAP_BITS / colors` are counted as that. It adds under 1e-6 bits of doubt.
const CAP_BITS: f64 = 20.0;

pub(super) fn estimate(
    population: &mut impl Population,
    order: Order,
    guarantee: &Guarantee,
    random: &mut Random,
) -> Estimate {
    let facts = population.facts();
    let (mut samples, mut rest) = (0, facts.weight);
    while samples < SCOUTS.min(facts.rows) && rest == facts.weight {
        samples += 1;
        if let Some(color) =
            population.sample(random).filter(|&color| population.weight(color) > facts.weight / 1.5)
        {
            rest -= population.weight(color);
            population.exclude(color);
        }
    }
    if rest < LEAST_REST * facts.weight {
        return Estimate { bits: None, weight: facts.weight, samples };
    }

    let target = Target::new(&facts, order, rest);
    let mut mean = Mean::new(guarantee.failure, target.moment_ratio());
    while guarantee.tolerance.answer(target.bounds(mean.best_case(facts.rows as f64))).is_some()
        && samples < facts.rows
    {
        let (batch, center) = ((samples / 8).max(32).min(facts.rows - samples), mean.center());
        samples += batch;
        for _ in 0..batch {
            if let Some(color) = population.sample(random) {
                mean.push(target.value(population.weight(color)), center);
            }
        }
        if let Some(bits) = guarantee.tolerance.answer(target.bounds(mean.check())) {
            return Estimate { bits: Some(bits), weight: facts.weight, samples };
        }
    }
    Estimate { bits: None, weight: facts.weight, samples }
}

/// The entropy as a function of the mean of a value between 0 and 1 over the sampled colors.
struct Target {
    alpha: f64,
    /// The weight of the sampled colors, and its share of the whole.
    rest: f64,
    rest_share: f64,
    colors: f64,
    /// The range of `log2(rest / weight)` over the sampled colors.
    least_bits: f64,
    most_bits: f64,
}

impl Target {
    fn new(facts: &Facts, order: Order, rest: f64) -> Self {
        let bits = |weight: f64| (rest.log2() - weight.log2()).max(0.0);
        let least_bits = bits(facts.most_weight);
        Self {
            alpha: order.alpha(),
            rest,
            rest_share: rest / facts.weight,
            colors: facts.most_colors,
            least_bits,
            most_bits: bits(facts.least_weight)
                .min(facts.most_colors.log2() + CAP_BITS)
                .max(least_bits + 1e-6),
        }
    }

    fn value(&self, weight: f64) -> f64 {
        let bits = ((self.rest / weight).log2() - self.least_bits).max(0.0);
        if self.alpha == 1.0 {
            (bits / (self.most_bits - self.least_bits)).min(1.0)
        } else {
            ((1.0 - self.alpha) * bits).exp2()
        }
    }

    /// For a moment, the most that a value can be over the values' mean: `p^(α−1) ≤ M^(1−1/α)` and
    /// `M ≥ colors^(1−α)`.
    fn moment_ratio(&self) -> Option<f64> {
        (self.alpha > 1.0).then(|| self.colors.powf(1.0 - 1.0 / self.alpha))
    }

    fn entropy(&self, mean: f64) -> f64 {
        let share = self.rest_share;
        let dominant_bits = -(-share).ln_1p() * LOG2_E;
        if self.alpha == 1.0 {
            let rest = self.least_bits + mean * (self.most_bits - self.least_bits);
            return share * (rest - share.log2())
                + if share < 1.0 { (1.0 - share) * dominant_bits } else { 0.0 };
        }
        let rest = mean.log2() + (1.0 - self.alpha) * self.least_bits + self.alpha * share.log2();
        let dominant = -self.alpha * dominant_bits;
        let moment =
            if share < 1.0 { dominant + (rest - dominant).exp2().ln_1p() / LN_2 } else { rest };
        moment / (1.0 - self.alpha)
    }

    fn bounds(&self, [least, guess, most]: [f64; 3]) -> Bounds {
        let [low, guess, high] = [least, guess, most].map(|mean| self.entropy(mean));
        if self.alpha == 1.0 {
            Bounds { least: low, guess, most: high + self.rest_share * (-CAP_BITS).exp2() }
        } else {
            Bounds { least: high.max(0.0), guess, most: low }
        }
    }
}

/// The running mean of values between 0 and 1, with bounds on the true one.
struct Mean {
    confidence: Confidence,
    /// See [`Target::moment_ratio`]. It gives a second bound, which gets half of `failure`.
    ratio: Option<f64>,
    failure: f64,
    checks: f64,
    values: f64,
    sum: f64,
    spread: f64,
}

impl Mean {
    fn new(failure: f64, ratio: Option<f64>) -> Self {
        let failure = if ratio.is_some() { failure / 2.0 } else { failure };
        Self {
            confidence: Confidence::new(failure),
            ratio,
            failure,
            checks: 0.0,
            values: 0.0,
            sum: 0.0,
            spread: 0.0,
        }
    }

    fn center(&self) -> f64 {
        if self.values > 0.0 { self.sum / self.values } else { 0.5 }
    }

    fn push(&mut self, value: f64, center: f64) {
        self.values += 1.0;
        self.sum += value;
        self.spread += (value - center) * (value - center);
    }

    /// The least, the guess and the most for the true mean.
    fn check(&mut self) -> [f64; 3] {
        self.checks += 1.0;
        self.bounds(self.center(), self.values, self.spread)
    }

    /// About the best that [`Mean::check`] could give after this many values. A small sample says
    /// little, so it gets the benefit of the doubt.
    fn best_case(&self, values: f64) -> [f64; 3] {
        if self.values < 1000.0 {
            self.bounds(0.5, values, 0.0)
        } else {
            self.bounds(self.center(), values, self.spread * values / self.values / 4.0)
        }
    }

    fn bounds(&self, mean: f64, values: f64, spread: f64) -> [f64; 3] {
        let margin = self.confidence.margin(spread, 1.0) / values;
        let (mut least, mut most) = ((mean - margin).max(0.0), (mean + margin).min(1.0));
        if let Some(ratio) = self.ratio.filter(|_| mean > 0.0) {
            // Bernstein's inequality, with check k taking 1/(k(k+1)) of the failure probability.
            let log = (2.0 * self.checks.max(1.0) * (self.checks + 1.0)).ln() - self.failure.ln();
            let step = ratio * log / values;
            let error = step / 3.0 + (step * step / 9.0 + 2.0 * step).sqrt();
            least = least.max(mean / (1.0 + error));
            most = most.min(mean / (1.0 - error).max(0.0));
        }
        [least, mean, most]
    }
}

/// The draws that always suffice for a frequency moment within `error` of itself, by Bernstein's
/// inequality.
pub(super) fn most_samples(ratio: f64, error: f64, failure: f64) -> f64 {
    2.0 * ratio * (1.0 + error / 3.0) * (2.0 / failure).ln() / (error * error)
}
