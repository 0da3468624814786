//! Estimates entropy from samples alone, for where weighing a color is slow. It takes whole orders
//! from 2 up, whose frequency moment `Σ p^α` is the chance that `α` draws agree.
//!
//! The share of agreeing `α`-tuples among `n` draws is unbiased. Two tuples overlap in `k` draws
//! with probability at most `C(α,k)(α/n)^k`, so its variance is at most `(1 + αq/n)^α − 1` times
//! the moment's square, where `q = colors^(1−1/α)`. By Chebyshev's inequality one group of draws
//! then misses with probability 1/8, and by Chernoff's the median of `g` groups with
//! `exp(−0.413 g)`.

use super::{Estimate, Guarantee, Population, PopulationSummary, Random, dual};
use crate::measure::{Order, Tolerance};

/// How many draws to make. They are fixed in advance: each group of draws estimates the moment, and
/// the median of the groups is taken.
#[derive(Debug)]
pub(super) struct CollisionPlan {
    /// The order, which is at least 2.
    alpha: usize,
    /// The number of groups. It is odd, so that one of them is the median.
    groups: usize,
    /// The draws in each group, which are held in memory and sorted.
    group_samples: usize,
}

impl CollisionPlan {
    /// Returns a plan if the order is whole and at least 2, the tolerance is additive, and the
    /// draws are less work than both the [`dual`] estimator and reading the rows.
    pub(super) fn if_cheaper(
        summary: &PopulationSummary,
        order: Order,
        guarantee: &Guarantee,
    ) -> Option<Self> {
        let Tolerance::Additive(bits) = guarantee.tolerance else {
            return None;
        };
        let alpha = order.alpha();
        // The relative error in the moment that keeps the entropy within `bits`.
        let error = 1.0 - ((1.0 - alpha) * bits).exp2();
        // This is the `q` of the bound on the variance.
        let ratio = summary.most_colors.powf(1.0 - 1.0 / alpha);
        let group_samples =
            (alpha * ratio / ((error * error / 8.0).ln_1p() / alpha).exp_m1()).ceil();
        let groups = (-guarantee.failure.ln() / 0.413).ceil() as usize | 1;

        // Dual access weighs each color at most once.
        let dual_samples = dual::sufficient_samples(ratio, error, guarantee.failure);
        let dual_work =
            dual_samples + dual_samples.min(summary.most_colors) * summary.weighing_cost;
        let is_cheaper = groups as f64 * group_samples < dual_work.min(summary.rows as f64);
        if alpha >= 2.0 && alpha.fract() == 0.0 && is_cheaper {
            Some(Self { alpha: alpha as usize, groups, group_samples: group_samples as usize })
        } else {
            None
        }
    }

    /// Makes the draws. There is no entropy if no `α` draws agree in the median group.
    pub(super) fn run(&self, population: &mut impl Population, random: &mut Random) -> Estimate {
        let mut samples = 0;
        let mut moments = Vec::with_capacity(self.groups);
        for _ in 0..self.groups {
            let mut colors = Vec::new();
            while colors.len() < self.group_samples {
                samples += 1;
                if let Some(color) = population.sample(random) {
                    colors.push(color);
                }
            }
            moments.push(self.agreeing_share(&mut colors));
        }
        moments.sort_unstable_by(f64::total_cmp);
        let bits = moments[self.groups / 2].log2() / (1.0 - self.alpha as f64);
        Estimate {
            // Adding 0 turns −0 into +0.
            bits: bits.is_finite().then_some(bits + 0.0),
            weight: population.summary().weight,
            samples,
        }
    }

    /// Returns the share of the `α`-tuples of some draws that have one color. It sorts the draws.
    fn agreeing_share(&self, colors: &mut [u32]) -> f64 {
        colors.sort_unstable();
        // A color that was drawn `count` times fills `C(count, α)` of the `C(draws, α)` tuples.
        let share_of = |count: usize| {
            (0..self.alpha)
                .map(|k| count.saturating_sub(k) as f64 / (colors.len() - k) as f64)
                .product::<f64>()
        };
        colors.chunk_by(|a, b| a == b).map(|same| share_of(same.len())).sum()
    }
}
