//! Estimates from samples alone, for whole orders: `Σ p^α` is the chance that `α` draws agree.
//!
//! The share of agreeing `α`-tuples among `n` draws is unbiased. Two tuples overlap in `k` draws
//! with probability at most `C(α,k)(α/n)^k`, so its variance is at most `(1 + αq/n)^α − 1` times the
//! moment's square, where `q = colors^(1−1/α)`. By Chebyshev's inequality one group of draws then
//! misses with probability 1/8, and by Chernoff's the median of `g` groups with `exp(−0.413 g)`.

use super::{Estimate, Facts, Guarantee, Population, Random, dual};
use crate::measure::{Order, Tolerance};

#[derive(Debug)]
pub(super) struct Plan {
    alpha: usize,
    groups: usize,
    group_samples: usize,
}

impl Plan {
    /// A plan for an additive tolerance, if it is less work than both dual access and the rows.
    pub(super) fn if_cheaper(facts: &Facts, order: Order, guarantee: &Guarantee) -> Option<Self> {
        let (Tolerance::Additive(bits), alpha) = (guarantee.tolerance, order.alpha()) else {
            return None;
        };
        let error = 1.0 - ((1.0 - alpha) * bits).exp2();
        let ratio = facts.most_colors.powf(1.0 - 1.0 / alpha);
        let group_samples =
            (alpha * ratio / ((error * error / 8.0).ln_1p() / alpha).exp_m1()).ceil();
        let groups = (-guarantee.failure.ln() / 0.413).ceil() as usize | 1;

        // Dual access weighs each color at most once.
        let dual = dual::most_samples(ratio, error, guarantee.failure);
        let dual = dual + dual.min(facts.most_colors) * facts.weighing_cost;
        let cheaper = groups as f64 * group_samples < dual.min(facts.rows as f64);
        (alpha >= 2.0 && alpha.fract() == 0.0 && cheaper).then_some(Self {
            alpha: alpha as usize,
            groups,
            group_samples: group_samples as usize,
        })
    }

    pub(super) fn run(&self, population: &mut impl Population, random: &mut Random) -> Estimate {
        let mut samples = 0;
        let mut group = |_| {
            let draws =
                std::iter::repeat_with(|| population.sample(random)).inspect(|_| samples += 1);
            let mut colors: Vec<u32> = draws.flatten().take(self.group_samples).collect();
            colors.sort_unstable();
            let agreeing = |rows: usize| {
                (0..self.alpha)
                    .map(|k| rows.saturating_sub(k) as f64 / (colors.len() - k) as f64)
                    .product::<f64>()
            };
            colors.chunk_by(|a, b| a == b).map(|same| agreeing(same.len())).sum::<f64>()
        };
        let mut moments: Vec<f64> = (0..self.groups).map(&mut group).collect();
        moments.sort_unstable_by(f64::total_cmp);
        let bits = moments[self.groups / 2].log2() / (1.0 - self.alpha as f64);
        Estimate {
            bits: bits.is_finite().then_some(bits + 0.0),
            weight: population.facts().weight,
            samples,
        }
    }
}
