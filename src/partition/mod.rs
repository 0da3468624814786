//! Splitting rows into buckets by entropy (the paper's section 7).
//!
//! The algorithms see only [`BoxCosts`]. Those for one coordinate rely on costs that never fall as
//! a box grows, and whose sum never rises as a box is split. Expected entropy is such a cost.

mod bottleneck;
mod budget;
mod greedy_tree;
mod line;
mod lookups;
mod min_sum;
mod objective;
mod optimum;
mod polish;
mod quantiles;
mod thresholds;

#[cfg(test)]
mod tests;

pub(crate) use self::budget::TooSlow;
pub(crate) use self::greedy_tree::leaves;
use self::line::{Cuts, Line};
pub(crate) use self::lookups::answers;
pub use self::objective::Objective;
use self::thresholds::Thresholds;
use crate::index::{Region, Span};

/// Rows in rank space, and what boxes of them cost.
pub(crate) trait BoxCosts: Sync {
    /// For each coordinate, the ranks to partition.
    fn spans(&self) -> &[Span];

    /// The ranks that have the same value as `rank`, and so must stay together.
    fn ties(&self, axis: usize, rank: u32) -> Span;

    fn rows(&self, region: &Region) -> u32;

    /// Finite and not negative. A batch is quicker than its boxes one by one.
    fn costs(&self, regions: &[Region]) -> Vec<f64>;

    /// The box of all the rows.
    fn whole(&self) -> Region {
        std::array::from_fn(|axis| self.spans().get(axis).copied().unwrap_or_default())
    }
}

/// What to look for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// At least 1.
    pub(crate) buckets: usize,
    pub(crate) objective: Objective,
    /// Finite and not negative.
    pub(crate) epsilon: f64,
    /// At least 1.
    pub(crate) min_rows: u32,
}

/// The buckets in coordinate order, each as the least box that holds its rows.
pub(crate) fn partition(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, TooSlow> {
    partition_with(costs, goal, &Thresholds::SHIPPED)
}

/// Does the work of [`partition`], changing its method at the given thresholds.
fn partition_with(
    costs: &dyn BoxCosts,
    goal: &Goal,
    thresholds: &Thresholds,
) -> Result<Vec<Region>, TooSlow> {
    if costs.spans().len() > 1 || costs.spans()[0].is_empty() {
        return by_tree(costs, goal);
    }
    let line = Line::new(costs, goal.min_rows);
    let goal = Goal { buckets: goal.buckets.min(line.capacity()), ..*goal };
    Ok(line.regions(&cut_line(&line, &goal, thresholds)?))
}

/// As [`partition`], but always by the greedy tree, which takes any costs.
pub(crate) fn by_tree(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, TooSlow> {
    let mut buckets: Vec<_> =
        leaves(costs, goal)?.iter().map(|leaf| quantiles::tighten(costs, leaf)).collect();
    buckets.sort_by_key(|region| region.map(|span| span.start));
    Ok(buckets)
}

/// The greedy tree in one coordinate, with its cuts polished. It is quick for any number of buckets.
#[cfg(feature = "repack")]
pub(crate) fn greedily(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, TooSlow> {
    let line = Line::new(costs, goal.min_rows);
    let cuts = polish::polish(&line, goal.objective, line.cuts_of(&leaves(costs, goal)?));
    Ok(line.regions(&cuts))
}

fn cut_line(line: &Line, goal: &Goal, thresholds: &Thresholds) -> Result<Cuts, TooSlow> {
    if goal.buckets == 1 || goal.buckets == line.len() {
        return Ok(line.balanced(goal.buckets));
    }
    let is_optimum = goal.epsilon == 0.0;
    // These two schemes do not know of `min_rows`, so their cuts are checked against it.
    let unbounded = match goal.objective {
        Objective::MaxMin => return Ok(bottleneck::max_min(line, goal)),
        Objective::MinMax => Some(bottleneck::min_max(line, goal)),
        Objective::MinSum if !is_optimum => Some(min_sum::min_sum(line, goal, thresholds)?),
        Objective::MinSum | Objective::MaxSum => None,
    };
    let cuts = match unbounded.map(|cuts| line.fill(cuts, goal.buckets)) {
        Some(cuts) if cuts.len() > goal.buckets && line.allows_all(&cuts) => cuts,
        _ if is_optimum => {
            return optimum::among(line, goal, &(0..=line.len()).collect::<Vec<_>>());
        }
        hint => optimum::among_some(line, goal, &hint.unwrap_or_default(), thresholds)?,
    };
    Ok(polish::polish(line, goal.objective, cuts))
}
