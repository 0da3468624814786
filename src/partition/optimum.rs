//! Finds the best partition of one coordinate whose cuts are among some given places, by dynamic
//! programming. Given every place it finds the optimum, and given a sample it is a heuristic.
//!
//! Expected entropy does not meet the quadrangle inequality (the Monge property), as three rows
//! with the colors a, b, a show. So the divide-and-conquer and Knuth speed-ups would give wrong
//! optima. With `m` places it takes m²/2 lookups and O(k m²) steps.

use super::budget::Work;
use super::line::{Cuts, Line};
use super::{Goal, Objective, OverBudget, Thresholds};
use crate::simd::SimdLevel;

/// With more buckets than this, the heuristic makes no search, and gives buckets of equal rows.
const MAX_HEURISTIC_BUCKETS: usize = 1024;

/// The table of the dynamic program. It has a row for each place so far, which holds the least
/// [loss](Objective::loss) of the values before that place in each number of buckets from 0 to `k`.
///
/// Places are known here by their index in the caller's list. An infinite loss means that there is
/// no such partition. With `m` places the table holds m(k + 1) numbers. It keeps no choices, so
/// [`LossTable::trace`] works them out again.
pub(super) struct LossTable {
    objective: Objective,
    /// The length of a row, `k + 1`.
    width: usize,
    /// The rows, one after another. There is always that of the first place.
    losses: Vec<f64>,
}

impl LossTable {
    /// Starts a table in which each number of buckets must be met exactly.
    fn of_exactly(goal: &Goal) -> Self {
        let width = goal.buckets + 1;
        let mut losses = vec![f64::INFINITY; width];
        // The loss of zero buckets is the identity of `join`.
        losses[0] = if goal.objective.is_sum() { 0.0 } else { f64::NEG_INFINITY };
        Self { objective: goal.objective, width, losses }
    }

    /// Starts a table in which each number of buckets is an upper limit.
    pub(super) fn of_at_most(goal: &Goal) -> Self {
        let mut table = Self::of_exactly(goal);
        let empty_loss = table.losses[0];
        table.losses.fill(empty_loss);
        table
    }

    /// The least losses up to a place, by the number of buckets.
    pub(super) fn row(&self, place: usize) -> &[f64] {
        &self.losses[place * self.width..][..self.width]
    }

    /// Adds the row of the next place, in O(k) steps for each of `buckets`. Those are the buckets
    /// that may end there, each as the place where it starts and its cost.
    pub(super) fn push(&mut self, buckets: &[(usize, f64)]) {
        let mut new_row = vec![f64::INFINITY; self.width];
        let objective = self.objective;
        SimdLevel::best().run(
            #[inline(always)]
            || {
                for &(from, cost) in buckets {
                    let loss = objective.loss(cost);
                    for (best, &before) in new_row[1..].iter_mut().zip(self.row(from)) {
                        let joined = objective.join(before, loss);
                        *best = if joined < *best { joined } else { *best };
                    }
                }
            },
        );
        self.losses.extend(new_row);
    }

    /// Returns the best cuts up to the last of `places`, by walking back one bucket at a time.
    /// `buckets_to` must give what was pushed for the place with that index.
    pub(super) fn trace(
        &self,
        places: &[usize],
        mut buckets_to: impl FnMut(usize) -> Vec<(usize, f64)>,
    ) -> Cuts {
        debug_assert_eq!(self.losses.len(), places.len() * self.width);
        let mut to = places.len() - 1;
        let mut path = vec![to];
        while to > 0 {
            let loss = |&(from, cost): &(usize, f64)| {
                let buckets_before = self.width - 1 - path.len();
                self.objective.join(self.row(from)[buckets_before], self.objective.loss(cost))
            };
            let best = buckets_to(to).into_iter().min_by(|a, b| loss(a).total_cmp(&loss(b)));
            to = best.map_or(0, |(from, _)| from);
            path.push(to);
        }
        path.into_iter().rev().map(|index| places[index]).collect()
    }
}

/// Returns the optimum: the best cuts of exactly `goal.buckets` buckets of `min_rows` or more.
pub(super) fn exact(line: &Line, goal: &Goal) -> Result<Cuts, OverBudget> {
    let every_place: Vec<usize> = (0..=line.len()).collect();
    best_among(line, goal, &every_place)
}

/// Returns the best cuts among evenly spread places, those of `hint`, and those that make the
/// shortest buckets at either end. There is no bound on how far they are from the optimum.
pub(super) fn heuristic(
    line: &Line,
    goal: &Goal,
    hint: &[usize],
    thresholds: &Thresholds,
) -> Result<Cuts, OverBudget> {
    let k = goal.buckets;
    let balanced = line.balanced(k);
    if k > MAX_HEURISTIC_BUCKETS {
        return Ok(balanced);
    }
    // The balanced cuts make sure that some `k` buckets among the places have enough rows.
    let mut places = [&line.quantiles(thresholds.heuristic_parts), hint, &balanced].concat();
    places.extend(line.earliest_cuts().take(k).chain(line.latest_cuts().take(k)));
    places.sort_unstable();
    places.dedup();
    best_among(line, goal, &places)
}

/// Returns the best cuts among `places` that make exactly `goal.buckets` buckets of `min_rows` or
/// more. The places must ascend from one end of the line to the other, and allow such buckets.
fn best_among(line: &Line, goal: &Goal, places: &[usize]) -> Result<Cuts, OverBudget> {
    debug_assert!(line.are_cuts(places));
    let last = places.len() - 1;
    let count = places.len() as f64;
    let k = goal.buckets as f64;
    // Each of two buckets touches an end of the line, so no bucket in the middle is looked up.
    let has_one_cut = goal.buckets == 2;
    let lookups = if has_one_cut { 2.0 * count } else { count * count / 2.0 };
    Work { lookups, steps: lookups * k, cells: count * k }.check(line.source)?;

    let buckets_to = |to: usize| {
        let starts = if has_one_cut && to < last { &places[..1] } else { &places[..to] };
        let allowed = starts.partition_point(|&from| line.has_min_rows(from, places[to]));
        let costs = line.costs(starts[..allowed].iter().map(|&from| (from, places[to])));
        costs.into_iter().enumerate().collect::<Vec<_>>()
    };
    let mut table = LossTable::of_exactly(goal);
    for to in 1..=last {
        table.push(&buckets_to(to));
    }
    Ok(table.trace(places, buckets_to))
}
