//! Writes to a table in memory, which change its rows and its indexes together or not at all.
//!
//! Each write is first [staged](super::staged). The indexes take in its rows as pending changes, or are
//! rebuilt from a preview of the table. Only then are the new rows and the new indexes swapped in.

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::collect;

use super::rebuild_outdated;
use super::staged::{StagedChange, changed_meanwhile};
use crate::lookup::check_weights;
use crate::storage::SourceVersion;
use crate::table::{IndexState, IndexedTable, TableIndex};

fn row_count(batches: &[RecordBatch]) -> u64 {
    batches.iter().map(|batch| batch.num_rows() as u64).sum()
}

impl IndexedTable {
    /// Adds `rows` to `table`, which is the source, and returns how many they are.
    pub(super) async fn append_in_memory(
        &self,
        state: &SessionState,
        table: &MemTable,
        rows: Vec<RecordBatch>,
    ) -> Result<u64> {
        let _writer = self.lock_writer().await;
        let added = row_count(&rows);
        let staged = StagedChange::new(table, &[], rows).await?;
        self.commit(state, staged).await?;
        Ok(added)
    }

    /// Removes one equal row from `table` for each of `rows`, and returns how many were found.
    pub(super) async fn remove_in_memory(
        &self,
        state: &SessionState,
        table: &MemTable,
        rows: Vec<RecordBatch>,
    ) -> Result<u64> {
        let _writer = self.lock_writer().await;
        let staged = StagedChange::new(table, &rows, Vec::new()).await?;
        let removed = row_count(&staged.removed);
        self.commit(state, staged).await?;
        Ok(removed)
    }

    /// Makes a [`Write::EditInMemory`](super::Write::EditInMemory), and returns how many rows it
    /// touched. The query runs under the writer's lock, so that no other write comes between it and the
    /// change.
    pub(super) async fn edit_in_memory(
        &self,
        state: &SessionState,
        table: &MemTable,
        query: &LogicalPlan,
    ) -> Result<u64> {
        let _writer = self.lock_writer().await;
        let mut removed = Vec::new();
        let mut added = Vec::new();
        for batch in collect(state.create_physical_plan(query).await?, state.task_ctx()).await? {
            let (old, new) = batch.columns().split_at(self.schema().fields().len());
            removed.push(self.conform(old)?);
            if !new.is_empty() {
                added.push(self.cast_and_conform(new)?);
            }
        }
        let staged = StagedChange::new(table, &removed, added).await?;
        if row_count(&staged.removed) != row_count(&removed) {
            return Err(changed_meanwhile());
        }
        self.commit(state, staged).await?;
        Ok(row_count(&removed))
    }

    /// The indexes as they will be after a change. Those that cannot take it in are marked out of date.
    async fn indexes_after_change(
        &self,
        state: &SessionState,
        removed: &[RecordBatch],
        added: &[RecordBatch],
    ) -> Result<Vec<TableIndex>> {
        let mut indexes = Vec::new();
        for before in self.indexes().iter() {
            let definition = &before.definition;
            added.iter().try_for_each(|rows| check_weights(definition, rows))?;
            let is_current = before.is_current(state, &**self.source()).await?;
            let indexed_columns = |batches: &[RecordBatch]| {
                let projected = batches.iter().map(|rows| rows.project(&definition.projection()));
                projected.collect::<Result<Vec<_>, _>>()
            };
            let removed = indexed_columns(removed)?;
            let added = indexed_columns(added)?;
            // If the index cannot take the changes in, as when memory is short, it is left to a
            // rebuild.
            let whole = before
                .whole()
                .ok()
                .filter(|_| is_current)
                .and_then(|whole| whole.changed(&removed, &added).ok()?);
            indexes.push(TableIndex {
                state: whole.map_or(IndexState::Outdated, IndexState::Whole),
                ..before.clone()
            });
        }
        Ok(indexes)
    }

    /// Does all that can fail first, and then changes the rows and the indexes together.
    async fn commit(&self, state: &SessionState, staged: StagedChange<'_>) -> Result<()> {
        let mut indexes = self.indexes_after_change(state, &staged.removed, &staged.added).await?;
        if indexes.iter().any(TableIndex::is_outdated) {
            rebuild_outdated(state, &staged.preview()?, &mut indexes).await?;
        }
        let _readers = self.lock_readers_exclusive().await;
        let install = |version: SourceVersion| {
            let with_version = |index| TableIndex { version: version.clone(), ..index };
            self.set_indexes(indexes.into_iter().map(with_version));
        };
        staged.commit(install).await
    }
}
