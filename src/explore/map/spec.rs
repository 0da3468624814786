//! What map to draw, as the user asks for it, and the drawing of it from an index.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};

use super::chart::Chart;
use super::measure::{LookUp, MapMeasure};
use crate::explore::{Grid, PartitionSpec, partition};
use crate::lookup::{Definition, UpdatableIndex};
use crate::measure::Statistic;
use crate::runtime::CancelToken;

/// More cells than this make a file that is too large for most viewers.
const MAX_CELLS: usize = 250_000;

/// The Rust form of the flags of `range-entropy map`, for [`EntropyIndex::map`](crate::EntropyIndex::map).
///
/// Nothing is checked until the map is drawn.
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
/// # use datafusion_range_entropy::{EntropyIndex, IndexSpec};
/// use datafusion_range_entropy::{MapSpec, PartitionSpec};
///
/// # let x: ArrayRef = Arc::new(Int32Array::from_iter_values(0..100));
/// # let rows = RecordBatch::try_from_iter([("x", x.clone()), ("species", x)])?;
/// # let index = EntropyIndex::build(IndexSpec::new("i", ["x"], ["species"]), &[rows])?;
/// let spec = MapSpec::default().with_measure("richness").with_buckets(PartitionSpec::new(4));
/// assert!(index.map(&spec)?.contains("Richness of species"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct MapSpec {
    pub(crate) measure: Option<String>,
    pub(crate) alpha: Option<f64>,
    pub(crate) cells: Vec<usize>,
    pub(crate) buckets: Option<PartitionSpec>,
    pub(crate) title: Option<String>,
}

/// A [`MapSpec`] that fits an index.
pub(crate) struct Map<'a> {
    spec: &'a MapSpec,
    definition: &'a Definition,
    pub(crate) measure: MapMeasure,
    /// The number of cells along each coordinate.
    pub(crate) cells: Vec<usize>,
}

impl MapSpec {
    /// Names what to show of each cell. The default is `entropy`. It may be any name that
    /// [`Measure::named`](crate::Measure::named) takes. The name of a [`Divergence`](crate::Divergence),
    /// or `divergence` for Jensen-Shannon, compares each cell with the whole map.
    pub fn with_measure(mut self, name: impl Into<String>) -> Self {
        self.measure = Some(name.into());
        self
    }

    /// Sets the order of an entropy or a Hill number. The default is 1.
    pub fn with_alpha(mut self, alpha: f64) -> Self {
        self.alpha = Some(alpha);
        self
    }

    /// Sets the number of cells along each coordinate, or one number for both. The default is 100 for a
    /// line, and 48 by 32 for a heat map.
    pub fn with_cells(mut self, cells: impl IntoIterator<Item = usize>) -> Self {
        self.cells = cells.into_iter().collect();
        self
    }

    /// Draws a partition on top.
    pub fn with_buckets(mut self, buckets: PartitionSpec) -> Self {
        self.buckets = Some(buckets);
        self
    }

    /// Sets the heading. The default says what is measured.
    pub fn with_title(mut self, title: impl Into<String>) -> Self {
        self.title = Some(title.into());
        self
    }

    /// Checks the request against an index, which need not have been built.
    pub(crate) fn for_index<'a>(&'a self, definition: &'a Definition) -> Result<Map<'a>> {
        let names = &definition.spec.coordinates;
        let cells = self.cells_along(names.len())?;
        for (name, data_type) in names.iter().zip(&definition.coordinate_types) {
            if data_type.is_string() || *data_type == DataType::Boolean {
                return plan_err!(
                    "coordinate \"{name}\" is {}, but the axis of a map must be a number, a date or a time: \
                     choose another coordinate, or make this one the color",
                    if data_type.is_string() { "text" } else { "Boolean" }
                );
            }
        }
        self.buckets.as_ref().map(PartitionSpec::goal).transpose()?;
        let measure = MapMeasure::named(self.measure.as_deref().unwrap_or("entropy"), self.alpha)?;
        Ok(Map { spec: self, definition, measure, cells })
    }

    fn cells_along(&self, coordinates: usize) -> Result<Vec<usize>> {
        let cells = match (coordinates, &self.cells[..]) {
            (3.., _) => {
                return plan_err!("there are {coordinates} coordinates: a map takes one or two");
            }
            (1, []) => vec![100],
            (_, []) => vec![48, 32],
            (_, &[each]) => vec![each; coordinates],
            (2, [_, _]) => self.cells.clone(),
            _ => {
                return plan_err!(
                    "cells has more numbers than there are coordinates: give one for each"
                );
            }
        };
        if !(1..=MAX_CELLS).contains(&cells.iter().copied().fold(1, usize::saturating_mul)) {
            return plan_err!(
                "a map has 1 to {MAX_CELLS} cells in all: change the number of cells"
            );
        }
        Ok(cells)
    }
}

impl Map<'_> {
    /// The map as SVG, or `None` if no row has finite coordinates and a color. `index` has no pending
    /// changes. `failure` and `seed` are as for a [`partition`].
    pub(crate) fn draw(
        &self,
        index: &UpdatableIndex,
        failure: f64,
        seed: u64,
        cancel: &CancelToken,
    ) -> Result<Option<String>> {
        let base = index.base();
        let cells = Grid::new(Arc::clone(base), self.definition, &self.cells)?.all_cells(cancel)?;
        let search = |spec| partition(base, self.definition, spec, failure, seed, cancel);
        let buckets = self.spec.buckets.as_ref().map(search).transpose()?;
        self.draw_boxes(&cells, buckets.as_ref(), &|statistic, sides| match statistic {
            Statistic::Diversity(diversity) => {
                index.diversities(diversity, None, &sides[0], cancel)
            }
            Statistic::Divergence(method) => {
                index.divergences(method, [&sides[0], &sides[1]], cancel)
            }
        })
    }

    /// As [`Self::draw`], for an index in shards. `buckets` has the rows of the partition, if the map
    /// asks for one.
    #[cfg(feature = "cli")]
    pub(crate) fn draw_from_shards(
        &self,
        grid: &crate::explore::ShardedGrid,
        buckets: Option<&RecordBatch>,
        cancel: &CancelToken,
    ) -> Result<Option<String>> {
        self.draw_boxes(&grid.all_cells(cancel)?, buckets, &|statistic, sides| {
            grid.look_up(statistic, sides, cancel)
        })
    }

    /// Draws some rows of a grid, and of a partition on top.
    fn draw_boxes(
        &self,
        cells: &RecordBatch,
        buckets: Option<&RecordBatch>,
        look_up: LookUp,
    ) -> Result<Option<String>> {
        let Self { spec, definition, measure, .. } = *self;
        if cells["entropy"].null_count() == cells.num_rows() {
            return Ok(None);
        }
        let grid = measure.of_boxes(cells, look_up)?;
        let buckets = buckets.map(|buckets| measure.of_boxes(buckets, look_up));
        let columns = &definition.spec;
        let own_title = || measure.title(&columns.color, columns.weight.as_deref());
        let title = spec.title.clone().unwrap_or_else(own_title);
        let chart = Chart::new(&columns.coordinates, measure, &grid)?;
        Ok(Some(format!("{}\n", chart.draw(&title, &grid, buckets.transpose()?.as_ref())?)))
    }
}
