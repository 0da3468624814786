//! Partitions rows in any number of coordinates, with no guarantee, as a k-d tree does.
//!
//! It starts with one leaf that holds every row, and splits the leaf that serves the objective
//! best, `k − 1` times. The cuts that a leaf may take are at evenly spaced quantiles of its rows,
//! about 1/ε in number along each coordinate. They are tried once, when the leaf is made, which
//! takes O(d/ε) lookups and O(d log(n) / ε) counts.
//!
//! A cut can strand rows: with a `min_rows` of 10, a leaf of 30 rows can make three buckets, but
//! halves of 15 can make only two. A leaf's *capacity* is the number of buckets that its rows could
//! fill. Once the leaves together have no more capacity than `k`, each is split only by the cuts
//! that lose the least of it.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use super::budget::Work;
use super::quantiles::{CountedRank, QuantileFinder};
use super::{BoxCosts, Goal, Objective, OverBudget, value_boundaries};
use crate::index::Region;

/// Losses that differ by less than this share of a leaf's cost are rounding, and count as a tie.
const ROUNDING: f64 = 1e-12;

/// A box of the tree, with its number of rows, which is at least 1, and its cost.
#[derive(Clone, Copy)]
struct Leaf {
    region: Region,
    rows: u32,
    cost: f64,
}

/// A leaf and its best cut. Splits are ordered by their priority and then by the leaf's rows, and
/// the greatest is the next to be made.
struct Split {
    leaf: Leaf,
    /// The leaves below and above the cut.
    halves: [Leaf; 2],
    /// How much the objective wants this split: see [`Splitter::priority`].
    priority: f64,
}

/// Finds the best cut of a leaf.
struct Splitter<'a> {
    costs: &'a dyn BoxCosts,
    goal: &'a Goal,
    /// Whether a cut must lose as little of a leaf's [capacity](Splitter::capacity) as it can.
    saves_capacity: bool,
}

/// Returns up to `goal.buckets` boxes that fill [`BoxCosts::whole`] with no gap, in no order. There
/// are none if there are no rows.
pub(crate) fn leaves(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, OverBudget> {
    let region = costs.whole();
    let root = Leaf { region, rows: costs.rows(&region), cost: costs.costs(&[region])[0] };
    if root.rows == 0 {
        return Ok(Vec::new());
    }
    let mut splitter = Splitter { costs, goal, saves_capacity: false };
    splitter.expected_work(&root).check(costs)?;

    // Every leaf is in one of these three.
    let mut untried = vec![root];
    let mut splits = BinaryHeap::<Split>::new();
    let mut indivisible = Vec::new();

    let mut capacity = splitter.capacity(&root);
    while untried.len() + splits.len() + indivisible.len() < goal.buckets {
        if !splitter.saves_capacity && goal.min_rows > 1 && capacity <= goal.buckets {
            // The cuts that are waiting were chosen with no regard for capacity.
            splitter.saves_capacity = true;
            untried.extend(splits.drain().map(|split| split.leaf));
        }
        let found: Vec<_> = untried.par_iter().map(|leaf| splitter.best_split(leaf)).collect();
        for (leaf, split) in untried.drain(..).zip(found) {
            match split {
                Some(split) => splits.push(split),
                None => indivisible.push(leaf),
            }
        }
        let Some(Split { leaf, halves, .. }) = splits.pop() else { break };
        capacity -= splitter.lost_capacity(&leaf, &halves);
        untried.extend(halves);
    }
    let unsplit = splits.into_iter().map(|split| split.leaf);
    Ok(untried.into_iter().chain(indivisible).chain(unsplit).map(|leaf| leaf.region).collect())
}

impl Leaf {
    /// Returns the leaves on either side of a cut. Their costs are left for the caller to set.
    fn halves(&self, axis: usize, cut: CountedRank) -> [Self; 2] {
        debug_assert!((1..self.rows).contains(&cut.rows_below));
        let mut low = Self { rows: cut.rows_below, ..*self };
        let mut high = Self { rows: self.rows - cut.rows_below, ..*self };
        low.region[axis].end = cut.rank;
        high.region[axis].start = cut.rank;
        [low, high]
    }
}

impl Splitter<'_> {
    /// How many quantiles of a leaf to try. The number is odd, so that the median is one of them,
    /// unless it is every gap between the leaf's rows.
    fn quantile_count(&self, leaf: &Leaf) -> u32 {
        ((1.0 / self.goal.epsilon).round() as u32 | 1).min(leaf.rows - 1)
    }

    /// Estimates the work of growing the whole tree.
    fn expected_work(&self, root: &Leaf) -> Work {
        let k = self.goal.buckets as f64;
        let quantiles = self.quantile_count(root) as usize;
        // The leaves of one level share the rows, and so cannot have more cuts than there are rows.
        let most_per_axis = f64::from(root.rows) * k.log2();
        let mut cuts = 0.0;
        for axis in 0..self.costs.spans().len() {
            let per_leaf = value_boundaries(self.costs, axis).take(quantiles).count() as f64;
            cuts += (per_leaf * 2.0 * (k - 1.0)).min(most_per_axis);
        }
        // A cut takes a lookup for each half, and some counts to find it.
        Work { lookups: 4.0 * cuts, ..Work::default() }
    }

    /// The most buckets of `min_rows` that a leaf's rows could fill.
    fn capacity(&self, leaf: &Leaf) -> usize {
        (leaf.rows / self.goal.min_rows) as usize
    }

    /// How many fewer buckets the halves could fill than the leaf. It is 0 or 1.
    fn lost_capacity(&self, leaf: &Leaf, [low, high]: &[Leaf; 2]) -> usize {
        self.capacity(leaf) - self.capacity(low) - self.capacity(high)
    }

    /// Returns the cuts to try along a coordinate. Rows with equal values must stay together, so
    /// each quantile is moved to just before or just after the rows that share its value. It takes
    /// the nearer of the two that leaves `min_rows` on both sides, and is dropped if neither does.
    fn candidate_cuts(&self, leaf: &Leaf, axis: usize) -> Vec<CountedRank> {
        let min_rows = self.goal.min_rows;
        let allowed = min_rows..=leaf.rows - min_rows;
        let parts = u64::from(self.quantile_count(leaf)) + 1;
        let mut finder = QuantileFinder::new(self.costs, leaf.region, leaf.rows, axis);
        let mut cuts = Vec::<CountedRank>::new();
        let mut last_value = None::<[CountedRank; 2]>;
        for part in 1..parts {
            let quantile = (u64::from(leaf.rows) * part / parts) as u32;
            let mut target = quantile.clamp(*allowed.start(), *allowed.end());
            if self.saves_capacity {
                target = target / min_rows * min_rows;
            }
            // Targets ascend, so the value that was found last may serve this one too.
            let value = match last_value {
                Some([start, end]) if target <= end.rows_below => [start, end],
                _ => finder.value_of(target),
            };
            last_value = Some(value);
            let nearest = value
                .into_iter()
                .filter(|end| allowed.contains(&end.rows_below))
                .min_by_key(|end| end.rows_below.abs_diff(target));
            if let Some(cut) = nearest
                && cuts.last().is_none_or(|last| last.rows_below != cut.rows_below)
            {
                cuts.push(cut);
            }
        }
        cuts
    }

    /// Returns the halves, with their costs, of every cut to try along every coordinate.
    fn candidate_halves(&self, leaf: &Leaf) -> Vec<[Leaf; 2]> {
        let mut candidates = Vec::new();
        for axis in 0..self.costs.spans().len() {
            let cuts = self.candidate_cuts(leaf, axis);
            candidates.extend(cuts.into_iter().map(|cut| leaf.halves(axis, cut)));
        }
        if self.saves_capacity {
            let least_lost = candidates.iter().map(|halves| self.lost_capacity(leaf, halves)).min();
            candidates.retain(|halves| Some(self.lost_capacity(leaf, halves)) == least_lost);
        }
        let regions: Vec<_> = candidates.iter().flatten().map(|half| half.region).collect();
        for (half, cost) in candidates.iter_mut().flatten().zip(self.costs.costs(&regions)) {
            half.cost = cost;
        }
        candidates
    }

    /// Returns the cut of the least loss, and of those the most even, or `None` if there is no cut.
    fn best_split(&self, leaf: &Leaf) -> Option<Split> {
        if self.capacity(leaf) < 2 {
            return None;
        }
        let candidates = self.candidate_halves(leaf);
        let loss = |[low, high]: &[Leaf; 2]| self.goal.objective.pair_loss(low.cost, high.cost);
        let least_loss = candidates.iter().map(loss).reduce(f64::min)?;
        let halves = candidates
            .into_iter()
            .filter(|halves| loss(halves) <= least_loss + ROUNDING * leaf.cost)
            .min_by_key(|[low, high]| low.rows.abs_diff(high.rows))?;
        Some(Split { leaf: *leaf, halves, priority: self.priority(leaf, least_loss) })
    }

    /// Returns how much the objective wants a leaf to be split into halves with this loss.
    fn priority(&self, leaf: &Leaf, halves_loss: f64) -> f64 {
        let objective = self.goal.objective;
        match objective {
            // The costliest leaf goes first.
            Objective::MinMax => leaf.cost,
            // The leaf with the costliest cheaper half goes first.
            Objective::MaxMin => -halves_loss,
            // The split that improves the sum most, or harms it least, goes first.
            Objective::MinSum | Objective::MaxSum => {
                let gain = objective.loss(leaf.cost) - halves_loss;
                if gain.abs() > ROUNDING * leaf.cost { gain } else { 0.0 }
            }
        }
    }
}

impl Ord for Split {
    fn cmp(&self, other: &Self) -> Ordering {
        self.priority.total_cmp(&other.priority).then(self.leaf.rows.cmp(&other.leaf.rows))
    }
}

impl PartialOrd for Split {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Split {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Split {}
