//! A grid over an index in memory: a row for each of its [cells](super::cells).
//!
//! This is the result of `entropy_grid`, and has nothing to do with the grid of prefix sums inside
//! an index.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::{Stream, StreamExt};

use super::buckets::{bucket_schema, measure_buckets};
use super::cells::GridCells;
use super::costs::IndexCosts;
use crate::lookup::{Definition, ValueIndex};
use crate::runtime::{CancelToken, in_background};

/// A grid over one index. Reading a cell takes a lookup of its entropy and a count of its rows.
pub(crate) struct Grid {
    index: Arc<ValueIndex>,
    schema: SchemaRef,
    cells: GridCells,
}

impl Grid {
    /// A grid with this many cells along each coordinate of an index.
    pub(crate) fn new(
        index: Arc<ValueIndex>,
        definition: &Definition,
        cells: &[usize],
    ) -> Result<Self> {
        let cells = GridCells::new(&index.axes, definition, cells)?;
        Ok(Self { index, schema: bucket_schema(definition), cells })
    }

    /// The cells in batches of `rows`. A batch is looked up only when it is read.
    pub(crate) fn batches(self, rows: usize) -> impl Stream<Item = Result<RecordBatch>> {
        let cells = self.cells.len();
        let grid = Arc::new(self);
        futures::stream::iter((0..cells).step_by(rows)).then(move |first| {
            let grid = Arc::clone(&grid);
            in_background(move |cancel| grid.batch(first..cells.min(first + rows), cancel))
        })
    }

    /// All the cells as one batch.
    pub(crate) fn all_cells(&self, cancel: &CancelToken) -> Result<RecordBatch> {
        self.batch(0..self.cells.len(), cancel)
    }

    /// Looks up some cells, and returns one row for each.
    fn batch(&self, cells: Range<usize>, cancel: &CancelToken) -> Result<RecordBatch> {
        let costs = IndexCosts::new(&self.index, self.cells.spans(), cancel);
        let bounds = self.cells.bounds(cells.clone())?;
        measure_buckets(&self.schema, &costs, cells.start, &bounds, &self.cells.regions(cells))
    }
}
