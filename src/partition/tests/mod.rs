//! The algorithms against exhaustive search, over costs that are worked out by the definition.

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

struct Rows {
    spans: Vec<Span>,
    /// For each coordinate, the value at each rank.
    values: Vec<Vec<u32>>,
    /// Ranks, a color and a weight.
    points: Vec<(Vec<u32>, usize, f64)>,
    /// Costs are off by up to a factor of 1 plus this.
    noise: f64,
    lookups: AtomicUsize,
}

impl Rows {
    fn new(rows: &[(Vec<u32>, usize, f64)]) -> Self {
        let (mut ranked, mut values) = (rows.to_vec(), Vec::new());
        for axis in 0..rows[0].0.len() {
            let mut order: Vec<usize> = (0..rows.len()).collect();
            order.sort_by_key(|&row| rows[row].0[axis]);
            (0..).zip(&order).for_each(|(rank, &row)| ranked[row].0[axis] = rank);
            values.push(order.iter().map(|&row| rows[row].0[axis]).collect());
        }
        let spans = vec![Span::new(0, rows.len() as u32); values.len()];
        Self { spans, values, points: ranked, noise: 0.0, lookups: AtomicUsize::new(0) }
    }

    /// With ties, runs of one color, and weights that may be 0 or far apart.
    fn random(random: &mut StdRng, coordinates: usize, rows: usize, values: u32) -> Self {
        let (weights, run) = (random.random_range(1..=5), random.random_range(1..=values / 2));
        let mixing = *[0.0, 0.1, 1.0].choose(random).unwrap();
        let mut row = || {
            let at: Vec<u32> = (0..coordinates).map(|_| random.random_range(0..values)).collect();
            let stray = random.random_bool(mixing).then(|| random.random_range(0..COLORS));
            let color = stray.unwrap_or((at[0] / run) as usize % COLORS);
            (at, color, [1.0, 0.0, 3.5, 1e-3, 200.0][random.random_range(0..weights)])
        };
        Self::new(&(0..rows).map(|_| row()).collect::<Vec<_>>())
    }

    fn within(&self, region: &Region) -> impl Iterator<Item = &(Vec<u32>, usize, f64)> {
        self.points
            .iter()
            .filter(|row| row.0.iter().zip(region.iter()).all(|(&at, span)| span.contains(at)))
    }

    fn cost(&self, region: &Region) -> f64 {
        let mut weights = [0.0; COLORS];
        self.within(region).for_each(|(_, color, weight)| weights[*color] += weight);
        weights.iter().sum::<f64>() * reference::entropy(1.0, &weights).unwrap_or(0.0).max(0.0)
    }

    fn value(&self, objective: Objective, buckets: &[Region]) -> f64 {
        let costs = buckets.iter().map(|bucket| self.cost(bucket));
        match objective {
            Objective::MinSum | Objective::MaxSum => costs.sum(),
            Objective::MinMax => costs.fold(0.0, f64::max),
            Objective::MaxMin => costs.fold(f64::MAX, f64::min),
        }
    }

    /// The most buckets up to `k` that there can be, and their best value, from every set of cuts.
    fn exhaustive(&self, goal: &Goal) -> (usize, f64) {
        let (values, end) = (&self.values[0], self.spans[0].end);
        let edges: Vec<u32> =
            (1..end).filter(|&at| values[at as usize] != values[at as usize - 1]).collect();
        let all =
            (0..1_u32 << edges.len()).filter(|set| (set.count_ones() as usize) < goal.buckets);
        let partitions = all.filter_map(|set| {
            let cuts =
                edges.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1).map(|(_, &cut)| cut);
            let cuts: Vec<u32> = [0].into_iter().chain(cuts).chain([end]).collect();
            let buckets: Vec<Region> =
                cuts.windows(2).map(|ends| [Span::new(ends[0], ends[1]); 4]).collect();
            (set == 0 || buckets.iter().all(|bucket| bucket[0].len() >= goal.min_rows))
                .then(|| (buckets.len(), self.value(goal.objective, &buckets)))
        });
        let merit = |&(buckets, value): &(usize, f64)| (buckets, -goal.objective.loss(value));
        partitions.max_by(|a, b| merit(a).partial_cmp(&merit(b)).unwrap()).unwrap()
    }

    /// Partitions with both sets of thresholds, for a goal whose buckets must not depend on them.
    fn partition(&self, goal: &Goal) -> Vec<Region> {
        let [small, shipped] =
            SMALL_AND_SHIPPED.map(|thresholds| self.partition_with(goal, &thresholds));
        assert_eq!(small, shipped, "{goal:?}");
        shipped
    }

    /// Partitions, and checks all that holds of any partition.
    fn partition_with(&self, goal: &Goal, thresholds: &Thresholds) -> Vec<Region> {
        let buckets = partition_with(self, goal, thresholds).unwrap();
        assert!(buckets.len() <= goal.buckets);
        assert!(buckets.is_sorted_by_key(|bucket| bucket.map(|span| span.start)));
        for (ranks, ..) in &self.points {
            let holds =
                |bucket: &&Region| ranks.iter().zip(*bucket).all(|(&at, span)| span.contains(at));
            assert_eq!(buckets.iter().filter(holds).count(), 1, "{goal:?}");
        }
        for bucket in &buckets {
            assert!(self.rows(bucket) >= goal.min_rows || buckets.len() == 1, "{goal:?}");
            for (axis, span) in bucket.iter().enumerate().take(self.spans.len()) {
                let ranks = || self.within(bucket).map(|row| row.0[axis]);
                assert_eq!(span.start, self.ties(axis, ranks().min().unwrap()).start);
                assert_eq!(span.end, self.ties(axis, ranks().max().unwrap()).end);
            }
        }
        buckets
    }
}

impl BoxCosts for Rows {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        let (values, value) = (&self.values[axis], self.values[axis][rank as usize]);
        let [start, end] =
            [value, value + 1].map(|edge| values.partition_point(|&other| other < edge));
        Span::new(start as u32, end as u32)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.within(region).count() as u32
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        self.lookups.fetch_add(regions.len(), Ordering::Relaxed);
        let error = |Span { start, end }: Span| f64::from(start * 7919 + end * 31).sin();
        regions.iter().map(|at| self.cost(at) * (1.0 + self.noise).powf(error(at[0]))).collect()
    }
}

fn goal(buckets: usize, objective: Objective, epsilon: f64, min_rows: u32) -> Goal {
    Goal { buckets, objective, epsilon, min_rows }
}

#[track_caller]
fn assert_within(goal: &Goal, factor: f64, found: f64, best: f64) {
    let (low, high) = if goal.objective.loss(1.0) > 0.0 { (best, found) } else { (found, best) };
    assert!(low <= high + 1e-9 && high <= low * factor + 1e-9, "{goal:?}: {found} for {best}");
}
