//! Measuring groups of boxes.
//!
//! A group of one box is an ordinary lookup, which can use a pair table or take samples. A group of
//! several, or one whose colors are tested, is measured exactly from the totals of its colors.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array};

use super::colors::ColorFilter;
use super::index_query::Measure;
use crate::estimate::Guarantee;
use crate::index::{Answer, BoxGroups, Query, RankIndex};
use crate::measure::{Amount, Diversity, Mass, Order, Sums, Tolerance, sum};
use crate::simd::SimdLevel;

/// The settings of the answers that are estimated from samples.
#[derive(Clone, Copy)]
pub(crate) struct Sampling {
    /// The probability that an estimate may miss its tolerance.
    pub(crate) failure: f64,
    pub(crate) seed: u64,
}

/// How the answers of one selection were found, for `EXPLAIN ANALYZE`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effort {
    pub(crate) boxes: usize,
    pub(crate) exact_entropies: usize,
    pub(crate) estimated_entropies: usize,
    pub(crate) samples: usize,
}

impl Effort {
    pub(super) fn add(&mut self, other: Self) {
        self.boxes += other.boxes;
        self.exact_entropies += other.exact_entropies;
        self.estimated_entropies += other.estimated_entropies;
        self.samples += other.samples;
    }
}

/// The number of rows in a group.
#[derive(Clone, Copy)]
pub(super) struct RowCounts {
    pub(super) rows: i64,
    /// How many of those rows have a color that is not NULL.
    pub(super) colored: i64,
}

/// The number of one group's colors, and the sum of their totals.
#[derive(Clone, Copy, Default)]
struct Summary {
    colors: i64,
    weight: Mass,
}

/// Measures the groups of one selection.
pub(super) struct Measurer<'a> {
    ranks: &'a RankIndex,
    filter: &'a ColorFilter,
    groups: &'a BoxGroups<'a>,
    /// For each group, whether it is answered as one box, and not from its totals.
    is_single: Vec<bool>,
    /// Only the groups that are answered as one box.
    singles: BoxGroups<'a>,
    /// The summary of each group's totals. That of a group that is answered as one box is empty.
    summaries: Vec<Summary>,
    /// For each order among the measures, the sums of each group's totals.
    sums: Vec<Vec<Sums>>,
    /// For each group, whether it has been seen to have weight.
    has_weight: Vec<bool>,
    /// The number of rows in each group, once a measure has needed it.
    counts: Option<Vec<RowCounts>>,
    pub(super) effort: Effort,
}

impl<'a> Measurer<'a> {
    /// Reads all the totals that `measures` need.
    pub(super) fn new(
        ranks: &'a RankIndex,
        filter: &'a ColorFilter,
        groups: &'a BoxGroups<'a>,
        measures: &[Measure],
    ) -> Self {
        let count = groups.ends.len();
        let has_only_totals = reads_totals_of_one_box(filter, measures);
        let is_single: Vec<bool> =
            (0..count).map(|group| !has_only_totals && groups.boxes_of(group).len() == 1).collect();
        let mut summaries = vec![Summary::default(); count];
        let mut sums: Vec<Vec<Sums>> = Vec::new();
        for &order in measures.iter().flat_map(Measure::orders) {
            if sums.iter().all(|sums| sums.first().is_some_and(|sums| sums.order() != order)) {
                sums.push(vec![Sums::new(order); count]);
            }
        }
        if has_only_totals || !measures.iter().all(|measure| measure.counts_rows()) {
            let simd_level = SimdLevel::best();
            let mut terms = Vec::new();
            ranks.totals(simd_level, &groups.only(|group| !is_single[group]), |totals| {
                let totals = filter.apply(totals);
                let summary = &mut summaries[totals.group];
                summary.colors += i64::from(totals.colors.len() as u32);
                summary.weight.add(sum(totals.weights));
                for sums in &mut sums {
                    terms.clear();
                    terms.extend_from_slice(totals.weights);
                    sums[totals.group].add_weights(simd_level, &mut terms, 0.0);
                }
            });
        }
        Self {
            ranks,
            filter,
            groups,
            singles: groups.only(|group| is_single[group]),
            is_single,
            has_weight: summaries.iter().map(|summary| summary.colors > 0).collect(),
            summaries,
            sums,
            counts: None,
            effort: Effort { boxes: groups.times.len(), ..Effort::default() },
        }
    }

    /// The value of a measure for each group. A sum is given as floats, whatever its own type.
    /// [`Measure::RowsOrOne`] gives only the rows that match, and the caller adds one for each
    /// input row that has no match.
    pub(super) fn measure(&mut self, measure: Measure, sampling: Sampling) -> ArrayRef {
        match measure {
            Measure::Diversity { diversity, tolerance } => {
                Arc::new(self.diversities(diversity, tolerance, sampling))
            }
            Measure::Divergence { .. } => unreachable!("a divergence is not of one selection"),
            Measure::Rows | Measure::RowsOrOne => self.count_column(|counts| counts.rows),
            Measure::ColoredRows => self.count_column(|counts| counts.colored),
            Measure::Colors => {
                // The entropy of order 0 is the logarithm of the number of colors.
                let answers =
                    self.look_up_singles(&Query { order: Order::HARTLEY, guarantee: None });
                let colors = answers.iter().zip(&self.summaries).map(|(answer, summary)| {
                    let bits = answer.and_then(|answer| answer.bits);
                    bits.map_or(summary.colors, |bits| bits.exp2().round() as i64)
                });
                Arc::new(Int64Array::from_iter_values(colors))
            }
            Measure::Weight | Measure::WeightOfColors => {
                let weight =
                    |summary: &Summary| (summary.colors > 0).then(|| summary.weight.value());
                Arc::new(self.summaries.iter().map(weight).collect::<Float64Array>())
            }
        }
    }

    fn diversities(
        &mut self,
        diversity: Diversity,
        tolerance: Option<Tolerance>,
        sampling: Sampling,
    ) -> Float64Array {
        let orders = diversity.orders().iter();
        let by_order: Vec<_> =
            orders.map(|&order| self.entropies(order, tolerance, sampling)).collect();
        let of_group =
            |group: usize| diversity.of_entropies(by_order.iter().map(|bits| bits[group]));
        (0..self.is_single.len()).map(of_group).collect()
    }

    fn entropies(
        &mut self,
        order: Order,
        tolerance: Option<Tolerance>,
        sampling: Sampling,
    ) -> Vec<Option<f64>> {
        let Sampling { failure, seed } = sampling;
        let guarantee = tolerance.map(|tolerance| Guarantee { tolerance, failure, seed });
        let answers = self.look_up_singles(&Query { order, guarantee });
        let estimated = answers.iter().flatten().filter(|answer| !answer.is_exact).count();
        self.effort.estimated_entropies += estimated;
        self.effort.exact_entropies += answers.len() - estimated;
        self.effort.samples +=
            answers.iter().flatten().map(|answer| answer.samples as usize).sum::<usize>();

        let of_totals = self.sums.iter().flatten().filter(|sums| sums.order() == order);
        let bits = answers.iter().zip(of_totals);
        bits.map(|(answer, sums)| answer.map_or_else(|| sums.entropy(), |answer| answer.bits))
            .collect()
    }

    /// For each group, its answer if it is a single box.
    fn look_up_singles(&mut self, query: &Query) -> Vec<Option<Answer>> {
        let mut answers = Vec::new().into_iter();
        if !self.singles.times.is_empty() {
            answers = self.ranks.answer(SimdLevel::best(), query, &self.singles.boxes).into_iter();
        }
        let answers: Vec<_> = self
            .is_single
            .iter()
            .map(|&is_single| if is_single { answers.next() } else { None })
            .collect();
        for (has_weight, answer) in self.has_weight.iter_mut().zip(&answers) {
            *has_weight |= answer.is_some_and(|answer| answer.bits.is_some());
        }
        answers
    }

    /// One of the two counts of every group. The counts are kept, since another measure may need
    /// them.
    fn count_column(&mut self, pick: fn(RowCounts) -> i64) -> ArrayRef {
        let count_all = || (0..self.is_single.len()).map(|group| self.count(group)).collect();
        let counts = if self.counts.is_some() { self.counts.take() } else { Some(count_all()) };
        let column = Int64Array::from_iter_values(counts.iter().flatten().copied().map(pick));
        self.counts = counts;
        Arc::new(column)
    }

    fn count(&self, group: usize) -> RowCounts {
        let kept_weight = self.summaries[group].weight.value();
        count_rows(self.ranks, self.filter, self.groups, group, kept_weight)
    }

    /// Whether a group has any row. Call it after the measures: they have seen weight in most
    /// groups, whose rows then need not be counted.
    pub(super) fn has_rows(&self, group: usize) -> bool {
        let rows =
            || self.counts.as_ref().map_or_else(|| self.count(group), |counts| counts[group]).rows;
        self.has_weight[group] || rows() > 0
    }
}

/// Whether even a group of one box has to be measured from the totals of its colors. A plain lookup
/// can neither leave out some colors nor give a sum of weights.
pub(super) fn reads_totals_of_one_box(filter: &ColorFilter, measures: &[Measure]) -> bool {
    let is_sum = |measure: &Measure| matches!(measure, Measure::Weight | Measure::WeightOfColors);
    filter.colors.is_some() || measures.iter().any(is_sum)
}

/// Counts the rows of a group that pass the tests of the color.
///
/// If the `filter` keeps only some colors, their rows cannot be counted directly. `kept_weight`,
/// which is the total of those colors, is then taken as their number. That is right only for an
/// index that has no weight.
pub(super) fn count_rows(
    ranks: &RankIndex,
    filter: &ColorFilter,
    groups: &BoxGroups,
    group: usize,
    kept_weight: f64,
) -> RowCounts {
    let mut colored = 0;
    let mut colorless = 0;
    if filter.colors.is_some() {
        colored = kept_weight as i64;
        colorless = colorless_rows(ranks, groups, group);
    } else {
        for at in groups.boxes_of(group) {
            let times = i64::from(groups.times[at]);
            let (rows_in_box, colored_in_box) = ranks.count(&groups.boxes, at);
            colored += times * colored_in_box;
            colorless += times * (rows_in_box - colored_in_box);
        }
    }
    RowCounts { rows: colored + if filter.keeps_null { colorless } else { 0 }, colored }
}

/// The number of a group's rows whose color is NULL.
pub(super) fn colorless_rows(ranks: &RankIndex, groups: &BoxGroups, group: usize) -> i64 {
    let of_box = |at: usize| {
        i64::from(groups.times[at]) * ranks.weightless_rows(&groups.boxes, at).colorless
    };
    groups.boxes_of(group).map(of_box).sum()
}
