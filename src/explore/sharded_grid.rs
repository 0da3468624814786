//! A grid over an index in shards: a row for each of its [cells](super::cells).
//!
//! No shard's ranks span the whole table. So the cells are cut from the extreme values of each
//! coordinate, and are then looked up by their bounds, as any other boxes are.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{Float64Type, Int64Type};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;

use super::buckets::{BucketMeasures, bucket_batch, bucket_schema};
use super::cells::GridCells;
use super::costs::expected_entropy;
use crate::columns::Axes;
use crate::lookup::Definition;
use crate::measure::{Diversity, Formula, Mass, Order};
use crate::query::Measure;
use crate::runtime::CancelToken;
use crate::storage::{RowLookups, Shards};

/// The most cells that are looked up in one job on shards.
const CELLS_PER_JOB: usize = 1 << 20;

/// A grid over an index in shards. It has the cells that one index of their rows would have.
pub(crate) struct ShardedGrid {
    definition: Arc<Definition>,
    shards: Arc<Shards>,
    options: Arc<ConfigOptions>,
    cells: GridCells,
}

impl ShardedGrid {
    /// A grid with this many `cells` along each coordinate. `options` are those of the session.
    ///
    /// For each coordinate, `values` must include its least and its greatest finite value, or all of
    /// its values if it is text.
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
        let queries = lookups.queries_for(&self.definition, Arc::clone(&self.shards));
        queries.add_statistic(&self.definition, statistic, sides)?;
        let answers = lookups.answer_one(&self.options, cancel)?;
        Ok(answers.as_primitive::<Float64Type>().iter().collect())
    }

    /// All the cells as one batch. They cannot be streamed, since a cell's expected entropy needs the
    /// weight of them all.
    pub(crate) fn all_cells(&self, cancel: &CancelToken) -> Result<RecordBatch> {
        let count = self.cells.len();
        let diversity = Diversity { formula: Formula::SHANNON, alpha: Order::SHANNON };
        let entropy = Measure::Diversity { diversity, tolerance: None };
        let mut rows: Vec<i64> = Vec::new();
        let mut entropies: Vec<Option<f64>> = Vec::new();
        let mut weights = Vec::new();
        for first in (0..count).step_by(CELLS_PER_JOB) {
            let cells = first..count.min(first + CELLS_PER_JOB);
            let mut lookups = RowLookups::new(cells.len());
            let queries = lookups.queries_for(&self.definition, Arc::clone(&self.shards));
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
        let total_weight = Mass::of(&weights);
        let expected = entropies.iter().zip(weights);
        let expected: Float64Array = expected
            .map(|(bits, weight)| bits.map(|bits| expected_entropy(bits, weight, total_weight)))
            .collect();
        let measures = BucketMeasures { rows: rows.into(), entropies: entropies.into(), expected };
        bucket_batch(&bucket_schema(&self.definition), 0, &self.cells.bounds(0..count)?, measures)
    }
}
