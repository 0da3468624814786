//! Solves `min_max` and `max_min` in one coordinate, where one bucket decides the result.
//!
//! Whether `k` buckets can all stay under a limit on their cost, or all reach it, is found by
//! packing them greedily from the left, in O(k log n) lookups. So the search keeps a lower and an
//! upper bound on the optimum, and tries a limit between the two. Each try moves one of the bounds
//! to the cost of some real bucket. So the bounds meet after finitely many tries, and an `epsilon`
//! of 0 needs no other algorithm.

use super::Goal;
use super::line::{Cuts, Line, first_passing};

/// The least and the greatest of some costs, or bounds on an optimum.
struct CostRange {
    least: f64,
    most: f64,
}

impl CostRange {
    /// The range of the costs of the buckets between `cuts`.
    ///
    /// Of two partitions into `k` buckets, each has a bucket that contains one of the other's. So
    /// the range of any partition into `k` buckets bounds the optima of both objectives.
    fn of_buckets(line: &Line, cuts: &[usize]) -> Self {
        let mut range = Self { least: f64::MAX, most: 0.0 };
        for cost in line.bucket_costs(cuts) {
            range.least = range.least.min(cost);
            range.most = range.most.max(cost);
        }
        range
    }

    fn is_wider_than(&self, epsilon: f64) -> bool {
        self.most > self.least * (1.0 + epsilon)
    }

    fn geometric_mean(&self) -> f64 {
        self.least.sqrt() * self.most.sqrt()
    }
}

/// The outcome of packing buckets against a limit on their cost.
enum Packing {
    /// The buckets between these cuts meet the limit.
    Found(Cuts),
    /// No partition meets the limit. The packing would be the same for any limit short of
    /// `next_limit`, which is the nearest cost that it turned down.
    Impossible { next_limit: f64 },
}

/// Returns the cuts of at most `goal.buckets` buckets, whose greatest cost is within 1+ε of the
/// least that it can be. The buckets may have fewer rows than `goal.min_rows`.
pub(super) fn min_max(line: &Line, goal: &Goal) -> Cuts {
    let mut best = line.balanced(goal.buckets);
    let mut bounds = CostRange::of_buckets(line, &best);
    while bounds.is_wider_than(goal.epsilon) {
        // The limit is held off `most`, and each bound is moved at least as far as the limit, so
        // every try narrows the bounds, even where costs are approximate.
        let limit = bounds.geometric_mean().clamp(bounds.least, bounds.most.next_down());
        match pack_at_most(line, goal.buckets, limit) {
            Packing::Found(cuts) => {
                bounds.most = CostRange::of_buckets(line, &cuts).most.min(limit);
                best = cuts;
            }
            Packing::Impossible { next_limit } => bounds.least = next_limit.max(limit.next_up()),
        }
    }
    best
}

/// Tries to cover the line with up to `buckets` buckets, each the longest that costs at most
/// `limit`.
fn pack_at_most(line: &Line, buckets: usize, limit: f64) -> Packing {
    let mut cuts = vec![0];
    let mut from = 0;
    // The least cost that would have let some bucket grow.
    let mut next_limit = f64::MAX;
    while from < line.len() && cuts.len() <= buckets {
        let too_far = first_passing(from + 1..line.len() + 1, |to| line.cost(from, to) > limit);
        if too_far <= line.len() {
            next_limit = next_limit.min(line.cost(from, too_far));
        }
        if too_far == from + 1 {
            // One value alone is over the limit.
            break;
        }
        from = too_far - 1;
        cuts.push(from);
    }
    if from == line.len() { Packing::Found(cuts) } else { Packing::Impossible { next_limit } }
}

/// Returns the cuts of exactly `goal.buckets` buckets of `min_rows` or more, whose least cost is
/// within 1+ε of the greatest that it can be.
pub(super) fn max_min(line: &Line, goal: &Goal) -> Cuts {
    let mut best = line.balanced(goal.buckets);
    let mut bounds = CostRange::of_buckets(line, &best);
    while bounds.is_wider_than(goal.epsilon) {
        // This mirrors `min_max`, so every try narrows the bounds here too.
        let limit = bounds.geometric_mean().clamp(bounds.least.next_up(), bounds.most);
        match pack_at_least(line, goal.buckets, limit) {
            Packing::Found(cuts) => {
                bounds.least = CostRange::of_buckets(line, &cuts).least.max(limit);
                best = cuts;
            }
            Packing::Impossible { next_limit } => bounds.most = next_limit.min(limit.next_down()),
        }
    }
    best
}

/// Tries to fit `buckets` buckets on the line, each the shortest that has `min_rows` and costs at
/// least `limit`. The last also takes the values that are left over.
fn pack_at_least(line: &Line, buckets: usize, limit: f64) -> Packing {
    let mut cuts = vec![0];
    let mut from = 0;
    // The greatest cost that would have let some bucket end sooner.
    let mut next_limit = 0.0_f64;
    while cuts.len() <= buckets
        && let Some(earliest) = line.earliest_end(from)
    {
        let to = first_passing(earliest..line.len() + 1, |to| line.cost(from, to) >= limit);
        if to > earliest {
            next_limit = next_limit.max(line.cost(from, to - 1));
        }
        if to > line.len() {
            // All the rest of the line is under the limit.
            break;
        }
        from = to;
        cuts.push(to);
    }
    if cuts.len() <= buckets {
        return Packing::Impossible { next_limit };
    }
    cuts[buckets] = line.len();
    Packing::Found(cuts)
}
