//! A grid over an index, whole or in shards: a row for each of its [cells](super::cells).
//!
//! This is the result of `entropy_grid`, and has nothing to do with the grid of prefix sums inside
//! an index.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{Float64Type, Int64Type, SchemaRef};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use futures::{Stream, StreamExt};

use super::buckets::{BucketMeasures, bucket_batch, bucket_rows, bucket_schema};
use super::cells::GridCells;
use super::costs::{IndexCosts, expected_entropy};
use crate::columns::Axes;
use crate::lookup::{Definition, ValueIndex};
use crate::measure::{Diversity, Formula, Mass, Order};
use crate::query::Measure;
use crate::runtime::{CancelToken, in_background};
use crate::storage::{RowLookups, Shards};

/// The most cells in one job on shards.
const JOB_CELLS: usize = 1 << 20;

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
        bucket_rows(&self.schema, &costs, cells.start, &bounds, &self.cells.regions(cells))
    }
}

/// A grid over an index in shards. It has the cells that one index of their rows would have.
pub(crate) struct ShardedGrid {
    definition: Arc<Definition>,
    shards: Arc<Shards>,
    options: Arc<ConfigOptions>,
    cells: GridCells,
}

impl ShardedGrid {
    /// For each coordinate, `values` has at least its least and its greatest finite value, or all of its values if
    /// it is text. `options` are those of the session.
    pub(crate) fn new(
        definition: Arc<Definition>,
        shards: Arc<Shards>,
        values: &[ArrayRef],
        cells: &[usize],
        options: Arc<ConfigOptions>,
    ) -> Result<Self> {
        let cells = GridCells::new(&Axes::of_extremes(values)?, &definition, cells)?;
        Ok(Self { definition, shards, options, cells })
    }

    /// A statistic of each of some boxes in the same shards. `sides` has one set of boxes, or two for a divergence.
    #[cfg(feature = "cli")]
    pub(super) fn look_up(
        &self,
        statistic: crate::measure::Statistic,
        sides: &[Vec<[ArrayRef; 2]>],
        cancel: &CancelToken,
    ) -> Result<Vec<Option<f64>>> {
        let mut lookups = RowLookups::new(sides[0][0][0].len());
        let queries = lookups.asking(&self.definition, Arc::clone(&self.shards));
        queries.add_statistic(&self.definition, statistic, sides)?;
        Ok(lookups
            .answer_one(&self.options, cancel)?
            .as_primitive::<Float64Type>()
            .iter()
            .collect())
    }

    /// All the cells as one batch. None can be given earlier, since each needs the weight of them all.
    pub(crate) fn all_cells(&self, cancel: &CancelToken) -> Result<RecordBatch> {
        let count = self.cells.len();
        let diversity = Diversity { formula: Formula::SHANNON, alpha: Order::SHANNON };
        let entropy = Measure::Diversity { diversity, tolerance: None };
        let mut rows: Vec<i64> = Vec::new();
        let mut entropies: Vec<Option<f64>> = Vec::new();
        let mut weights = Vec::new();
        for first in (0..count).step_by(JOB_CELLS) {
            let cells = first..count.min(first + JOB_CELLS);
            let mut lookups = RowLookups::new(cells.len());
            let queries = lookups.asking(&self.definition, Arc::clone(&self.shards));
            let bounds = self.cells.bounds(cells)?;
            for measure in [Measure::Rows, entropy, Measure::WeightOfColors] {
                queries.add_measure(&self.definition, measure, bounds.as_chunks().0)?;
            }
            let (columns, _) = lookups.answer(&self.options, cancel)?;
            rows.extend(columns[0].as_primitive::<Int64Type>().values());
            entropies.extend(columns[1].as_primitive::<Float64Type>());
            weights.extend(
                columns[2].as_primitive::<Float64Type>().iter().map(Option::unwrap_or_default),
            );
        }
        let whole = Mass::of(&weights);
        let expected = entropies.iter().zip(weights);
        let expected: Float64Array = expected
            .map(|(bits, weight)| bits.map(|bits| expected_entropy(bits, weight, whole)))
            .collect();
        let measures = BucketMeasures { rows: rows.into(), entropies: entropies.into(), expected };
        bucket_batch(&bucket_schema(&self.definition), 0, &self.cells.bounds(0..count)?, measures)
    }
}
