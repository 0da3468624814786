//! Finds cuts of one coordinate whose sum of costs is within 1+ε of the least, with far fewer
//! lookups than the optimum takes. The scheme is after Guha, Koudas and Shim.
//!
//! Let `f_b(j)` be the least sum for the values before `j` in `b` buckets. It rises with `j`, so it
//! is needed only at places between which it rises by at most some Δ: moving a cut up to the next
//! such place then costs at most Δ, and the `k − 1` cuts cost at most `(k − 1)Δ`. With
//! `Δ = εU / ((1 + ε)(k − 1))`, where `U` is the best sum found, `U` is within 1+ε of the optimum.
//!
//! The search solves the dynamic program on some places, halves each gap over which an `f_b` rises
//! by more than Δ, and repeats until there is none. All `b` share their places, so that a bucket is
//! looked up once and not once for each `b`. That is about (k/ε)² lookups, and at worst
//! k³ log²(n) / ε².

use super::cost_cache::CostCache;
use super::line::{Cuts, Line};
use super::loss_table::LossTable;
use super::{Goal, OverBudget, Thresholds, greedy_tree};

/// Returns the cuts of at most `goal.buckets` buckets, whose sum is within 1+ε of the least. The
/// buckets may have fewer rows than `goal.min_rows`.
pub(super) fn min_sum(
    line: &Line,
    goal: &Goal,
    thresholds: &Thresholds,
) -> Result<Cuts, OverBudget> {
    debug_assert!(goal.buckets >= 2 && goal.epsilon > 0.0);
    let k = goal.buckets;
    // A sum is within 1+ε of the optimum if at most this share of it is excess.
    let slack = goal.epsilon / (1.0 + goal.epsilon);
    if k > thresholds.many_buckets
        && let Some(cuts) = proven_greedy_cuts(line, goal, slack)?
    {
        return Ok(cuts);
    }

    let mut best_cuts = line.balanced(k);
    let mut best_sum: f64 = line.bucket_costs(&best_cuts).iter().sum();
    let mut cache = CostCache::new(thresholds.first_batch);
    let mut new_places = line.quantiles((k as f64 / slack) as usize);
    new_places.extend(&best_cuts);
    while best_sum > 0.0 && !new_places.is_empty() {
        cache.add_places(&new_places, line, k)?;
        let last = cache.places.len() - 1;
        let cap = cost_cap(best_sum, slack);
        let mut table = LossTable::of_at_most(goal);
        for to in 1..=last {
            table.push(&cache.buckets_to(line, to, cap));
        }
        if table.row(last)[k] < best_sum {
            best_sum = table.row(last)[k];
            best_cuts = table.trace(&cache.places.clone(), |to| cache.buckets_to(line, to, cap));
        }
        new_places = middles_of_steep_gaps(&cache.places, &table, k, best_sum, slack);
    }
    Ok(best_cuts)
}

/// Returns the cost above which a bucket need not be looked up. In a partition that could improve
/// on `best_sum`, neither a bucket nor the first few buckets together cost more than this, even
/// once the cuts are moved up to the places of the search. `slack` is `ε / (1 + ε)`, as it is
/// throughout this file.
fn cost_cap(best_sum: f64, slack: f64) -> f64 {
    best_sum * (1.0 + slack)
}

/// Returns the middle of each gap between `places` that can be halved, and over which the least sum
/// for some number of buckets below `k` rises by more than Δ.
fn middles_of_steep_gaps(
    places: &[usize],
    table: &LossTable,
    k: usize,
    best_sum: f64,
    slack: f64,
) -> Vec<usize> {
    let delta = slack * best_sum / (k - 1) as f64;
    let cap = cost_cap(best_sum, slack);
    let is_steep = |gap: usize| {
        let mut sums = table.row(gap)[1..k].iter().zip(&table.row(gap + 1)[1..k]);
        sums.any(|(&before, &after)| before <= cap && after - before > delta)
    };
    let mut middles = Vec::new();
    for (gap, ends) in places.windows(2).enumerate() {
        if ends[1] - ends[0] > 1 && is_steep(gap) {
            middles.push(ends[0].midpoint(ends[1]));
        }
    }
    middles
}

/// Returns the greedy tree's cuts, if their sum is within 1+ε of a lower bound on the optimum.
fn proven_greedy_cuts(line: &Line, goal: &Goal, slack: f64) -> Result<Option<Cuts>, OverBudget> {
    let tree_goal = Goal { epsilon: goal.epsilon.max(0.1), ..*goal };
    let cuts = line.cuts_of(&greedy_tree::leaves(line.source, &tree_goal)?);
    let bound = lower_bound(line, goal.buckets, slack);
    let sum: f64 = line.bucket_costs(&cuts).iter().sum();
    Ok((sum <= bound * (1.0 + goal.epsilon)).then_some(cuts))
}

/// Returns a lower bound on the sum of any `k` buckets.
///
/// It splits the line into many short pieces. The optimum cuts at most `k − 1` of them, and costs
/// at least as much as all the others. A piece of one value cannot be cut.
fn lower_bound(line: &Line, k: usize, slack: f64) -> f64 {
    let pieces = line.quantiles((4.0 * k as f64 / slack) as usize);
    let costs = line.bucket_costs(&pieces);
    let mut divisible_costs = Vec::new();
    for (ends, &cost) in pieces.windows(2).zip(&costs) {
        if ends[1] - ends[0] > 1 {
            divisible_costs.push(cost);
        }
    }
    divisible_costs.sort_unstable_by(|a, b| b.total_cmp(a));
    costs.iter().sum::<f64>() - divisible_costs.iter().take(k - 1).sum::<f64>()
}
