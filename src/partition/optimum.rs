//! The best partition of one coordinate whose cuts are among some places, by dynamic programming.
//!
//! Expected entropy is not Monge (the colors a, b, a show it), so the divide-and-conquer and Knuth
//! speed-ups would give wrong optima. With `m` places it takes m²/2 lookups and O(k m²) steps.

use super::budget::Work;
use super::line::{Cuts, Line};
use super::{Goal, Objective, Thresholds, TooSlow};
use crate::simd::SimdLevel;

/// With more buckets than this, a heuristic search starts from equal rows.
const MAX_BUCKETS: usize = 1024;

/// For each place so far, the least loss up to it with each number of buckets from 0 to `k`.
pub(super) struct Table {
    objective: Objective,
    width: usize,
    losses: Vec<f64>,
}

impl Table {
    /// With `or_fewer`, a number of buckets is a limit. Without, it must be met.
    pub(super) fn new(goal: &Goal, or_fewer: bool) -> Self {
        let none = if goal.objective.is_sum() { 0.0 } else { f64::NEG_INFINITY };
        let mut losses = vec![if or_fewer { none } else { f64::INFINITY }; goal.buckets + 1];
        losses[0] = none;
        Self { objective: goal.objective, width: goal.buckets + 1, losses }
    }

    pub(super) fn row(&self, place: usize) -> &[f64] {
        &self.losses[place * self.width..][..self.width]
    }

    /// Adds the next place. `buckets` are the places that a bucket up to it may start at, each with
    /// that bucket's cost.
    pub(super) fn push(&mut self, buckets: &[(usize, f64)]) {
        let (mut best, objective) = (vec![f64::INFINITY; self.width], self.objective);
        SimdLevel::best().run(
            #[inline(always)]
            || {
                for &(from, cost) in buckets {
                    let loss = objective.loss(cost);
                    for (best, &before) in best[1..].iter_mut().zip(self.row(from)) {
                        let joined = objective.join(before, loss);
                        *best = if joined < *best { joined } else { *best };
                    }
                }
            },
        );
        self.losses.extend(best);
    }

    /// The best cuts up to the last of `places`. `buckets_to` gives what was pushed for a place.
    pub(super) fn trace(
        &self,
        places: &[usize],
        mut buckets_to: impl FnMut(usize) -> Vec<(usize, f64)>,
    ) -> Cuts {
        let mut path = vec![places.len() - 1];
        while let Some(&to) = path.last().filter(|&&to| to > 0) {
            let loss = |&(from, cost): &(usize, f64)| {
                let before = self.row(from)[self.width - 1 - path.len()];
                self.objective.join(before, self.objective.loss(cost))
            };
            let best = buckets_to(to).into_iter().min_by(|a, b| loss(a).total_cmp(&loss(b)));
            path.push(best.map_or(0, |(from, _)| from));
        }
        path.into_iter().rev().map(|at| places[at]).collect()
    }
}

/// Exactly `k` buckets of `min_rows` or more, which `places` must allow.
pub(super) fn among(line: &Line, goal: &Goal, places: &[usize]) -> Result<Cuts, TooSlow> {
    let (last, count, k) = (places.len() - 1, places.len() as f64, goal.buckets as f64);
    // Each of two buckets touches an end.
    let is_halving = goal.buckets == 2;
    let lookups = if is_halving { 2.0 * count } else { count * count / 2.0 };
    Work { lookups, steps: lookups * k, cells: count * k }.check(line.source)?;

    let buckets_to = |to: usize| {
        let starts = if is_halving && to < last { &places[..1] } else { &places[..to] };
        let starts = &starts[..starts.partition_point(|&from| line.allows(from, places[to]))];
        let costs = line.costs(starts.iter().map(|&from| (from, places[to])));
        costs.into_iter().enumerate().collect::<Vec<_>>()
    };
    let mut table = Table::new(goal, false);
    (1..=last).for_each(|to| table.push(&buckets_to(to)));
    Ok(table.trace(places, buckets_to))
}

/// A heuristic: the optimum among evenly spread places, those of `hint`, and those that make the
/// shortest buckets at either end.
pub(super) fn among_some(
    line: &Line,
    goal: &Goal,
    hint: &[usize],
    thresholds: &Thresholds,
) -> Result<Cuts, TooSlow> {
    let (k, balanced) = (goal.buckets, line.balanced(goal.buckets));
    if k > MAX_BUCKETS {
        return Ok(balanced);
    }
    let mut places = [&line.quantiles(thresholds.heuristic_parts), hint, &balanced].concat();
    places.extend(line.earliest().take(k).chain(line.latest().take(k)));
    places.sort_unstable();
    places.dedup();
    among(line, goal, &places)
}
