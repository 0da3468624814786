//! Keeps the costs that [`min_sum`](super::min_sum) has looked up.
//!
//! That search solves its dynamic program again each time that it adds places. Most of the buckets
//! are the same as the time before, and are not looked up again.

use super::OverBudget;
use super::budget::Work;
use super::line::Line;

/// The places that the search has chosen so far, and the costs that it has looked up between them.
///
/// A cost is looked up when it is first needed, and is kept when more places are added. With `m`
/// places the cache holds at most m²/2 costs, and adding places moves every one of them.
pub(super) struct CostCache {
    /// Places of the line, ascending and distinct.
    pub(super) places: Vec<usize>,
    /// `costs[to][back]` is the cost of the bucket from `places[to - 1 - back]` to `places[to]`, so
    /// the shortest comes first. A cost that is NaN, or past the end of its list, is not yet known.
    costs: Vec<Vec<f64>>,
    /// See [`Thresholds::first_batch`](super::Thresholds::first_batch).
    first_batch: usize,
}

impl CostCache {
    pub(super) fn new(first_batch: usize) -> Self {
        debug_assert!(first_batch > 0);
        Self { places: Vec::new(), costs: Vec::new(), first_batch }
    }

    /// Adds places, which may be in any order, unless a search for this many buckets among all the
    /// places would be too slow.
    pub(super) fn add_places(
        &mut self,
        added: &[usize],
        line: &Line,
        buckets: usize,
    ) -> Result<(), OverBudget> {
        let mut places = [&self.places, added].concat();
        places.sort_unstable();
        places.dedup();
        let pairs = (places.len() as f64).powi(2) / 2.0;
        Work { lookups: pairs, steps: pairs * buckets as f64, stored_numbers: pairs }
            .check(line.source)?;

        // Each known cost moves to the new indexes of its two ends, with NaN in the gaps.
        let index_of = |place: &usize| places.partition_point(|other| other < place);
        let new_indexes: Vec<usize> = self.places.iter().map(index_of).collect();
        let mut costs = vec![Vec::new(); places.len()];
        for (old_to, old_costs) in std::mem::take(&mut self.costs).into_iter().enumerate() {
            let to = new_indexes[old_to];
            let new_costs = &mut costs[to];
            new_costs.reserve_exact(to - new_indexes[old_to - old_costs.len()]);
            for (&from, cost) in new_indexes[..old_to].iter().rev().zip(old_costs) {
                new_costs.resize(to - from - 1, f64::NAN);
                new_costs.push(cost);
            }
        }
        self.places = places;
        self.costs = costs;
        Ok(())
    }

    /// Returns the buckets that end at `places[to]`, shortest first, each as the index of its start
    /// and its cost.
    ///
    /// Costs are looked up in batches, each of which doubles their number. A longer bucket never
    /// costs less, so the list ends with the first batch whose longest costs more than `cap`.
    pub(super) fn buckets_to(&mut self, line: &Line, to: usize, cap: f64) -> Vec<(usize, f64)> {
        let costs = &mut self.costs[to];
        let mut known = 0;
        while known < to && costs[..known].last().is_none_or(|&cost| cost <= cap) {
            let batch = known..(2 * known).max(self.first_batch).min(to);
            known = batch.end;
            costs.resize(costs.len().max(known), f64::NAN);
            let missing: Vec<usize> = batch.filter(|&back| costs[back].is_nan()).collect();
            let ends = |&back: &usize| (self.places[to - 1 - back], self.places[to]);
            for (&back, cost) in missing.iter().zip(line.costs(missing.iter().map(ends))) {
                costs[back] = cost;
            }
        }
        (0..to).rev().zip(costs[..known].iter().copied()).collect()
    }
}
