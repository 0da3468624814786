//! Partitions and grids of a table's index.
//!
//! The searches in `explore` need one structure that has all the rows, with none of the *pending
//! changes* that recent writes leave beside it. These methods get such an index from the table, and run
//! the search off the async runtime.

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::Result;
use futures::StreamExt;
use futures::stream::{self, BoxStream};

use super::IndexedTable;
use super::options::EntropyOptions;
use crate::explore::{self, Grid, PartitionSpec};
use crate::runtime::in_background;

impl IndexedTable {
    /// Splits an index's rows into buckets, as the SQL function `entropy_partition` does. The result
    /// has a row for each bucket, with the columns of that function. Dropping the future stops the
    /// search. An index in shards is first built as one, for this search alone.
    ///
    /// # Errors
    /// If there is no such index, `spec` is out of range, the search would take hours, or the rows of
    /// all shards do not fit in memory.
    pub async fn partition(
        &self,
        state: &dyn Session,
        index: &str,
        spec: PartitionSpec,
    ) -> Result<RecordBatch> {
        // A mistake in the request is reported before any time goes to a rebuild.
        spec.goal()?;
        let (definition, base) = match self.current_shards(state, index).await? {
            Some((definition, shards)) => {
                self.build_whole_index(state, &definition, shards).await?
            }
            None => self.merged(state, index).await?,
        };
        let (failure, seed) = EntropyOptions::of(state.config_options()).failure_and_seed();
        in_background(move |cancel| {
            explore::partition(&base, &definition, &spec, failure, seed, cancel)
        })
        .await
    }

    /// The rows of a grid over an index, with this many cells along each coordinate.
    pub(crate) async fn grid(
        &self,
        state: &dyn Session,
        index: &str,
        cells: Vec<usize>,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let batch_rows = state.config().batch_size();
        if let Some((definition, shards)) = self.current_shards(state, index).await? {
            let grid = self.sharded_grid(state, definition, shards, &cells).await?;
            let all = in_background(move |cancel| grid.all_cells(cancel)).await?;
            let starts = (0..all.num_rows()).step_by(batch_rows);
            let slice = move |start| Ok(all.slice(start, batch_rows.min(all.num_rows() - start)));
            return Ok(stream::iter(starts.map(slice)).boxed());
        }
        let (definition, base) = self.merged(state, index).await?;
        let grid = in_background(move |_| Grid::new(base, &definition, &cells)).await?;
        Ok(grid.batches(batch_rows).boxed())
    }
}
