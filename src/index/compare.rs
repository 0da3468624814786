//! Divergences between pairs of groups of boxes.
//!
//! A batch often repeats one side, as when many windows are compared with one baseline, and looking
//! that side up for each pair would waste most of the time. So the side with the fewer distinct
//! groups is *held*: its colors are kept as a [`Baseline`] while the groups of the other side are
//! compared with it.
//!
//! The pairs are sorted by their held groups, and cut into *tasks* for the threads. If all pairs
//! have the same held group, it is looked up once. If not, a held group is looked up once for each
//! task that has it.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::{BoxGroups, GroupTotals, RankIndex, Region};
use crate::measure::{Baseline, ColorWeights, ComparisonBuffers, Divergence, Side};
use crate::simd::SimdLevel;

/// A task lists all the colors of its groups before it compares any. To bound that memory, it ends
/// once it may have this many colors.
const MAX_TASK_COLORS: usize = 1 << 16;
/// A task also sets up buffers with a place for each color of the index. To make that worthwhile,
/// it may list this many times the index's colors, if that is more than [`MAX_TASK_COLORS`].
const MAX_TASK_COLORS_PER_INDEX_COLOR: usize = 4;
/// A task with more pairs than this gains no more from the cache, and delays a cancellation.
const MAX_TASK_PAIRS: usize = 2048;
/// Fewer pairs than this are not worth waking another thread for.
const MIN_TASK_PAIRS: usize = 8;

/// A filter on colors. Given some totals of a group, it returns those of the colors that count.
pub(crate) type KeepColors<'a> = &'a (dyn Fn(GroupTotals) -> GroupTotals + Sync);

/// One side of a batch of comparisons: a group of boxes for each.
#[derive(Clone, Copy)]
pub(crate) struct ComparedGroups<'a> {
    pub(crate) groups: &'a BoxGroups<'a>,
    pub(crate) keep: KeepColors<'a>,
}

impl<'a> ComparedGroups<'a> {
    /// A side on which every color counts.
    pub(crate) fn of_all_colors(groups: &'a BoxGroups<'a>) -> Self {
        Self { groups, keep: &|totals| totals }
    }
}

/// The answers to a batch of comparisons.
pub(crate) struct Divergences {
    /// The divergence of each pair, or `None` where either side has no weight.
    pub(crate) values: Vec<Option<f64>>,
    /// How many boxes were looked up for side P, and how many for side Q.
    pub(crate) boxes: [usize; 2],
}

/// One comparison of the batch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    /// The place of the first comparison whose held group has the same boxes as this one.
    /// Comparisons with equal held groups therefore have equal numbers here.
    held: usize,
    /// The place of the comparison in the batch, which is also that of its group on either side.
    place: usize,
}

/// A batch whose held side has been chosen.
struct Comparer<'a> {
    index: &'a RankIndex,
    simd_level: SimdLevel,
    method: Divergence,
    held_side: Side,
    held: ComparedGroups<'a>,
    other: ComparedGroups<'a>,
}

impl RankIndex {
    /// Compares each group of side P with the group at the same place of side Q, on all cores.
    /// `checkpoint` is called between tasks, and may unwind to cancel the work.
    pub(crate) fn divergences(
        &self,
        simd_level: SimdLevel,
        method: Divergence,
        [p, q]: [ComparedGroups; 2],
        checkpoint: &(dyn Fn() + Sync),
    ) -> Divergences {
        let count = p.groups.ends.len();
        let has_boxes = |&place: &usize| {
            !p.groups.boxes_of(place).is_empty() && !q.groups.boxes_of(place).is_empty()
        };
        let places: Vec<usize> = (0..count).filter(has_boxes).collect();
        let [by_p, by_q] = [p, q].map(|side| sorted_pairs(side.groups, &places));
        let holds_p = by_held_group(&by_p).count() < by_held_group(&by_q).count();
        let held_side = if holds_p { Side::P } else { Side::Q };
        let [held, other] = if holds_p { [p, q] } else { [q, p] };
        let pairs = if holds_p { by_p } else { by_q };
        let comparer = Comparer { index: self, simd_level, method, held_side, held, other };

        let tasks = comparer.tasks(&pairs);
        let is_shared = by_held_group(&pairs).count() == 1;
        let shared = is_shared.then(|| comparer.baseline_of(pairs[0].held));
        let answer = |task: &&[Pair]| {
            checkpoint();
            comparer.answer(task, shared.as_ref())
        };
        // One task alone stays on this thread, which is quicker than a handover.
        let answers: Vec<_> = match &tasks[..] {
            [only] => vec![answer(only)],
            _ => tasks.par_iter().with_max_len(1).map(answer).collect(),
        };
        let mut values = vec![None; count];
        for (pair, value) in pairs.iter().zip(answers.into_iter().flatten()) {
            values[pair.place] = value;
        }

        // A shared group was looked up once, as if all the pairs were one task.
        let lookups = if is_shared { &[&pairs[..]][..] } else { &tasks };
        Divergences { values, boxes: comparer.boxes_looked_up(lookups) }
    }
}

impl Comparer<'_> {
    /// Cuts sorted pairs into tasks, so that the threads share them and each takes bounded memory.
    fn tasks<'p>(&self, pairs: &'p [Pair]) -> Vec<&'p [Pair]> {
        let most_colors = MAX_TASK_COLORS.max(MAX_TASK_COLORS_PER_INDEX_COLOR * self.index.colors);
        // Asking for the number of threads starts them, which one task has no need of.
        let threads = if pairs.len() > MIN_TASK_PAIRS { rayon::current_num_threads() } else { 1 };
        let share = pairs.len().div_ceil(threads);
        let most_pairs = share.clamp(MIN_TASK_PAIRS, MAX_TASK_PAIRS);
        let mut tasks = Vec::new();
        let mut start = 0;
        let mut colors = 0;
        for (at, pair) in pairs.iter().enumerate() {
            colors += self.most_colors(self.other.groups, pair.place);
            if at > start && pairs[at - 1].held != pair.held {
                colors += self.most_colors(self.held.groups, pair.held);
            }
            if colors >= most_colors || at + 1 - start == most_pairs || at + 1 == pairs.len() {
                tasks.push(&pairs[start..=at]);
                start = at + 1;
                colors = 0;
            }
        }
        tasks
    }

    /// An upper bound on the number of colors in a group. A box has no more colors than it spans
    /// ranks in its first coordinate.
    fn most_colors(&self, groups: &BoxGroups, place: usize) -> usize {
        let boxes = groups.boxes_of(place);
        let rows_of = |regions: &[Region]| -> usize {
            regions[boxes.clone()].iter().map(|region| region[0].len() as usize).sum()
        };
        let changed: usize = groups.boxes.deltas.iter().map(|(_, regions)| rows_of(regions)).sum();
        rows_of(&groups.boxes.regions).min(self.index.colors) + changed
    }

    /// The divergence of each pair of a task. `shared` is the held group, if all pairs have the
    /// same.
    fn answer(&self, task: &[Pair], shared: Option<&Baseline>) -> Vec<Option<f64>> {
        let others = self.color_weights(self.other, task.iter().map(|pair| pair.place));
        let mut buffers = ComparisonBuffers::default();
        if let Some(baseline) = shared {
            return others.iter().map(|other| baseline.compare(other, &mut buffers)).collect();
        }
        let mut baseline = Baseline::new(self.simd_level, self.method, self.held_side);
        let mut values = Vec::with_capacity(task.len());
        let held_places = by_held_group(task).map(|same_held| same_held[0].held);
        let held_groups = self.color_weights(self.held, held_places);
        for (same_held, held) in by_held_group(task).zip(held_groups) {
            baseline.set(&held);
            for other in &others[values.len()..][..same_held.len()] {
                values.push(baseline.compare(other, &mut buffers));
            }
        }
        values
    }

    /// How many boxes some tasks look up for side P, and how many for side Q.
    fn boxes_looked_up(&self, tasks: &[&[Pair]]) -> [usize; 2] {
        let mut held = 0;
        let mut other = 0;
        for same_held in tasks.iter().flat_map(|task| by_held_group(task)) {
            held += self.held.groups.boxes_of(same_held[0].held).len();
            for pair in same_held {
                other += self.other.groups.boxes_of(pair.place).len();
            }
        }
        match self.held_side {
            Side::P => [held, other],
            Side::Q => [other, held],
        }
    }

    /// Looks up the held group at `place`, and makes a baseline of it.
    fn baseline_of(&self, place: usize) -> Baseline {
        let mut baseline = Baseline::new(self.simd_level, self.method, self.held_side);
        baseline.set(&self.color_weights(self.held, std::iter::once(place))[0]);
        baseline
    }

    /// Looks up the colors and weights of a side's groups at `places`.
    fn color_weights(
        &self,
        side: ComparedGroups,
        places: impl Iterator<Item = usize>,
    ) -> Vec<ColorWeights> {
        let groups = side.groups.take(places);
        let mut lists = vec![ColorWeights::default(); groups.ends.len()];
        self.index.totals(self.simd_level, &groups, |totals| {
            let totals = (side.keep)(totals);
            let list = &mut lists[totals.group];
            list.colors.extend_from_slice(totals.colors);
            list.weights.extend_from_slice(totals.weights);
        });
        lists
    }
}

/// The comparisons at `places`, sorted by their held groups, supposing that `groups` is the held
/// side.
fn sorted_pairs(groups: &BoxGroups, places: &[usize]) -> Vec<Pair> {
    let mut first_places = HashMap::with_hasher(RandomState::default());
    let pair = |&place: &usize| {
        let held = *first_places.entry(groups.key_of(place)).or_insert(place);
        Pair { held, place }
    };
    let mut pairs: Vec<Pair> = places.iter().map(pair).collect();
    pairs.sort_unstable();
    pairs
}

/// Cuts sorted pairs into the runs that have one held group each.
fn by_held_group(pairs: &[Pair]) -> impl Iterator<Item = &[Pair]> {
    pairs.chunk_by(|a, b| a.held == b.held)
}
