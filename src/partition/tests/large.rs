//! Inputs that are large enough to pass each of the shipped [`Thresholds`].
//!
//! Each test compares its result with a plain dynamic program that shares no code with the
//! searches, and shows from the calls that the search made that the threshold was passed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::prelude::*;

use super::{COLORS, assert_within, goal};
use crate::index::{Region, Span};
use crate::partition::line::Line;
use crate::partition::{BoxCosts, Goal, Objective, Thresholds, leaves, min_sum, partition};

const SHIPPED: Thresholds = Thresholds::SHIPPED;

/// Rows of weight 1 along one coordinate with no ties, so that a place is also a rank. A cost takes
/// constant time, and the calls of a search are recorded.
struct Sequence {
    spans: [Span; 1],
    /// For each rank, the rows of each color before it.
    counts_before: Vec<[usize; COLORS]>,
    /// `n·log2(n)` for each count `n`.
    terms: Vec<f64>,
    /// The calls of [`BoxCosts::rows`], which only the greedy tree makes.
    row_counts: AtomicUsize,
    /// The boxes whose costs were asked for.
    lookups: AtomicUsize,
    /// The size of each batch of lookups whose boxes all end with the last row.
    batches_to_end: Mutex<Vec<usize>>,
}

impl Sequence {
    /// Runs of one color each, about `run_rows` long. A row has a random color in place of its
    /// run's with the probability `mixing`.
    fn random(seed: u64, rows: usize, run_rows: u32, mixing: f64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut counts_before = vec![[0; COLORS]];
        let mut run_color = 0;
        for row in 0..rows {
            if random.random_ratio(1, run_rows) {
                run_color = (run_color + 1) % COLORS;
            }
            let is_stray = random.random_bool(mixing);
            let color = if is_stray { random.random_range(0..COLORS) } else { run_color };
            let mut counts = counts_before[row];
            counts[color] += 1;
            counts_before.push(counts);
        }
        Self {
            spans: [Span::new(0, rows as u32)],
            counts_before,
            terms: (0..=rows).map(|count| count as f64 * (count.max(1) as f64).log2()).collect(),
            row_counts: AtomicUsize::new(0),
            lookups: AtomicUsize::new(0),
            batches_to_end: Mutex::default(),
        }
    }

    /// The rows `from..to` times their entropy.
    fn cost(&self, from: usize, to: usize) -> f64 {
        let mut cost = self.terms[to - from];
        for (after, before) in self.counts_before[to].iter().zip(&self.counts_before[from]) {
            cost -= self.terms[after - before];
        }
        cost.max(0.0)
    }

    /// The sum of the costs of the buckets between `cuts`, which must cover every row.
    fn sum(&self, cuts: &[usize]) -> f64 {
        assert_eq!([cuts[0], cuts[cuts.len() - 1]], [0, self.spans[0].end as usize]);
        cuts.windows(2).map(|ends| self.cost(ends[0], ends[1])).sum()
    }

    /// The best sum of exactly `goal.buckets` buckets whose cuts are multiples of `stride`.
    fn best_sum(&self, goal: &Goal, stride: usize) -> f64 {
        let sign = if goal.objective == Objective::MinSum { 1.0 } else { -1.0 };
        let last = self.spans[0].end as usize / stride;
        // The least signed sum up to each place, with each number of buckets.
        let mut table = vec![vec![f64::INFINITY; goal.buckets + 1]; last + 1];
        table[0][0] = 0.0;
        for to in 1..=last {
            let (earlier, later) = table.split_at_mut(to);
            for (from, before) in earlier.iter().enumerate() {
                if (to - from) * stride >= goal.min_rows as usize {
                    let cost = sign * self.cost(from * stride, to * stride);
                    for (best, before) in later[0][1..].iter_mut().zip(before) {
                        *best = best.min(before + cost);
                    }
                }
            }
        }
        sign * table[last][goal.buckets]
    }

    /// The cuts that the shipped entry point finds, which must make every bucket of the goal.
    fn shipped_cuts(&self, goal: &Goal) -> Vec<usize> {
        let buckets = partition(self, goal).unwrap();
        assert_eq!(buckets.len(), goal.buckets);
        assert!(buckets.iter().all(|bucket| bucket[0].len() >= goal.min_rows));
        assert!(buckets.windows(2).all(|pair| pair[0][0].end == pair[1][0].start));
        let ends = buckets.iter().map(|bucket| bucket[0].end as usize);
        [buckets[0][0].start as usize].into_iter().chain(ends).collect()
    }
}

impl BoxCosts for Sequence {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, _: usize, rank: u32) -> Span {
        Span::new(rank, rank + 1)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.row_counts.fetch_add(1, Ordering::Relaxed);
        region[0].len()
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        self.lookups.fetch_add(regions.len(), Ordering::Relaxed);
        if !regions.is_empty() && regions.iter().all(|region| region[0].end == self.spans[0].end) {
            self.batches_to_end.lock().unwrap().push(regions.len());
        }
        regions.iter().map(|[span, ..]| self.cost(span.start as usize, span.end as usize)).collect()
    }
}

#[test]
fn the_greedy_tree_is_tried_only_above_many_buckets() {
    for (buckets, is_tried) in [(SHIPPED.many_buckets, false), (SHIPPED.many_buckets + 1, true)] {
        let rows = Sequence::random(7, 300, 10, 0.5);
        let goal = goal(buckets, Objective::MinSum, 0.5, 1);
        let cuts = rows.shipped_cuts(&goal);
        assert_eq!(rows.row_counts.load(Ordering::Relaxed) > 0, is_tried);
        assert_within(&goal, 1.0 + goal.epsilon, rows.sum(&cuts), rows.best_sum(&goal, 1));
    }
}

/// The lower bound is near the optimum where its pieces are long and colors are well mixed.
#[test]
fn the_greedy_tree_is_kept_where_the_lower_bound_proves_it() {
    let rows = Sequence::random(8, 10_000, 200, 0.8);
    let goal = goal(SHIPPED.many_buckets + 1, Objective::MinSum, 0.5, 1);
    let line = Line::new(&rows, 1);
    let cuts = min_sum::min_sum(&line, &goal, &SHIPPED).unwrap();
    assert_eq!(cuts, line.cuts_of(&leaves(&rows, &goal).unwrap()));

    // The optimum is too slow to find here. But it leaves all but `k − 1` of any pieces whole, each
    // of the others costs at most 2 bits a row, and splitting a bucket never raises the sum.
    let piece_rows = 16;
    let pieces: Vec<usize> = (0..=10_000).step_by(piece_rows).collect();
    let bound = rows.sum(&pieces) - ((goal.buckets - 1) * piece_rows * 2) as f64;
    assert_within(&goal, 1.0 + goal.epsilon, rows.sum(&cuts), bound);
}

/// Where runs are pure, the pieces of the lower bound cost almost nothing.
#[test]
fn the_greedy_tree_is_dropped_where_the_lower_bound_does_not_prove_it() {
    let rows = Sequence::random(9, 400, 4, 0.0);
    let goal = goal(SHIPPED.many_buckets + 1, Objective::MinSum, 0.05, 1);
    let line = Line::new(&rows, 1);
    let cuts = min_sum::min_sum(&line, &goal, &SHIPPED).unwrap();
    assert!(rows.row_counts.load(Ordering::Relaxed) > 0);

    let best = rows.best_sum(&goal, 1);
    let greedy = line.cuts_of(&leaves(&rows, &goal).unwrap());
    assert!(rows.sum(&greedy) > best * (1.0 + goal.epsilon));
    assert_within(&goal, 1.0 + goal.epsilon, rows.sum(&cuts), best);
}

#[test]
fn buckets_beyond_the_first_batch_are_looked_up() {
    let rows = Sequence::random(10, 1000, 300, 0.3);
    let goal = goal(3, Objective::MinSum, 0.01, 1);
    let cuts = min_sum::min_sum(&Line::new(&rows, 1), &goal, &SHIPPED).unwrap();
    // Each batch doubles the number of buckets that are known.
    let batches = rows.batches_to_end.lock().unwrap().clone();
    assert_eq!(batches[..3], [1, 1, 2].map(|times| times * SHIPPED.first_batch));
    assert_within(&goal, 1.0 + goal.epsilon, rows.sum(&cuts), rows.best_sum(&goal, 1));
}

#[test]
fn the_heuristic_is_exact_up_to_its_number_of_parts() {
    let rows = Sequence::random(11, SHIPPED.heuristic_parts, 50, 0.3);
    let goal = goal(4, Objective::MaxSum, 0.1, 100);
    assert_within(&goal, 1.0, rows.sum(&rows.shipped_cuts(&goal)), rows.best_sum(&goal, 1));
}

#[test]
fn beyond_its_number_of_parts_the_heuristic_does_as_well_as_evenly_spread_cuts() {
    let parts = SHIPPED.heuristic_parts;
    let rows = Sequence::random(12, 2 * parts, 100, 0.3);
    let goal = goal(4, Objective::MaxSum, 0.1, 50);
    let found = rows.sum(&rows.shipped_cuts(&goal));
    // It looks up about `parts² / 2` buckets, where the optimum takes four times as many.
    let lookups = rows.lookups.load(Ordering::Relaxed);
    assert!((parts * parts / 3..parts * parts).contains(&lookups), "{lookups}");
    assert!(rows.best_sum(&goal, 2) <= found + 1e-9);
    assert!(found <= rows.best_sum(&goal, 1) + 1e-9);
}
