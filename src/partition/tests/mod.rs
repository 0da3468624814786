//! Tests the searches against exhaustive search, over costs that are worked out by the definition.
//!
//! This file holds the rows that they share. Small inputs are partitioned with both [`SMALL`] and
//! the shipped thresholds, and [`large`] has inputs that pass the shipped ones.

mod large;
mod many_coordinates;
mod one_coordinate;

use std::sync::atomic::{AtomicUsize, Ordering};

use rand::prelude::*;

use super::*;
use crate::measure::reference;

const COLORS: usize = 4;

/// Thresholds that inputs of a few dozen rows pass.
const SMALL: Thresholds = Thresholds { many_buckets: 4, first_batch: 1, heuristic_parts: 8 };
const SMALL_AND_SHIPPED: [Thresholds; 2] = [SMALL, Thresholds::SHIPPED];

#[derive(Clone)]
struct Row {
    /// The row's value in each coordinate, or its rank once it is in a [`TestRows`].
    at: Vec<u32>,
    color: usize,
    weight: f64,
}

impl Row {
    /// Whether a box holds this row, which must have been ranked.
    fn is_in(&self, region: &Region) -> bool {
        self.at.iter().zip(region).all(|(&rank, span)| span.contains(rank))
    }
}

/// Rows whose counts and costs come from a scan of all of them.
struct TestRows {
    spans: Vec<Span>,
    /// For each coordinate, the value at each rank.
    values: Vec<Vec<u32>>,
    ranked: Vec<Row>,
    /// Costs are off by up to a factor of 1 plus this.
    noise: f64,
    /// The number of boxes whose costs were asked for.
    lookups: AtomicUsize,
}

impl TestRows {
    /// Ranks rows that are given by their values.
    fn new(rows: &[Row]) -> Self {
        let mut ranked = rows.to_vec();
        let mut values = Vec::new();
        for axis in 0..rows[0].at.len() {
            let mut order: Vec<usize> = (0..rows.len()).collect();
            order.sort_by_key(|&row| rows[row].at[axis]);
            for (rank, &row) in (0..).zip(&order) {
                ranked[row].at[axis] = rank;
            }
            values.push(order.iter().map(|&row| rows[row].at[axis]).collect());
        }
        let spans = vec![Span::new(0, rows.len() as u32); values.len()];
        Self { spans, values, ranked, noise: 0.0, lookups: AtomicUsize::new(0) }
    }

    /// Draws rows with ties, runs of one color, and weights that may be 0 or far apart. Each
    /// coordinate is below `values`.
    fn random(random: &mut StdRng, coordinates: usize, rows: usize, values: u32) -> Self {
        let weights = &[1.0, 0.0, 3.5, 1e-3, 200.0][..random.random_range(1..=5)];
        let run = random.random_range(1..=values / 2);
        let mixing = *[0.0, 0.1, 1.0].choose(random).unwrap();
        let mut row = || {
            let at: Vec<u32> = (0..coordinates).map(|_| random.random_range(0..values)).collect();
            let run_color = (at[0] / run) as usize % COLORS;
            let is_stray = random.random_bool(mixing);
            let color = if is_stray { random.random_range(0..COLORS) } else { run_color };
            Row { at, color, weight: weights[random.random_range(0..weights.len())] }
        };
        Self::new(&(0..rows).map(|_| row()).collect::<Vec<_>>())
    }

    fn within(&self, region: &Region) -> impl Iterator<Item = &Row> {
        self.ranked.iter().filter(|row| row.is_in(region))
    }

    /// The weight of a box times its entropy, with no noise.
    fn cost(&self, region: &Region) -> f64 {
        let mut weights = [0.0; COLORS];
        self.within(region).for_each(|row| weights[row.color] += row.weight);
        weights.iter().sum::<f64>() * reference::entropy(1.0, &weights).unwrap_or(0.0).max(0.0)
    }

    /// The sum, the greatest or the least of the costs of some buckets, as the objective asks.
    fn value(&self, objective: Objective, buckets: &[Region]) -> f64 {
        let costs = buckets.iter().map(|bucket| self.cost(bucket));
        match objective {
            Objective::MinSum | Objective::MaxSum => costs.sum(),
            Objective::MinMax => costs.fold(0.0, f64::max),
            Objective::MaxMin => costs.fold(f64::MAX, f64::min),
        }
    }

    /// Tries every set of cuts of one coordinate. Returns the most buckets up to `goal.buckets`
    /// that there can be, and the best value of that many.
    fn exhaustive(&self, goal: &Goal) -> (usize, f64) {
        let values = &self.values[0];
        let end = self.spans[0].end;
        let edges: Vec<u32> =
            (1..end).filter(|&at| values[at as usize] != values[at as usize - 1]).collect();
        let mut partitions = Vec::new();
        // Each bit of `set` says whether to cut at one of the edges.
        for set in (0..1_u32 << edges.len()).filter(|set| set.count_ones() < goal.buckets as u32) {
            let chosen = (0..edges.len()).filter(|at| set >> at & 1 == 1).map(|at| edges[at]);
            let cuts: Vec<u32> = [0].into_iter().chain(chosen).chain([end]).collect();
            let buckets: Vec<Region> =
                cuts.windows(2).map(|ends| [Span::new(ends[0], ends[1]); 4]).collect();
            if set == 0 || buckets.iter().all(|bucket| bucket[0].len() >= goal.min_rows) {
                partitions.push((buckets.len(), self.value(goal.objective, &buckets)));
            }
        }
        let merit = |&(buckets, value): &(usize, f64)| (buckets, -goal.objective.loss(value));
        partitions.into_iter().max_by(|a, b| merit(a).partial_cmp(&merit(b)).unwrap()).unwrap()
    }

    /// Partitions with both sets of thresholds, for a goal whose buckets must not depend on them.
    fn partition(&self, goal: &Goal) -> Vec<Region> {
        let [small, shipped] =
            SMALL_AND_SHIPPED.map(|thresholds| self.partition_with(goal, &thresholds));
        assert_eq!(small, shipped, "{goal:?}");
        shipped
    }

    /// Partitions, and checks what holds of any partition: its buckets are in order, hold each row
    /// once, have enough rows, and are the least boxes around them.
    fn partition_with(&self, goal: &Goal, thresholds: &Thresholds) -> Vec<Region> {
        let buckets = partition_with(self, goal, thresholds).unwrap();
        assert!(buckets.len() <= goal.buckets);
        assert!(buckets.is_sorted_by_key(|bucket| bucket.map(|span| span.start)));
        for row in &self.ranked {
            assert_eq!(buckets.iter().filter(|bucket| row.is_in(bucket)).count(), 1, "{goal:?}");
        }
        for bucket in &buckets {
            assert!(self.rows(bucket) >= goal.min_rows || buckets.len() == 1, "{goal:?}");
            for (axis, span) in bucket.iter().enumerate().take(self.spans.len()) {
                let ranks = || self.within(bucket).map(|row| row.at[axis]);
                assert_eq!(span.start, self.ties(axis, ranks().min().unwrap()).start);
                assert_eq!(span.end, self.ties(axis, ranks().max().unwrap()).end);
            }
        }
        buckets
    }
}

impl BoxCosts for TestRows {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        let values = &self.values[axis];
        let value = values[rank as usize];
        let [start, end] =
            [value, value + 1].map(|edge| values.partition_point(|&other| other < edge));
        Span::new(start as u32, end as u32)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.within(region).count() as u32
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        self.lookups.fetch_add(regions.len(), Ordering::Relaxed);
        // The error of a box is arbitrary, but is the same each time.
        let error = |Span { start, end }: Span| f64::from(start * 7919 + end * 31).sin();
        regions.iter().map(|at| self.cost(at) * (1.0 + self.noise).powf(error(at[0]))).collect()
    }
}

fn goal(buckets: usize, objective: Objective, epsilon: f64, min_rows: u32) -> Goal {
    Goal { buckets, objective, epsilon, min_rows }
}

/// Asserts that `found` is no better than `best`, and no worse by more than a factor.
#[track_caller]
fn assert_within(goal: &Goal, factor: f64, found: f64, best: f64) {
    let (low, high) = if goal.objective.loss(1.0) > 0.0 { (best, found) } else { (found, best) };
    assert!(low <= high + 1e-9 && high <= low * factor + 1e-9, "{goal:?}: {found} for {best}");
}
