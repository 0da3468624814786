//! Grids, partitions and maps of an index.
//!
//! Each needs all the rows in one structure. So the first of them after a change rebuilds the index.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;

use super::EntropyIndex;
use super::error::{Error, Result};
use crate::explore::{self, Grid, PartitionSpec, check_cells};
use crate::table::EntropyOptions;

impl EntropyIndex {
    /// The entropy of each cell of a grid that has this many cells along each coordinate. The columns are
    /// those of the SQL function `entropy_grid`.
    ///
    /// # Errors
    /// If there is not one number for each coordinate, or they make no cell or over 10 million.
    pub fn grid(&self, cells: &[usize]) -> Result<RecordBatch> {
        let coordinates = self.coordinates();
        if cells.len() != coordinates.len() {
            return Err(Error::invalid(format!(
                "a grid takes a number of cells for each coordinate: give {}, for {}",
                coordinates.len(),
                coordinates.join(" and ")
            )));
        }
        check_cells(&self.definition, cells)?;
        let grid = Grid::new(Arc::clone(self.merged()?.base()), &self.definition, cells)?;
        self.monitor.run(|cancel| Ok(grid.all_cells(cancel)?))
    }

    /// Splits the rows into buckets. The columns are those of the SQL function `entropy_partition`.
    ///
    /// # Errors
    /// If `spec` is out of range, or the search would take hours.
    pub fn partition(&self, spec: &PartitionSpec) -> Result<RecordBatch> {
        spec.goal()?;
        let index = self.merged()?;
        let base = index.base();
        let (failure, seed) = EntropyOptions::DEFAULT.failure_and_seed();
        self.monitor.run(|cancel| {
            Ok(explore::partition(base, &self.definition, spec, failure, seed, cancel)?)
        })
    }

    /// A picture of an index of one or two coordinates, as SVG: a line chart, or a heat map. It takes the
    /// feature `map`.
    ///
    /// # Errors
    /// If `spec` does not fit the index, or no row has finite coordinates and a color.
    #[cfg(feature = "map")]
    pub fn map(&self, spec: &explore::MapSpec) -> Result<String> {
        let map = spec.for_index(&self.definition)?;
        let index = self.merged()?;
        let (failure, seed) = EntropyOptions::DEFAULT.failure_and_seed();
        let svg = self.monitor.run(|cancel| Ok(map.draw(&index, failure, seed, cancel)?))?;
        svg.ok_or_else(|| {
            Error::invalid("no row has finite coordinates and a color, so there is nothing to draw")
        })
    }
}
