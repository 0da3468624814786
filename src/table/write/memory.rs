//! Changes to a table in memory, which are staged and then made in one step.
//!
//! `MemTable`'s own `DELETE` and `UPDATE` run while they are planned, and can stop halfway, so they are
//! not used. A [`StagedChange`] works out the table's new batches and leaves the table as it is. Once
//! the new indexes are ready too, [`StagedChange::commit`] swaps the batches in.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, not};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{DataFusionError, HashMap, HashSet, Result, exec_datafusion_err};
use rayon::prelude::*;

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
    /// The rows that were asked to go and were found.
    pub(super) removed: Vec<RecordBatch>,
    pub(super) added: Vec<RecordBatch>,
}

/// The error for a `MemTable` that other code changed directly while a write was staged.
pub(super) fn changed_meanwhile() -> DataFusionError {
    exec_datafusion_err!(
        "the table was changed behind its index during the statement, which changed nothing: run it again"
    )
}

/// A hash of each row.
fn hashes(rows: &RecordBatch) -> Result<Vec<u64>> {
    let mut hashes = vec![0; rows.num_rows()];
    create_hashes(rows.columns(), &RandomState::default(), &mut hashes)?;
    Ok(hashes)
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
            staged.remove(staged.before.clone(), removed)?;
        }
        Ok(staged)
    }

    /// Works out which rows of `partitions` stay, and which of `removed` are found there.
    fn remove(&mut self, mut partitions: Partitions, removed: &[RecordBatch]) -> Result<()> {
        let schema = self.table.schema();
        let fields = schema.fields().iter().map(|field| SortField::new(field.data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        let encoded = removed
            .iter()
            .map(|rows| converter.convert_columns(rows.columns()))
            .collect::<Result<Vec<_>, _>>()?;
        // For each row as bytes, how many of it are still to be removed.
        let mut wanted = HashMap::<&[u8], usize>::new();
        encoded.iter().flatten().for_each(|row| *wanted.entry(row.data()).or_default() += 1);
        let wanted_hashes: HashSet<u64> =
            removed.iter().map(hashes).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();

        for partition in &mut partitions {
            // Hashes rule out most rows before any is encoded.
            let suspects = |rows: &RecordBatch| {
                Ok(hashes(rows)?.iter().map(|hash| wanted_hashes.contains(hash)).collect())
            };
            let suspects: Vec<Vec<bool>> =
                partition.par_iter().map(suspects).collect::<Result<_>>()?;
            for (rows, mut gone) in
                partition.iter_mut().zip(suspects).filter(|(_, suspects)| suspects.contains(&true))
            {
                let suspects = converter
                    .convert_columns(filter_record_batch(rows, &gone.clone().into())?.columns())?;
                for (gone, row) in gone.iter_mut().filter(|suspect| **suspect).zip(&suspects) {
                    match wanted.get_mut(row.data()) {
                        Some(left) if *left > 0 => *left -= 1,
                        _ => *gone = false,
                    }
                }
                let gone = BooleanArray::from(gone);
                self.removed.push(filter_record_batch(rows, &gone)?);
                *rows = filter_record_batch(rows, &not(&gone)?)?;
            }
            partition.retain(|rows| rows.num_rows() > 0);
        }
        self.kept = Some(partitions);
        Ok(())
    }

    /// A copy of the table as it will be.
    pub(super) fn preview(&self) -> Result<Arc<dyn TableProvider>> {
        let mut all = self.kept.as_ref().unwrap_or(&self.before).clone();
        all.push(self.added.clone());
        Ok(Arc::new(MemTable::try_new(self.table.schema(), all)?))
    }

    /// Changes the table, and calls `also` with its new version. Nothing is awaited between the two, so
    /// a cancelled write cannot do one without the other. It fails if the table has changed since the
    /// staging.
    pub(super) async fn commit(self, also: impl FnOnce(SourceVersion)) -> Result<()> {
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
            self.table.sort_order.lock().clear();
            if let Some(shortest) = partitions.iter_mut().min_by_key(|partition| partition.len()) {
                shortest.push(rows);
            }
        }
        also(SourceVersion::of_batches(partitions.iter().flat_map(|batches| batches.iter())));
        Ok(())
    }
}
