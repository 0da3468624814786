//! Measuring groups from their totals over all shards. Every answer is exact, whatever its tolerance.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::common::Result;

use super::question::Question;
use super::totals::{GroupSource, Scratch, SelectionTotals, map_chunks};
use crate::measure::{Baseline, ComparisonBuffers, Divergence, Side, Sums, sum};
use crate::query::by_color::ColorRows;
use crate::query::grouping::GroupKey;
use crate::query::index_query::Measure;
use crate::runtime::CancelToken;
use crate::simd::SimdLevel;

/// The measures of one chunk of groups, with a row for each group, or for each color of each.
pub(crate) struct MeasuredChunk {
    pub(super) keys: Vec<GroupKey>,
    /// The number of each row's color, if there is a row for each.
    pub(super) colors: Vec<u32>,
    /// Whether the first selection has any row in each group. It is empty if there is a row for each color.
    pub(super) has_rows: Vec<bool>,
    /// One column for each measure. Those of groups are floats, counts included.
    pub(super) measures: Vec<ArrayRef>,
}

/// Measures every group of a source, on all cores.
pub(crate) fn measure_groups(
    question: &Question,
    source: &impl GroupSource,
    cancel: &CancelToken,
) -> Result<Vec<MeasuredChunk>> {
    // Group 0 holds the shared selections, and is no group of the answer.
    let groups = 1..source.keys().len();
    if question.query.is_by_color() {
        return map_chunks(source, groups, cancel, |groups, scratch| {
            measure_colors(question, source, groups, scratch)
        });
    }
    let measurer = GroupMeasurer::new(question, source)?;
    map_chunks(source, groups, cancel, |groups, scratch| measurer.measure(source, groups, scratch))
}

/// A row for each color of each of some groups.
fn measure_colors(
    question: &Question,
    source: &impl GroupSource,
    groups: Range<usize>,
    scratch: &mut Scratch,
) -> Result<MeasuredChunk> {
    let mut selections: Vec<_> = (0..source.selections()).map(|_| ColorRows::default()).collect();
    source.read(groups, scratch, &mut |group, totals| {
        for (rows, own) in selections.iter_mut().zip(totals) {
            rows.push(group, &own.colors.colors, &own.colors.weights);
            rows.push_colorless(group, own.rows - own.colored);
        }
    })?;
    for at in 1..selections.len() {
        selections[at] = selections[at].spread_over(&selections[0]);
    }
    let measures = question.query.measures.iter();
    let measures = measures.map(|&(measure, at)| selections[at].measure(measure)).collect();
    let ColorRows { groups, colors, .. } = selections.swap_remove(0);
    let keys = groups.into_iter().map(|group| source.keys()[group as usize]).collect();
    Ok(MeasuredChunk { keys, colors, has_rows: Vec::new(), measures })
}

/// Measures whole groups.
struct GroupMeasurer<'a> {
    question: &'a Question,
    /// For each selection, its totals if they are the same in every group.
    shared: Vec<Option<SelectionTotals>>,
    /// For each divergence that has a shared selection as one side: that side, ready to be compared
    /// with, and the place of the selection on its other side. Any other measure has `None`.
    baselines: Vec<Option<(Baseline, usize)>>,
}

/// The buffers that one measure uses again for each group of a chunk.
#[derive(Default)]
struct Buffers {
    terms: Vec<f64>,
    baseline: Option<Baseline>,
    comparison: ComparisonBuffers,
}

impl<'a> GroupMeasurer<'a> {
    fn new(question: &'a Question, source: &impl GroupSource) -> Result<Self> {
        let mut shared = vec![None; source.selections()];
        if !question.shared.is_empty() {
            source.read(0..1, &mut source.scratch(), &mut |_, totals| {
                question.shared.iter().for_each(|&at| shared[at] = Some(totals[at].clone()));
            })?;
        }
        let baseline_of = |&(measure, p): &(Measure, usize)| {
            let Measure::Divergence { method, q } = measure else { return None };
            [(Side::Q, q, p), (Side::P, p, q)].into_iter().find_map(|(side, own, other)| {
                let mut baseline = Baseline::new(SimdLevel::best(), method, side);
                baseline.set(&shared[own].as_ref()?.colors);
                Some((baseline, other))
            })
        };
        let baselines = question.query.measures.iter().map(baseline_of).collect();
        Ok(Self { question, shared, baselines })
    }

    fn measure(
        &self,
        source: &impl GroupSource,
        groups: Range<usize>,
        scratch: &mut Scratch,
    ) -> Result<MeasuredChunk> {
        let keys = source.keys()[groups.clone()].to_vec();
        let mut has_rows = Vec::with_capacity(groups.len());
        let mut columns: Vec<(Vec<_>, Buffers)> =
            self.baselines.iter().map(|_| Default::default()).collect();
        source.read(groups, scratch, &mut |_, totals| {
            has_rows.push(totals[0].has_rows());
            for (place, (column, buffers)) in columns.iter_mut().enumerate() {
                column.push(self.value(place, totals, buffers));
            }
        })?;
        let measures =
            columns.into_iter().map(|(column, _)| Arc::new(Float64Array::from(column)) as _);
        Ok(MeasuredChunk { keys, colors: Vec::new(), has_rows, measures: measures.collect() })
    }

    /// The measure at one place, for a group that has these totals.
    fn value(
        &self,
        place: usize,
        totals: &[SelectionTotals],
        buffers: &mut Buffers,
    ) -> Option<f64> {
        let (measure, at) = self.question.query.measures[place];
        let own = &totals[at];
        let weights = &own.colors.weights;
        match measure {
            Measure::Diversity { diversity, .. } => {
                diversity.of_entropies(diversity.orders().iter().map(|&order| {
                    let mut sums = Sums::new(order);
                    buffers.terms.clone_from(weights);
                    sums.add_weights(SimdLevel::best(), &mut buffers.terms, 0.0);
                    sums.entropy()
                }))
            }
            Measure::Divergence { method, q } => match &self.baselines[place] {
                Some((baseline, other)) => {
                    let other = self.shared[*other].as_ref().unwrap_or(&totals[*other]);
                    baseline.compare(&other.colors, &mut buffers.comparison)
                }
                None => buffers.compare(method, own, &totals[q]),
            },
            Measure::Rows | Measure::RowsOrOne => Some(own.rows as f64),
            Measure::ColoredRows => Some(own.colored as f64),
            Measure::Colors => Some(weights.len() as f64),
            Measure::Weight | Measure::WeightOfColors => {
                (!weights.is_empty()).then(|| sum(weights))
            }
        }
    }
}

impl Buffers {
    fn compare(
        &mut self,
        method: Divergence,
        p: &SelectionTotals,
        q: &SelectionTotals,
    ) -> Option<f64> {
        let baseline =
            self.baseline.get_or_insert_with(|| Baseline::new(SimdLevel::best(), method, Side::Q));
        baseline.set(&q.colors);
        baseline.compare(&p.colors, &mut self.comparison)
    }
}
