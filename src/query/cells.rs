//! The cells of a selection: boxes within which every test and key of a query is constant.
//!
//! A cell is one run of each coordinate. One value from each of its runs makes a row that stands for all
//! of the cell's rows, and the query's own expressions are evaluated on that row.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::arrow::compute::{filter_record_batch, take};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::axis_runs::{AxisQuery, AxisRuns};
use super::cost::TimeBudget;
use super::decline::Decline;
use super::evaluator::Evaluator;
use super::exprs::table_columns;
use super::grouping::KeyNumbers;
use super::index_query::IndexQuery;
use super::selection::Selection;
use crate::index::{MAX_COORDINATES, Region};
use crate::lookup::UpdatableIndex;

/// The key number of a cell that fails a test, and so belongs to no group.
const LEFT_OUT: u32 = u32::MAX;

/// The cells of one selection, each with the number of its key. It takes 4 bytes for each cell.
#[derive(Debug)]
pub(super) struct Cells {
    /// The box that holds all the cells, in the ranks of each part of the index.
    pub(super) bounding_box: Vec<Region>,
    axes: Vec<AxisRuns>,
    /// The number of each cell's key, or [`LEFT_OUT`]. The last coordinate changes fastest.
    keys: Vec<u32>,
}

impl Cells {
    /// Finds the cells of a selection, and numbers their keys in `numbers`. The query is declined
    /// if there are more cells than the `budget` has time for.
    pub(super) fn new(
        query: &IndexQuery,
        selection: &Selection,
        index: &UpdatableIndex,
        numbers: &mut KeyNumbers,
        budget: &TimeBudget,
    ) -> Result<Self, Decline> {
        let definition = &selection.index;
        let parts = index.parts();
        let mut bounding_box = vec![Region::default(); parts.len()];
        if !selection.within.impossible {
            for (region, axes) in bounding_box.iter_mut().zip(&parts) {
                *region = axes.region(&definition.coordinates, &selection.within.conditions)?;
            }
        }
        let columns_of = |test: &Expr| table_columns(test, &definition.schema);
        let (own_tests, shared_tests): (Vec<_>, Vec<_>) =
            selection.coordinate_tests.iter().partition(|test| columns_of(test).len() == 1);
        let keys = query.coordinate_keys();
        let shared = [&shared_tests[..], &keys].concat();

        let mut axes = Vec::new();
        let mut cells = 1_usize;
        for (axis, &position) in definition.coordinates.iter().enumerate() {
            let spans = parts.iter().zip(&bounding_box).map(|(&axes, region)| (axes, region[axis]));
            let tests = own_tests.iter().copied().filter(|test| columns_of(test) == [position]);
            let runs = AxisRuns::new(&AxisQuery {
                definition,
                axis,
                parts: spans.collect(),
                own_tests: tests.collect(),
                shared: &shared,
                options: &query.options,
                most_runs: budget.most_runs(),
            })?;
            cells = cells.saturating_mul(runs.len());
            if cells > budget.most_cells() {
                return Err(Decline::Slower);
            }
            axes.push(runs);
        }
        let mut cells = Self { bounding_box, axes, keys: vec![0; cells] };
        if !shared.is_empty() && !cells.keys.is_empty() {
            cells.evaluate(query, selection, &shared_tests, numbers)?;
        }
        Ok(cells)
    }

    /// Sets the key of each cell, or leaves the cell out if it fails one of `tests`.
    fn evaluate(
        &mut self,
        query: &IndexQuery,
        selection: &Selection,
        tests: &[&Expr],
        numbers: &mut KeyNumbers,
    ) -> Result<()> {
        let cells = self.keys.len();
        let mut positions = Vec::new();
        let mut columns = Vec::new();
        // A cell's run of a coordinate moves on once in every `stride` cells.
        let mut stride = cells;
        for (runs, &position) in self.axes.iter().zip(&selection.index.coordinates) {
            stride /= runs.len();
            if let Some(values) = &runs.values {
                let places = (0..cells).map(|cell| (cell / stride % runs.len()) as u32);
                columns.push(take(values, &UInt32Array::from_iter_values(places), None)?);
                positions.push(position);
            }
        }
        let evaluator = Evaluator::new(&selection.index.schema, &positions, &query.options)?;
        let rows = evaluator.batch(&columns, cells)?;
        let passes = evaluator.passes(tests, &rows)?;
        let rows = filter_record_batch(&rows, &passes)?;
        let keys = query.coordinate_keys().into_iter().map(|key| evaluator.evaluate(key, &rows));
        let keys = numbers.number(&keys.collect::<Result<Vec<Arc<_>>>>()?, rows.num_rows())?;
        self.keys.fill(LEFT_OUT);
        for (cell, key) in passes.values().set_indices().zip(keys) {
            self.keys[cell] = key;
        }
        Ok(())
    }

    /// Calls `visit` for each cell that passes the tests and touches the box `within`. It gets the
    /// number of the cell's key, and the piece of the box that lies in the cell.
    ///
    /// A box is one region for each part of the index. `piece` is a buffer of that length.
    #[inline]
    pub(super) fn for_each_within(
        &self,
        within: &[Region],
        piece: &mut [Region],
        mut visit: impl FnMut(u32, &[Region]),
    ) {
        let mut touched = [const { 0..1 }; MAX_COORDINATES];
        for (axis, runs) in touched.iter_mut().enumerate().take(self.axes.len()) {
            *runs = self.runs_within(axis, within);
        }
        if touched.iter().any(Range::is_empty) {
            return;
        }
        let mut at = touched.clone().map(|runs| runs.start);
        loop {
            let cell =
                self.axes.iter().zip(at).fold(0, |cell, (runs, run)| cell * runs.len() + run);
            if self.keys[cell] != LEFT_OUT {
                let mut has_rows = false;
                for (part, (piece, within)) in piece.iter_mut().zip(within).enumerate() {
                    for (axis, runs) in self.axes.iter().enumerate() {
                        piece[axis] = runs.spans[part][at[axis]].intersect(within[axis]);
                    }
                    has_rows |= piece[..self.axes.len()].iter().all(|span| !span.is_empty());
                }
                if has_rows {
                    visit(self.keys[cell], piece);
                }
            }
            // The runs are counted through like the digits of a number.
            let Some(axis) = (0..self.axes.len()).rfind(|&axis| at[axis] + 1 < touched[axis].end)
            else {
                return;
            };
            at[axis] += 1;
            for later in axis + 1..self.axes.len() {
                at[later] = touched[later].start;
            }
        }
    }

    /// The runs of one coordinate from the first to the last that a box touches in any part.
    fn runs_within(&self, axis: usize, within: &[Region]) -> Range<usize> {
        let mut first = usize::MAX;
        let mut end = 0;
        for (spans, region) in self.axes[axis].spans.iter().zip(within) {
            let span = region[axis];
            if !span.is_empty() {
                first = first.min(spans.partition_point(|run| run.end <= span.start));
                end = end.max(spans.partition_point(|run| run.start < span.end));
            }
        }
        first..end
    }
}
