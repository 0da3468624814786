//! Answers whole arrays of boxes, on all cores.
//!
//! Boxes are given as [`Axes::regions`](crate::columns::Axes::regions) takes them: for each coordinate,
//! an array of lower bounds and one of upper bounds.

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::common::Result;
use rayon::prelude::*;

use super::updatable::UpdatableIndex;
use crate::estimate::Guarantee;
use crate::index::{BoxGroups, ComparedGroups, Query};
use crate::measure::{Divergence, Diversity};
use crate::simd::SimdLevel;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_BOXES_PER_THREAD: usize = 8;

impl UpdatableIndex {
    /// A measure of each box. It is exact unless there is a `guarantee`.
    pub(crate) fn diversities(
        &self,
        diversity: Diversity,
        guarantee: Option<Guarantee>,
        bounds: &[[ArrayRef; 2]],
    ) -> Result<Float64Array> {
        let boxes = bounds[0][0].len();
        let per_thread = boxes.div_ceil(rayon::current_num_threads()).max(MIN_BOXES_PER_THREAD);
        let answer_share = |share: usize| {
            let start = share * per_thread;
            let count = per_thread.min(boxes - start);
            let slice = |side: &ArrayRef| side.slice(start, count);
            let bounds: Vec<_> = bounds.iter().map(|sides| sides.each_ref().map(slice)).collect();
            let located = self.locate(|axes| axes.regions(&bounds))?;
            let of_order = |&order| {
                self.base().ranks.answer(SimdLevel::best(), &Query { order, guarantee }, &located)
            };
            let by_order: Vec<_> = diversity.orders().iter().map(of_order).collect();
            let of_box =
                |at: usize| diversity.of_entropies(by_order.iter().map(|answers| answers[at].bits));
            Ok((0..count).map(of_box).collect::<Vec<_>>())
        };
        let shares = (0..boxes.div_ceil(per_thread)).into_par_iter().map(answer_share);
        Ok(shares.collect::<Result<Vec<_>>>()?.concat().into())
    }

    /// The divergence of each box of side P from the box at the same place of side Q. A side that has
    /// only one box is compared with all those of the other.
    pub(crate) fn divergences(
        &self,
        method: Divergence,
        sides: [&[[ArrayRef; 2]]; 2],
    ) -> Result<Float64Array> {
        let pairs = match sides.map(|bounds| bounds[0][0].len()) {
            [1, boxes] | [boxes, _] => boxes,
        };
        let locate = |bounds| {
            let boxes = self.locate(|axes| {
                let regions = axes.regions(bounds)?;
                Ok(if let [only] = regions[..] { vec![only; pairs] } else { regions })
            });
            boxes.map(BoxGroups::of_single_boxes)
        };
        let groups = [locate(sides[0])?, locate(sides[1])?];
        let sides = groups.each_ref().map(ComparedGroups::of_all_colors);
        Ok(self.base().ranks.divergences(SimdLevel::best(), method, sides, &|| {}).values.into())
    }
}
