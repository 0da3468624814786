//! Partitions and grids of a table's index.
//!
//! The searches in `explore` need one structure that has all the rows, with none of the *pending
//! changes* that recent writes leave beside it. These methods get such an index from the table, and run
//! the search off the async runtime.

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::Result;

use super::IndexedTable;
use super::options::EntropyOptions;
use crate::explore::{self, Grid, PartitionSpec};
use crate::runtime::in_background;

impl IndexedTable {
    /// Splits an index's rows into buckets, as the SQL function `entropy_partition` does. The result
    /// has a row for each bucket, with the columns of that function. Dropping the future stops the
    /// search.
    ///
    /// # Errors
    /// If there is no such index, `spec` is out of range, or the search would take hours.
    pub async fn partition(
        &self,
        state: &dyn Session,
        index: &str,
        spec: PartitionSpec,
    ) -> Result<RecordBatch> {
        // A mistake in the request is reported before any time goes to a rebuild.
        spec.goal()?;
        let (definition, base) = self.merged(state, index).await?;
        let (failure, seed) = EntropyOptions::of(state.config_options()).failure_and_seed();
        in_background(move |cancel| {
            explore::partition(&base, &definition, &spec, failure, seed, cancel)
        })
        .await
    }

    /// A grid over an index's rows, with this many cells along each coordinate.
    pub(crate) async fn grid(
        &self,
        state: &dyn Session,
        index: &str,
        cells: Vec<usize>,
    ) -> Result<Grid> {
        let (definition, base) = self.merged(state, index).await?;
        in_background(move |_| Grid::new(base, &definition, &cells)).await
    }
}
