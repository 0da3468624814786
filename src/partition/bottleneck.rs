//! `min_max` and `max_min` in one coordinate: a search for the threshold that `k` buckets can meet.
//!
//! Each try packs buckets greedily in O(k log n) lookups, and moves a bound on the optimum to the
//! cost of some real bucket. So the bounds meet after finitely many tries, and an `epsilon` of 0
//! needs no other algorithm.

use super::Goal;
use super::line::{Cuts, Line, first_passing};

/// Of two partitions into `k` buckets, each has a bucket that contains one of the other's. So the
/// least and greatest costs of any partition bound both optima.
fn start(line: &Line, goal: &Goal) -> (Cuts, f64, f64) {
    let cuts = line.balanced(goal.buckets);
    let (least, most) = extremes(&line.bucket_costs(&cuts));
    (cuts, least, most)
}

fn extremes(costs: &[f64]) -> (f64, f64) {
    costs.iter().fold((f64::MAX, 0.0), |(least, most), &cost| (least.min(cost), most.max(cost)))
}

/// At most `k` buckets, whatever `min_rows` is.
pub(super) fn min_max(line: &Line, goal: &Goal) -> Cuts {
    let (mut best, mut least, mut most) = start(line, goal);
    while most > least * (1.0 + goal.epsilon) {
        let limit = (least.sqrt() * most.sqrt()).clamp(least, most.next_down());
        // `refused` is the least cost that would have let some bucket grow.
        let (mut cuts, mut from, mut refused) = (vec![0], 0, f64::MAX);
        while from < line.len() && cuts.len() <= goal.buckets {
            let over = first_passing(from + 1..line.len() + 1, |to| line.cost(from, to) > limit);
            if over <= line.len() {
                refused = refused.min(line.cost(from, over));
            }
            if over == from + 1 {
                break;
            }
            from = over - 1;
            cuts.push(from);
        }
        if from == line.len() {
            most = extremes(&line.bucket_costs(&cuts)).1.min(limit);
            best = cuts;
        } else {
            least = refused.max(limit.next_up());
        }
    }
    best
}

/// Exactly `k` buckets, each of `min_rows` or more.
pub(super) fn max_min(line: &Line, goal: &Goal) -> Cuts {
    let (mut best, mut least, mut most) = start(line, goal);
    while most > least * (1.0 + goal.epsilon) {
        let limit = (least.sqrt() * most.sqrt()).clamp(least.next_up(), most);
        // `refused` is the greatest cost that would have let some bucket end sooner.
        let (mut cuts, mut from, mut refused) = (vec![0], 0, 0.0_f64);
        while cuts.len() <= goal.buckets
            && let Some(first) = line.after(from)
        {
            let to = first_passing(first..line.len() + 1, |to| line.cost(from, to) >= limit);
            if to > first {
                refused = refused.max(line.cost(from, to - 1));
            }
            if to > line.len() {
                break;
            }
            from = to;
            cuts.push(to);
        }
        if cuts.len() > goal.buckets {
            cuts[goal.buckets] = line.len();
            least = extremes(&line.bucket_costs(&cuts)).0.max(limit);
            best = cuts;
        } else {
            most = refused.min(limit.next_down());
        }
    }
    best
}
