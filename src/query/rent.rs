//! What a query loses to unmerged changes and undeclared orders, which a build would spare it.
//!
//! An index keeps count of that lost time, its *rent*, and builds once it is worth it: see
//! `lookup/rent.rs`. A query pays before it is answered, so a large query sets off the build and is
//! then the first to gain by it.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;

use super::boxes::InputBoxes;
use super::colors::ColorFilter;
use super::index_query::{IndexQuery, Measure};
use super::lookup::Lookup;
use super::measure::reads_totals_of_one_box;
use super::places::find_in_batches;
use crate::lookup::{BoxSample, UpdatableIndex};
use crate::measure::Order;
use crate::runtime::CancelToken;

/// Picks a few of the boxes of some batches of input rows. If those rows are themselves a sample,
/// `times` is how many input rows each of them stands for. Otherwise it is 1.
pub(super) fn sample_of<'a>(
    batches: &[InputBoxes],
    index: &'a UpdatableIndex,
    times: f64,
) -> BoxSample<'a> {
    let count: usize = batches.iter().map(|boxes| boxes.origins.len()).sum();
    let places = BoxSample::places(count);
    let regions_of = |place: usize| {
        let (boxes, at) = find_in_batches(batches, |boxes| boxes.origins.len(), place)?;
        Some(boxes.get(at))
    };
    let chosen: Vec<_> = places.iter().filter_map(|&place| regions_of(place)).collect();
    let of_part = |part: usize| chosen.iter().map(|regions| regions[part]).collect();
    BoxSample {
        boxes: index.batch((0..index.parts().len()).map(of_part).collect()),
        times: times * count as f64 / places.len().max(1) as f64,
    }
}

/// Whether the boxes of the selection at place `at` are measured from their colors' totals, and not by
/// plain lookups.
pub(super) fn reads_totals(
    query: &IndexQuery,
    at: usize,
    batches: &[InputBoxes],
    filter: &ColorFilter,
) -> bool {
    let measures: Vec<_> = query.measures_of(at).into_iter().map(|(_, measure)| measure).collect();
    // Boxes of one origin are in one group. The first batch is taken as typical, and the selection
    // as one of unions if its origins have two or more boxes each on average.
    let mut groups = batches.first().map_or_else(Vec::new, |boxes| boxes.origins.clone());
    let count = groups.len();
    groups.sort_unstable();
    groups.dedup();
    let has_unions = 2 * groups.len() <= count;
    let only_counts = measures.iter().all(|measure| measure.counts_rows());
    let adds_up_boxes = has_unions || query.is_in_shards();
    query.is_by_color()
        || reads_totals_of_one_box(filter, &measures)
        || adds_up_boxes && !only_counts
}

/// The orders at which a selection is looked up, and for which its index lacks a table.
pub(super) fn slow_orders(query: &IndexQuery, at: usize, index: &UpdatableIndex) -> Vec<Order> {
    let mut orders = Vec::new();
    for (_, measure) in query.measures_of(at) {
        let needed =
            if matches!(measure, Measure::Colors) { &[Order::HARTLEY] } else { measure.orders() };
        orders.extend(needed.iter().filter(|&&order| index.lacks_table(order)));
    }
    orders
}

impl Lookup<'_> {
    /// Pays what answering for `input` would lose to the changes of each index.
    pub(crate) fn pay_for_changes(&self, input: &[RecordBatch]) -> Result<()> {
        if !self.indexes.iter().any(UpdatableIndex::has_changes) {
            return Ok(());
        }
        let count = input.iter().map(RecordBatch::num_rows).sum();
        let row_at = |place: usize| {
            let (rows, at) = find_in_batches(input, RecordBatch::num_rows, place)?;
            Some(rows.slice(at, 1))
        };
        let rows: Vec<_> = BoxSample::places(count).into_iter().filter_map(row_at).collect();
        let times = count as f64 / rows.len().max(1) as f64;
        let located = self.locate(&rows, &CancelToken::default())?;
        for (batches, index) in located.iter().zip(self.indexes) {
            index.pay_for_changes(index.change_rent(&sample_of(batches, index, times)));
        }
        Ok(())
    }

    /// Pays for the undeclared orders of the boxes that each selection has, which may build their tables.
    pub(super) fn prepare_orders(&self, located: &[Vec<InputBoxes>], cancel: &CancelToken) {
        for (at, (batches, index)) in located.iter().zip(self.indexes).enumerate() {
            let orders = slow_orders(self.query, at, index);
            if !orders.is_empty()
                && !reads_totals(self.query, at, batches, &self.prepared.filters[at])
            {
                let sample = sample_of(batches, index, 1.0);
                orders.iter().for_each(|&order| index.prepare_order(order, &sample, cancel));
            }
        }
    }
}
