//! The greedy tree: split the leaf that serves the objective best, `k − 1` times.
//!
//! A leaf's cuts are tried once, when it is made: O(d/ε) lookups and O(d log(n) / ε) counts.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use super::budget::Work;
use super::quantiles::{Mark, Ordered};
use super::{BoxCosts, Goal, Objective, TooSlow};
use crate::index::Region;

/// Losses that differ by less than this share are rounding, and count as a tie.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy)]
struct Leaf {
    region: Region,
    rows: u32,
    cost: f64,
}

/// A leaf and its best cut. The greatest is the next to split.
struct Split {
    leaf: Leaf,
    halves: [Leaf; 2],
    merit: f64,
}

struct Tree<'a> {
    costs: &'a dyn BoxCosts,
    goal: &'a Goal,
    /// Whether cuts must leave room for as many buckets of `min_rows` as there was before.
    is_thrifty: bool,
}

/// Boxes that fill the whole with no gap, in no order. There are none if there are no rows.
pub(crate) fn leaves(costs: &dyn BoxCosts, goal: &Goal) -> Result<Vec<Region>, TooSlow> {
    let region = costs.whole();
    let root = Leaf { region, rows: costs.rows(&region), cost: costs.costs(&[region])[0] };
    if root.rows == 0 {
        return Ok(Vec::new());
    }
    let mut tree = Tree { costs, goal, is_thrifty: false };
    tree.work(&root).check(costs)?;

    let (mut fresh, mut splits, mut whole) = (vec![root], BinaryHeap::new(), Vec::new());
    let mut spare = tree.room(&root);
    while fresh.len() + splits.len() + whole.len() < goal.buckets {
        if !tree.is_thrifty && goal.min_rows > 1 && spare <= goal.buckets {
            tree.is_thrifty = true;
            fresh.extend(splits.drain().map(|split: Split| split.leaf));
        }
        let found: Vec<_> = fresh.par_iter().map(|leaf| tree.best_split(leaf)).collect();
        for (leaf, split) in fresh.drain(..).zip(found) {
            match split {
                Some(split) => splits.push(split),
                None => whole.push(leaf),
            }
        }
        let Some(Split { leaf, halves, .. }) = splits.pop() else { break };
        spare -= tree.waste(&leaf, &halves);
        fresh.extend(halves);
    }
    let leaves = fresh.into_iter().chain(whole).chain(splits.into_iter().map(|split| split.leaf));
    Ok(leaves.map(|leaf| leaf.region).collect())
}

impl Tree<'_> {
    /// How many quantiles to try. The number is odd, so that the median is one of them.
    fn quantiles(&self, leaf: &Leaf) -> u32 {
        ((1.0 / self.goal.epsilon).round() as u32 | 1).min(leaf.rows - 1)
    }

    fn work(&self, root: &Leaf) -> Work {
        let (k, most) = (self.goal.buckets as f64, self.quantiles(root) as usize);
        let cuts = self.costs.spans().iter().enumerate().map(|(axis, span)| {
            let next = |&rank: &u32| (rank < span.end).then(|| self.costs.ties(axis, rank).end);
            std::iter::successors(Some(span.start), next).take(most).count() as f64
        });
        // The leaves of one level share the rows, and so cannot have more cuts than that.
        let level = f64::from(root.rows) * k.log2();
        let cuts: f64 = cuts.map(|cuts| (cuts * 2.0 * (k - 1.0)).min(level)).sum();
        Work { lookups: 4.0 * cuts, ..Work::default() }
    }

    /// The most buckets that a leaf's rows could fill.
    fn room(&self, leaf: &Leaf) -> usize {
        (leaf.rows / self.goal.min_rows) as usize
    }

    fn waste(&self, leaf: &Leaf, [low, high]: &[Leaf; 2]) -> usize {
        self.room(leaf) - self.room(low) - self.room(high)
    }

    /// The cuts to try along a coordinate: for each quantile, the nearest that `min_rows` allows.
    fn cuts(&self, leaf: &Leaf, axis: usize) -> Vec<Mark> {
        let (least, parts) = (self.goal.min_rows, u64::from(self.quantiles(leaf)) + 1);
        let allowed = least..=leaf.rows - least;
        let mut ordered = Ordered::new(self.costs, leaf.region, leaf.rows, axis);
        let (mut cuts, mut value) = (Vec::<Mark>::new(), None::<[Mark; 2]>);
        for part in 1..parts {
            let target = (u64::from(leaf.rows) * part / parts) as u32;
            let target = target.clamp(*allowed.start(), *allowed.end());
            let target = if self.is_thrifty { target / least * least } else { target };
            value = value.filter(|[_, end]| target <= end.below);
            let ends = value.get_or_insert_with(|| ordered.value_of(target));
            let nearest = ends
                .iter()
                .filter(|end| allowed.contains(&end.below))
                .min_by_key(|end| end.below.abs_diff(target));
            cuts.extend(
                nearest.filter(|cut| cuts.last().is_none_or(|last| last.below != cut.below)),
            );
        }
        cuts
    }

    fn best_split(&self, leaf: &Leaf) -> Option<Split> {
        if self.room(leaf) < 2 {
            return None;
        }
        let halve = |axis: usize, cut: Mark| {
            let mut halves = [cut.below, leaf.rows - cut.below].map(|rows| Leaf { rows, ..*leaf });
            (halves[0].region[axis].end, halves[1].region[axis].start) = (cut.rank, cut.rank);
            halves
        };
        let mut tried: Vec<[Leaf; 2]> = (0..self.costs.spans().len())
            .flat_map(|axis| self.cuts(leaf, axis).into_iter().map(move |cut| halve(axis, cut)))
            .collect();
        if self.is_thrifty {
            let least = tried.iter().map(|halves| self.waste(leaf, halves)).min();
            tried.retain(|halves| Some(self.waste(leaf, halves)) == least);
        }
        let regions: Vec<_> = tried.iter().flatten().map(|half| half.region).collect();
        for (half, cost) in tried.iter_mut().flatten().zip(self.costs.costs(&regions)) {
            half.cost = cost;
        }

        let objective = self.goal.objective;
        let loss = |[low, high]: &[Leaf; 2]| objective.of_pair(low.cost, high.cost);
        let least = tried.iter().map(loss).reduce(f64::min)?;
        let halves = tried
            .into_iter()
            .filter(|halves| loss(halves) <= least + ROUNDING * leaf.cost)
            .min_by_key(|[low, high]| low.rows.abs_diff(high.rows))?;
        let merit = match objective {
            Objective::MinMax => leaf.cost,
            Objective::MaxMin => -least,
            Objective::MinSum | Objective::MaxSum => Some(objective.loss(leaf.cost) - least)
                .filter(|gain| gain.abs() > ROUNDING * leaf.cost)
                .unwrap_or(0.0),
        };
        Some(Split { leaf: *leaf, halves, merit })
    }
}

impl Ord for Split {
    fn cmp(&self, other: &Self) -> Ordering {
        self.merit.total_cmp(&other.merit).then(self.leaf.rows.cmp(&other.leaf.rows))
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
