//! Changes to a table in memory, which are staged and then made in one step.
//!
//! `MemTable`'s own `DELETE` and `UPDATE` run while they are planned, and can stop halfway, so they are
//! not used on an indexed table. A [`StagedChange`] works out the table's new batches and leaves the
//! table as it is. Once the new indexes are ready too, [`StagedChange::commit`] swaps the batches in.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use crate::columns::remove_rows;
use crate::storage::{SourceVersion, batches_of};

/// The batches of a table in memory, partition by partition.
type Partitions = Vec<Vec<RecordBatch>>;

/// A change that has been worked out but not made.
pub(super) struct StagedChange<'a> {
    table: &'a MemTable,
    /// The table as it was when the change was worked out.
    before: Partitions,
    /// The table without the removed rows. It is `None` if the change removes nothing.
    kept: Option<Partitions>,
    /// The rows that the change removes. A row that was asked for and is not in the table is left out.
    pub(super) removed: Vec<RecordBatch>,
    pub(super) added: Vec<RecordBatch>,
}

/// The error for a `MemTable` that other code changed directly while a write was staged.
pub(super) fn changed_meanwhile() -> DataFusionError {
    exec_datafusion_err!(
        "the table was changed from outside during the statement, which changed nothing: run it again"
    )
}

impl<'a> StagedChange<'a> {
    /// Each row of `removed` takes away one row that equals it in every column, if there is one.
    pub(super) async fn new(
        table: &'a MemTable,
        removed: &[RecordBatch],
        added: Vec<RecordBatch>,
    ) -> Result<Self> {
        let mut staged =
            Self { table, before: batches_of(table).await, kept: None, removed: Vec::new(), added };
        if removed.iter().any(|rows| rows.num_rows() > 0) {
            let kept = staged.kept.insert(staged.before.clone());
            staged.removed = remove_rows(&table.schema(), kept, removed)?;
        }
        Ok(staged)
    }

    /// A copy of the table as it will be.
    pub(super) fn preview(&self) -> Result<Arc<dyn TableProvider>> {
        let mut all = self.kept.as_ref().unwrap_or(&self.before).clone();
        all.push(self.added.clone());
        Ok(Arc::new(MemTable::try_new(self.table.schema(), all)?))
    }

    /// Changes the table, and calls `install_indexes` with its new version. Nothing is awaited between the two, so
    /// a cancelled write cannot do one without the other. It fails if the table has changed since the
    /// staging.
    pub(super) async fn commit(self, install_indexes: impl FnOnce(SourceVersion)) -> Result<()> {
        let mut partitions = Vec::new();
        for partition in &self.table.batches {
            partitions.push(partition.write().await);
        }
        if !SourceVersion::of_batches(self.before.iter().flatten())
            .matches_batches(partitions.iter().flat_map(|batches| batches.iter()))
        {
            return Err(changed_meanwhile());
        }
        for (partition, kept) in partitions.iter_mut().zip(self.kept.into_iter().flatten()) {
            **partition = kept;
        }
        for rows in self.added {
            // The new rows may break any order that the table was declared to have.
            self.table.sort_order.lock().clear();
            if let Some(shortest) = partitions.iter_mut().min_by_key(|partition| partition.len()) {
                shortest.push(rows);
            }
        }
        install_indexes(SourceVersion::of_batches(
            partitions.iter().flat_map(|batches| batches.iter()),
        ));
        Ok(())
    }
}
