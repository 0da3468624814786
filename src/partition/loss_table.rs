//! The dynamic program that [`optimum`](super::optimum) and [`min_sum`](super::min_sum) share.
//!
//! The best `b` buckets up to a place are the best `b − 1` up to some earlier place, and one bucket
//! from there. So the least losses are worked out place by place, from the start of the line.

use super::line::Cuts;
use super::{Goal, Objective};
use crate::simd::SimdLevel;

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
    pub(super) fn of_exactly(goal: &Goal) -> Self {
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
