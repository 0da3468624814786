//! `min_sum` in one coordinate within 1+ε, after Guha, Koudas and Shim.
//!
//! Let `f_b(j)` be the least sum for the values before `j` in `b` buckets. It rises with `j`, so it
//! is needed only at places between which it rises by at most some Δ: moving a cut up to the next
//! such place then costs at most Δ, and the `k − 1` cuts cost at most `(k − 1)Δ`. With
//! `Δ = εU / ((1 + ε)(k − 1))`, where `U` is the best sum found, `U` is within 1+ε of the optimum.
//!
//! Gaps are halved until that holds. All `b` share their places, so that a bucket is looked up once
//! and not once for each `b`. That is about (k/ε)² lookups, and at worst k³ log²(n) / ε².

use super::budget::Work;
use super::line::{Cuts, Line};
use super::optimum::Table;
use super::{Goal, Thresholds, TooSlow, greedy_tree};

/// At most `k` buckets, whatever `min_rows` is.
pub(super) fn min_sum(line: &Line, goal: &Goal, thresholds: &Thresholds) -> Result<Cuts, TooSlow> {
    let (k, slack) = (goal.buckets, goal.epsilon / (1.0 + goal.epsilon));
    if k > thresholds.many_buckets
        && let Some(cuts) = proven_greedy(line, goal, slack)?
    {
        return Ok(cuts);
    }
    let mut best = line.balanced(k);
    let mut sum: f64 = line.bucket_costs(&best).iter().sum();
    let (mut known, mut fresh) =
        (Known::new(thresholds.first_batch), line.quantiles((k as f64 / slack) as usize));
    fresh.extend(&best);
    while sum > 0.0 && !fresh.is_empty() {
        known.add(&fresh, line, k)?;
        // No partition that matters has a bucket, or a first few, that cost more.
        let (last, cap) = (known.places.len() - 1, sum * (1.0 + slack));
        let mut table = Table::new(goal, true);
        (1..=last).for_each(|to| table.push(&known.buckets_to(line, to, cap)));
        if table.row(last)[k] < sum {
            sum = table.row(last)[k];
            best = table.trace(&known.places.clone(), |to| known.buckets_to(line, to, cap));
        }
        let (step, cap) = (slack * sum / (k - 1) as f64, sum * (1.0 + slack));
        let is_steep = |at: usize| {
            let mut layers = table.row(at)[1..k].iter().zip(&table.row(at + 1)[1..k]);
            layers.any(|(&below, &above)| below <= cap && above - below > step)
        };
        let gaps = known.places.windows(2).enumerate();
        fresh = gaps
            .filter(|&(at, ends)| ends[1] - ends[0] > 1 && is_steep(at))
            .map(|(_, ends)| ends[0].midpoint(ends[1]))
            .collect();
    }
    Ok(best)
}

/// The greedy tree's cuts, if they are within 1+ε of a lower bound: split the line into many short
/// pieces. The optimum cuts at most `k − 1` of them, and costs at least as much as all the others.
fn proven_greedy(line: &Line, goal: &Goal, slack: f64) -> Result<Option<Cuts>, TooSlow> {
    let leaves =
        greedy_tree::leaves(line.source, &Goal { epsilon: goal.epsilon.max(0.1), ..*goal })?;
    let cuts = line.cuts_of(&leaves);

    let pieces = line.quantiles((4.0 * goal.buckets as f64 / slack) as usize);
    let costs = line.bucket_costs(&pieces);
    let divisible = pieces.windows(2).zip(&costs).filter(|(ends, _)| ends[1] - ends[0] > 1);
    let mut divisible: Vec<f64> = divisible.map(|(_, &cost)| cost).collect();
    divisible.sort_unstable_by(|a, b| b.total_cmp(a));
    let bound = costs.iter().sum::<f64>() - divisible.iter().take(goal.buckets - 1).sum::<f64>();
    let sum: f64 = line.bucket_costs(&cuts).iter().sum();
    Ok((sum <= bound * (1.0 + goal.epsilon)).then_some(cuts))
}

/// The places so far, and the costs that have been looked up between them.
struct Known {
    /// Ascending.
    places: Vec<usize>,
    /// For each place, the cost from each place before it, nearest first. NaN is unknown.
    costs: Vec<Vec<f64>>,
    /// See [`Thresholds::first_batch`].
    first_batch: usize,
}

impl Known {
    fn new(first_batch: usize) -> Self {
        Self { places: Vec::new(), costs: Vec::new(), first_batch }
    }

    fn add(&mut self, fresh: &[usize], line: &Line, buckets: usize) -> Result<(), TooSlow> {
        let mut places = [&self.places, fresh].concat();
        places.sort_unstable();
        places.dedup();
        let pairs = (places.len() as f64).powi(2) / 2.0;
        Work { lookups: pairs, steps: pairs * buckets as f64, cells: pairs }.check(line.source)?;

        let moved = |place: &usize| places.partition_point(|other| other < place);
        let moved: Vec<usize> = self.places.iter().map(moved).collect();
        let mut costs = vec![Vec::new(); places.len()];
        for (to, old) in std::mem::take(&mut self.costs).into_iter().enumerate() {
            let new = &mut costs[moved[to]];
            new.reserve_exact(moved[to] - moved[to - old.len()]);
            for (&from, cost) in moved[..to].iter().rev().zip(old) {
                new.resize(moved[to] - from - 1, f64::NAN);
                new.push(cost);
            }
        }
        self.places = places;
        self.costs = costs;
        Ok(())
    }

    /// The buckets that end at a place, back to the first that costs more than `cap`.
    fn buckets_to(&mut self, line: &Line, to: usize, cap: f64) -> Vec<(usize, f64)> {
        let (costs, mut done) = (&mut self.costs[to], 0);
        while done < to && costs[..done].last().is_none_or(|&cost| cost <= cap) {
            let batch = done..(2 * done).max(self.first_batch).min(to);
            done = batch.end;
            costs.resize(costs.len().max(done), f64::NAN);
            let unknown: Vec<usize> = batch.filter(|&back| costs[back].is_nan()).collect();
            let ends = |&back: &usize| (self.places[to - 1 - back], self.places[to]);
            for (&back, cost) in unknown.iter().zip(line.costs(unknown.iter().map(ends))) {
                costs[back] = cost;
            }
        }
        (0..to).rev().zip(costs[..done].iter().copied()).collect()
    }
}
