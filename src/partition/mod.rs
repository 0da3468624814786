//! Splits rows into `k` buckets so that the buckets' entropies best serve an [`Objective`] (section
//! 7 of the paper that [`crate::index`] cites).
//!
//! The algorithms see the rows only through [`BoxCosts`], and a *lookup* is the cost of one box.
//! The algorithms for one coordinate rely on costs that never fall as a box grows, and whose sum
//! never rises as a box is split. Expected entropy, which is a box's entropy times its share of the
//! weight, is such a cost. [`partition`] chooses among the algorithms:
//!
//! - [`bottleneck`] solves `min_max` and `max_min` in one coordinate, exactly or within 1+ε.
//! - [`min_sum`] solves `min_sum` in one coordinate within 1+ε.
//! - [`optimum`] solves any objective in one coordinate exactly, in quadratic time. Run on a sample
//!   of the possible cuts, it is also the heuristic for `max_sum`, and for where the two above give
//!   a bucket fewer than `min_rows` rows.
//! - [`polish`] then improves cuts that need not be the optimum.
//! - [`greedy_tree`] takes any costs and any number of coordinates, and has no guarantee.

mod bottleneck;
mod budget;
mod cost_cache;
mod greedy_tree;
mod line;
mod lookups;
mod loss_table;
mod min_sum;
mod objective;
mod optimum;
mod polish;
mod quantiles;
mod thresholds;

#[cfg(test)]
mod tests;

pub(crate) use self::budget::OverBudget;
pub(crate) use self::greedy_tree::leaves;
use self::line::{Cuts, Line};
pub(crate) use self::lookups::answers;
pub use self::objective::Objective;
use self::thresholds::Thresholds;
use crate::index::{Region, Span};

/// The rows to partition, as a search sees them: in rank space, with a cost for every box.
pub(crate) trait BoxCosts: Sync {
    /// Returns the ranks to partition, for each of one or more coordinates.
    fn spans(&self) -> &[Span];

    /// Returns the ranks along `axis` that have the same value as `rank`, and so must stay
    /// together.
    fn ties(&self, axis: usize, rank: u32) -> Span;

    /// Counts the rows in a box.
    fn rows(&self, region: &Region) -> u32;

    /// Returns the cost of each box, which is finite and not negative. A batch is quicker than its
    /// boxes one by one.
    fn costs(&self, regions: &[Region]) -> Vec<f64>;

    /// Returns the box of all the rows.
    fn whole(&self) -> Region {
        std::array::from_fn(|axis| self.spans().get(axis).copied().unwrap_or_default())
    }
}

/// The partition that a search is to look for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The number of buckets, `k`, which is at least 1. There are fewer if the rows allow no more.
    pub(crate) buckets: usize,
    pub(crate) objective: Objective,
    /// The ε of a search. In one coordinate, 0 asks for the optimum. Above 0 the result is within a
    /// factor of 1+ε of it, unless the search falls back on the heuristic, as `max_sum` always
    /// does. The greedy tree tries about `1 / epsilon` cuts along each coordinate. ε is finite and
    /// not negative.
    pub(crate) epsilon: f64,
    /// The fewest rows that a bucket may have, which is at least 1. If the whole has fewer, it
    /// makes one bucket.
    pub(crate) min_rows: u32,
}

/// Returns the buckets in coordinate order, each as the least box that holds its rows, or refuses a
/// search that would take too long. There are no buckets if there are no rows.
pub(crate) fn partition(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, OverBudget> {
    partition_with(costs, goal, &Thresholds::SHIPPED)
}

/// Does the work of [`partition`], changing its method at the given thresholds.
fn partition_with(
    costs: &dyn BoxCosts,
    goal: &Goal,
    thresholds: &Thresholds,
) -> Result<Vec<Region>, OverBudget> {
    debug_assert!(goal.buckets >= 1 && goal.min_rows >= 1);
    if costs.spans().len() > 1 || costs.spans()[0].is_empty() {
        return greedy_boxes(costs, goal);
    }
    let line = Line::new(costs, goal.min_rows);
    let goal = Goal { buckets: goal.buckets.min(line.capacity()), ..*goal };
    Ok(line.regions(&cut_line(&line, &goal, thresholds)?))
}

/// Returns buckets as [`partition`] does, but always by the greedy tree, which takes any costs.
pub(crate) fn greedy_boxes(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, OverBudget> {
    let mut buckets: Vec<_> =
        leaves(costs, goal)?.iter().map(|leaf| quantiles::tighten(costs, leaf)).collect();
    buckets.sort_by_key(|region| region.map(|span| span.start));
    Ok(buckets)
}

/// Returns the buckets of the greedy tree in one coordinate, with their cuts polished. It is quick
/// for any number of buckets.
#[cfg(feature = "repack")]
pub(crate) fn greedy_line(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, OverBudget> {
    let line = Line::new(costs, goal.min_rows);
    let cuts = line.cuts_of(&leaves(costs, goal)?);
    Ok(line.regions(&polish::polish(&line, goal.objective, cuts)))
}

/// Chooses the algorithm for one coordinate, and returns the cuts of exactly `goal.buckets`
/// buckets. The line must have the capacity for that many.
fn cut_line(line: &Line, goal: &Goal, thresholds: &Thresholds) -> Result<Cuts, OverBudget> {
    if goal.buckets == 1 || goal.buckets == line.len() {
        // There is only one such partition.
        return Ok(line.balanced(goal.buckets));
    }
    let wants_optimum = goal.epsilon == 0.0;
    let scheme_cuts = match goal.objective {
        Objective::MaxMin => return Ok(bottleneck::max_min(line, goal)),
        Objective::MinMax => Some(bottleneck::min_max(line, goal)),
        Objective::MinSum if !wants_optimum => Some(min_sum::min_sum(line, goal, thresholds)?),
        Objective::MinSum | Objective::MaxSum => None,
    };
    // The schemes for `min_max` and `min_sum` may give too few buckets, and do not keep to
    // `min_rows`. So their buckets are split until there are enough, and then checked.
    let cuts = match scheme_cuts.map(|cuts| line.split_until(cuts, goal.buckets)) {
        Some(cuts) if cuts.len() > goal.buckets && line.all_have_min_rows(&cuts) => cuts,
        _ if wants_optimum => return optimum::exact(line, goal),
        hint => optimum::heuristic(line, goal, &hint.unwrap_or_default(), thresholds)?,
    };
    Ok(polish::polish(line, goal.objective, cuts))
}

/// Returns the rank at which each distinct value of a coordinate starts, and then the rank at which
/// the last one ends.
fn value_boundaries(costs: &dyn BoxCosts, axis: usize) -> impl Iterator<Item = u32> {
    let Span { start, end } = costs.spans()[axis];
    let next = move |&rank: &u32| (rank < end).then(|| costs.ties(axis, rank).end);
    std::iter::successors(Some(start), next)
}
