//! The algorithms against exhaustive search, over costs that are worked out by the definition.

mod large;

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

#[test]
fn optima_match_exhaustive_search() {
    let random = &mut StdRng::seed_from_u64(1);
    for case in 0..150 {
        let rows = Rows::random(random, 1, 1 + case % 30, 10);
        for objective in Objective::ALL {
            let goal = goal(random.random_range(1..7), objective, 0.0, [1, 1, 2, 3, 7][case % 5]);
            let (count, best) = rows.exhaustive(&goal);
            for thresholds in &SMALL_AND_SHIPPED {
                let buckets = rows.partition_with(&goal, thresholds);
                assert_eq!(buckets.len(), count, "{goal:?}");
                assert_within(&goal, 1.0, rows.value(objective, &buckets), best);
            }
        }
    }
}

/// Unpolished too, since polishing could hide a fault in a scheme.
#[test]
fn schemes_are_within_epsilon_of_the_optimum_on_exact_and_noisy_costs() {
    let random = &mut StdRng::seed_from_u64(2);
    for case in 0..45 {
        let mut rows = Rows::random(random, 1, 90, 70);
        for objective in [Objective::MinSum, Objective::MinMax, Objective::MaxMin] {
            let min_rows = if objective == Objective::MaxMin { 1 + case as u32 % 8 } else { 1 };
            let goal =
                goal(random.random_range(2..8), objective, [0.01, 0.1, 0.6][case % 3], min_rows);
            rows.noise = 0.0;
            let best = rows.value(objective, &rows.partition(&Goal { epsilon: 0.0, ..goal }));
            for thresholds in &SMALL_AND_SHIPPED {
                rows.noise = 0.0;
                let line = Line::new(&rows, min_rows);
                let cuts = match objective {
                    Objective::MinSum => sum::min_sum(&line, &goal, thresholds).unwrap(),
                    Objective::MinMax => bottleneck::min_max(&line, &goal),
                    _ => bottleneck::max_min(&line, &goal),
                };
                let unpolished = rows.value(objective, &line.regions(&cuts));
                assert_within(&goal, 1.0 + goal.epsilon, unpolished, best);
                for noise in [0.0, 0.05] {
                    rows.noise = noise;
                    let buckets = rows.partition_with(&goal, thresholds);
                    assert_eq!(buckets.len(), goal.buckets);
                    let factor = (1.0 + goal.epsilon) * (1.0 + noise).powi(2);
                    assert_within(&goal, factor, rows.value(objective, &buckets), best);
                }
            }
        }
    }
}

#[test]
fn heuristics_give_as_many_buckets_as_the_optimum_has() {
    let random = &mut StdRng::seed_from_u64(3);
    for case in 0..60 {
        let rows = Rows::random(random, 1, 50, 40);
        let goal = goal(
            random.random_range(2..12),
            Objective::ALL[case % 4],
            0.1,
            random.random_range(1..12),
        );
        let optimum = rows.partition(&Goal { epsilon: 0.0, ..goal });
        for thresholds in &SMALL_AND_SHIPPED {
            assert_eq!(rows.partition_with(&goal, thresholds).len(), optimum.len());
        }
    }
}

#[test]
fn planted_changes_of_regime_are_found_with_few_lookups() {
    let seams = [130, 517, 1200, 1500];
    let color = |x: u32| seams.partition_point(|&seam| seam <= x) % 2 * 2 + x as usize % 2;
    for thresholds in &SMALL_AND_SHIPPED {
        let rows = Rows::new(&(0..1500).map(|x| (vec![x], color(x), 1.0)).collect::<Vec<_>>());
        let buckets = rows.partition_with(&goal(4, Objective::MinSum, 0.1, 1), thresholds);
        assert_eq!(buckets.iter().map(|bucket| bucket[0].end).collect::<Vec<_>>(), seams);
        // The optimum takes over a million.
        assert!(rows.lookups.into_inner() < 10_000);
    }
}

#[test]
fn the_tree_covers_every_row_once_and_fills_k() {
    let random = &mut StdRng::seed_from_u64(4);
    for case in 0..120 {
        let rows = Rows::random(random, 2 + case % 3, 1 + case % 60, [2, 5, 1000][case / 3 % 3]);
        let (k, epsilon) = (random.random_range(1..40), *[0.0, 0.1, 1.0].choose(random).unwrap());
        let goal = goal(k, Objective::ALL[case % 4], epsilon, 1);
        let value = |row: &(Vec<u32>, usize, f64)| -> Vec<u32> {
            row.0.iter().zip(&rows.values).map(|(&rank, values)| values[rank as usize]).collect()
        };
        let points: std::collections::HashSet<_> = rows.points.iter().map(value).collect();
        assert_eq!(rows.partition(&goal).len(), k.min(points.len()));
        rows.partition(&Goal { min_rows: random.random_range(2..9), ..goal });
    }
}

#[test]
fn the_tree_leaves_room_for_k_buckets_of_min_rows() {
    let rows = Rows::random(&mut StdRng::seed_from_u64(5), 2, 100, 1 << 30);
    for objective in Objective::ALL {
        assert_eq!(rows.partition(&goal(3, objective, 1.0, 30)).len(), 3);
        assert_eq!(rows.partition(&goal(14, objective, 0.1, 7)).len(), 14);
    }
}

#[test]
fn the_first_cut_is_the_best_of_all_or_a_median() {
    let random = &mut StdRng::seed_from_u64(6);
    for objective in Objective::ALL.repeat(5) {
        let rows = Rows::random(random, 2, 40, 1 << 30);
        let cuts =
            (0..2).flat_map(|axis| (1..40).map(move |rank| (axis, rank))).map(|(axis, rank)| {
                let mut halves = [rows.whole(); 2];
                (halves[0][axis].end, halves[1][axis].start) = (rank, rank);
                rows.value(objective, &halves)
            });
        let best = cuts.min_by(|a, b| objective.loss(*a).total_cmp(&objective.loss(*b))).unwrap();
        let goal = goal(2, objective, 0.0, 1);
        assert_within(&goal, 1.0, rows.value(objective, &rows.partition(&goal)), best);
        assert_eq!(rows.rows(&rows.partition(&Goal { epsilon: 1.0, ..goal })[0]), 20);
    }
}

#[test]
fn the_tree_recovers_planted_quadrants() {
    let point = |at: u32| {
        (vec![at % 20, at / 20], usize::from(at % 20 >= 5) + 2 * usize::from(at / 20 >= 13), 1.0)
    };
    let rows = Rows::new(&(0..400).map(point).collect::<Vec<_>>());
    let buckets = rows.partition(&goal(4, Objective::MinSum, 0.02, 1));
    assert_eq!(rows.value(Objective::MinSum, &buckets), 0.0);
}
