//! Answers whole batches of boxes, on all cores.

use std::ops::Range;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use rayon::prelude::*;

use super::rent::BoxSample;
use super::updatable::UpdatableIndex;
use crate::columns::Axes;
use crate::estimate::Guarantee;
use crate::index::{BoxGroups, ComparedGroups, Query, Region, RegionBatch};
use crate::measure::{Divergence, Diversity};
use crate::runtime::CancelToken;
use crate::simd::SimdLevel;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_CHUNK_BOXES: usize = 8;
/// A chunk with more boxes than this gains no more from the cache, and delays a cancellation.
const MAX_CHUNK_BOXES: usize = 8192;

/// Some boxes, in the columns' own values.
pub(crate) trait BoxBatch: Sync {
    fn count(&self) -> usize;

    /// The regions of the boxes at some places, in the ranks of `axes`.
    fn regions(&self, axes: &Axes, boxes: Range<usize>) -> Result<Vec<Region>>;
}

/// Boxes as [`Axes::regions`] takes them: for each coordinate, an array of lower bounds and one of upper
/// bounds.
impl BoxBatch for Vec<[ArrayRef; 2]> {
    fn count(&self) -> usize {
        self[0][0].len()
    }

    fn regions(&self, axes: &Axes, boxes: Range<usize>) -> Result<Vec<Region>> {
        let slice = |side: &ArrayRef| side.slice(boxes.start, boxes.len());
        axes.regions(&self.iter().map(|sides| sides.each_ref().map(slice)).collect::<Vec<_>>())
    }
}

/// The weight of one color in one box.
#[derive(Clone, Copy)]
pub(crate) struct ColorTotal {
    /// The place of the box in its batch.
    pub(crate) place: usize,
    /// The color's number, which is its place in [`UpdatableIndex::color_values`].
    pub(crate) color: u32,
    pub(crate) weight: f64,
}

impl UpdatableIndex {
    /// Adds the time that a batch would lose to unmerged changes to their [rent](super::rent), and
    /// returns whether the caller should merge them before it looks the batch up.
    pub(crate) fn is_merge_due_for(&self, boxes: &impl BoxBatch) -> Result<bool> {
        if self.has_changes() {
            self.pay_for_changes(self.change_rent(&self.sample(boxes)?));
        }
        Ok(self.is_merge_due())
    }

    /// Locates a few boxes of a batch, from which the rent of the whole batch is estimated.
    fn sample(&self, boxes: &impl BoxBatch) -> Result<BoxSample<'_>> {
        let places = BoxSample::places(boxes.count());
        let times = boxes.count() as f64 / places.len().max(1) as f64;
        let located = self.locate(|axes| {
            if places.len() == boxes.count() {
                return boxes.regions(axes, 0..places.len());
            }
            let regions = places.iter().map(|&at| boxes.regions(axes, at..at + 1));
            Ok(regions.collect::<Result<Vec<_>>>()?.concat())
        });
        Ok(BoxSample { boxes: located?, times })
    }

    /// A measure of each box. It is exact unless there is a `guarantee`.
    pub(crate) fn diversities(
        &self,
        diversity: Diversity,
        guarantee: Option<Guarantee>,
        boxes: &impl BoxBatch,
        cancel: &CancelToken,
    ) -> Result<Vec<Option<f64>>> {
        for &order in diversity.orders().iter().filter(|&&order| self.lacks_table(order)) {
            self.prepare_order(order, &self.sample(boxes)?, cancel);
        }
        self.answer_in_chunks(boxes, cancel, |_, located| {
            let of_order = |&order| {
                self.base().ranks.answer(SimdLevel::best(), &Query { order, guarantee }, &located)
            };
            let by_order: Vec<_> = diversity.orders().iter().map(of_order).collect();
            let of_box =
                |at: usize| diversity.of_entropies(by_order.iter().map(|answers| answers[at].bits));
            (0..located.regions.len()).map(of_box).collect()
        })
    }

    /// The colors of each box in turn, each box's from the heaviest down.
    pub(crate) fn color_totals(
        &self,
        boxes: &impl BoxBatch,
        cancel: &CancelToken,
    ) -> Result<Vec<ColorTotal>> {
        self.answer_in_chunks(boxes, cancel, |first, located| {
            let mut all = Vec::new();
            let groups = BoxGroups::of_single_boxes(located);
            self.base().ranks.totals(SimdLevel::best(), &groups, |totals| {
                let place = first + totals.group;
                let in_box = totals.colors.iter().zip(&*totals.weights);
                all.extend(in_box.map(|(&color, &weight)| ColorTotal { place, color, weight }));
            });
            all.sort_by(|a, b| a.place.cmp(&b.place).then(b.weight.total_cmp(&a.weight)));
            all
        })
    }

    /// Cuts a batch into chunks, answers them on all cores, and joins the results in order.
    /// `answer` gets the place of a chunk's first box, and the chunk's regions. A small batch stays
    /// on this thread, and does not touch rayon's pool.
    fn answer_in_chunks<T: Clone + Send>(
        &self,
        boxes: &impl BoxBatch,
        cancel: &CancelToken,
        answer: impl Fn(usize, RegionBatch) -> Vec<T> + Sync,
    ) -> Result<Vec<T>> {
        let count = boxes.count();
        let answer_chunk = |chunk: Range<usize>| {
            cancel.check();
            Ok(answer(chunk.start, self.locate(|axes| boxes.regions(axes, chunk.clone()))?))
        };
        if count <= MIN_CHUNK_BOXES {
            return answer_chunk(0..count);
        }
        let share = count.div_ceil(rayon::current_num_threads());
        let step = share.clamp(MIN_CHUNK_BOXES, MAX_CHUNK_BOXES);
        let starts = (0..count).into_par_iter().step_by(step).with_max_len(1);
        let answers = starts.map(|start| answer_chunk(start..count.min(start + step)));
        Ok(answers.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The divergence of each box of side P from the box at the same place of side Q. A side that has
    /// only one box is compared with all those of the other.
    pub(crate) fn divergences<B: BoxBatch>(
        &self,
        method: Divergence,
        sides: [&B; 2],
        cancel: &CancelToken,
    ) -> Result<Vec<Option<f64>>> {
        let ([1, pairs] | [pairs, _]) = sides.map(B::count);
        let locate = |boxes: &B| {
            let located = self.locate(|axes| {
                let regions = boxes.regions(axes, 0..boxes.count())?;
                Ok(if let [only] = regions[..] { vec![only; pairs] } else { regions })
            });
            located.map(BoxGroups::of_single_boxes)
        };
        let groups = [locate(sides[0])?, locate(sides[1])?];
        let sides = groups.each_ref().map(ComparedGroups::of_all_colors);
        let ranks = &self.base().ranks;
        Ok(ranks.divergences(SimdLevel::best(), method, sides, &|| cancel.check()).values)
    }
}
