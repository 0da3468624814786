//! Writes that the source makes itself, and how the indexes then catch up.
//!
//! Such a write cannot be taken back, and may stop halfway. So the indexes count as out of date from
//! its start, until they are shown to have its result. After an `INSERT` into a table of Parquet or
//! Arrow files with no partition columns, they take in only the new files. After any other write they
//! are rebuilt, though an index in shards keeps those of the files that have not changed.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::listing::{ListingTable, PartitionedFile};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_plan::{ExecutionPlan, collect, execute_stream};
use futures::TryStreamExt;

use super::buffered::{BatchStream, BufferedRows};
use super::rebuild_outdated;
use crate::index::TARGET_BYTES_PER_ROW;
use crate::lookup::{Definition, check_weights, working_bytes};
use crate::runtime::{Listener, memory};
use crate::storage::{FileScanPlanner, SourceVersion, is_self_describing};
use crate::table::{IndexState, IndexedTable, TableIndex};

/// An `INSERT` into a table with shards is cut into files that are small enough to index. By a rough
/// estimate, building the shard of one takes at most the memory limit divided by this.
const SHARD_SHARE: usize = 3;

/// A `DELETE`, `UPDATE` or `TRUNCATE`, as the arguments of the `TableProvider` method that makes it.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Delete { filters: Vec<Expr> },
    Update { assignments: Vec<(String, Expr)>, filters: Vec<Expr> },
    Truncate,
}

impl IndexedTable {
    pub(super) async fn forward_edit(&self, state: &SessionState, edit: Edit) -> Result<u64> {
        let _writer = self.lock_writer().await;
        let source = self.source();
        let write = async {
            let plan = match edit {
                Edit::Delete { filters } => source.delete_from(state, filters).await,
                Edit::Update { assignments, filters } => {
                    source.update(state, assignments, filters).await
                }
                // A source that has no `TRUNCATE` may still be able to delete all its rows.
                Edit::Truncate => match source.truncate(state).await {
                    Err(refusal @ DataFusionError::NotImplemented(_)) => {
                        match source.delete_from(state, Vec::new()).await {
                            Err(DataFusionError::NotImplemented(_)) => Err(refusal),
                            plan => plan,
                        }
                    }
                    plan => plan,
                },
            };
            run_write(state, plan?).await
        };
        self.forward(state, write).await
    }

    pub(super) async fn forward_insert(
        &self,
        state: &SessionState,
        operation: InsertOp,
        rows: BatchStream<'_>,
    ) -> Result<u64> {
        let rows = BufferedRows::gather(state.runtime_env(), self.schema(), rows).await?;
        let _writer = self.lock_writer().await;
        let definitions: Vec<_> =
            self.indexes().iter().map(|index| Arc::clone(&index.definition)).collect();
        if definitions.iter().any(|definition| definition.weight.is_some()) {
            let mut batches = rows.read()?;
            while let Some(batch) = batches.try_next().await? {
                definitions.iter().try_for_each(|definition| check_weights(definition, &batch))?;
            }
        }

        let portions = portions_for_shards(state, &rows, definitions, operation).await?;
        let mut writing = state.clone();
        if portions.len() > 1 {
            // Each portion was sized to be one shard, so it is written as one file.
            let one_file = "datafusion.execution.minimum_parallel_output_files";
            writing.config_mut().options_mut().set(one_file, "1")?;
        }
        let write = async move {
            // The rows are let go before the indexes need their memory.
            let _rows = rows;
            let mut written = 0;
            for portion in portions {
                let plan = self.source().insert_into(&writing, portion, operation).await?;
                written += run_write(&writing, plan).await?;
            }
            Ok(written)
        };
        self.forward(state, write).await
    }

    /// Has the source make a write, and brings the indexes up to date. The caller holds the writer's
    /// lock.
    async fn forward(
        &self,
        state: &SessionState,
        write: impl Future<Output = Result<u64>>,
    ) -> Result<u64> {
        let _readers = self.lock_readers_exclusive().await;
        let before = self.indexes();
        let mut outcome = InstallOnDrop {
            table: self,
            indexes: before.iter().map(TableIndex::outdated).collect(),
        };
        let written = write.await;
        match (&written, self.source().downcast_ref::<ListingTable>()) {
            (Ok(rows), Some(table)) => {
                // If the indexes cannot take in the new files, they are left to the rebuild, which
                // reports the cause.
                if let Ok(indexes) = indexes_after_insert(state, table, &before, *rows).await {
                    outcome.indexes = indexes;
                }
            }
            // The source refused the write, and so is as it was.
            (Err(DataFusionError::NotImplemented(_)), _) => outcome.indexes = before.to_vec(),
            // After any other error, some rows may have been written.
            _ => {}
        }
        let rebuilt = rebuild_outdated(state, self.source(), &mut outcome.indexes).await;
        let written = written?;
        rebuilt.map_err(|error| error.context("the rows were written, but an index is now out of date: DROP INDEX and create it again"))?;
        Ok(written)
    }
}

/// Divides the rows of an `INSERT` into portions, which are written one after another.
///
/// Each new file of a table with shards becomes a shard, so no file may be too large to index. If none of
/// the indexes that have these `definitions` is in shards, there is just one portion.
async fn portions_for_shards(
    state: &SessionState,
    rows: &BufferedRows,
    definitions: Vec<Arc<Definition>>,
    operation: InsertOp,
) -> Result<Vec<Arc<dyn ExecutionPlan>>> {
    let mut sharded = definitions;
    sharded.retain(|index| index.spec.shards.is_some() && operation == InsertOp::Append);
    let memory_share = memory::limit(&*state.runtime_env().memory_pool) / SHARD_SHARE;
    let budgets =
        sharded.iter().map(|index| index.spec.max_bytes.unwrap_or(usize::MAX).min(memory_share));
    let budget = budgets.min().unwrap_or(usize::MAX);
    let cost = move |batch: &RecordBatch| {
        sharded.iter().map(|definition| shard_bytes(definition, batch)).max().unwrap_or(0)
    };
    rows.portions(cost, budget).await
}

/// Runs a source's plan for a write, and returns the number of rows that it reports.
async fn run_write(state: &SessionState, mut plan: Arc<dyn ExecutionPlan>) -> Result<u64> {
    // The plan may ask for an order or a distribution of its rows.
    for rule in state.physical_optimizers() {
        plan = rule.optimize(plan, state.config_options())?;
    }
    let batches = collect(plan, state.task_ctx()).await?;
    let counts = batches
        .iter()
        .filter_map(|batch| batch.columns().first()?.as_primitive_opt::<UInt64Type>());
    Ok(counts.flatten().flatten().sum())
}

/// About the most memory that it takes to build a shard of these rows of the table.
fn shard_bytes(definition: &Definition, rows: &RecordBatch) -> usize {
    let structure = rows.num_rows() * TARGET_BYTES_PER_ROW[definition.coordinates.len() - 1];
    let colors = definition.color.iter().map(|&at| rows.column(at).get_buffer_memory_size());
    // Every row may have a color of its own, which a hash table holds with room to grow.
    working_bytes(definition, rows.num_rows()) + structure + 2 * colors.sum::<usize>()
}

/// The indexes of a table of files after an `INSERT` of this many rows.
///
/// They take in what a scan reads from the new files, which need not be what was written: the
/// table's pattern may leave a file out, and an expression adapter may change its values.
async fn indexes_after_insert(
    state: &SessionState,
    table: &ListingTable,
    before: &[TableIndex],
    rows: u64,
) -> Result<Vec<TableIndex>> {
    let Some(first) = before.first() else { return Ok(Vec::new()) };
    let version = SourceVersion::take(state, table).await?;
    if rows > 0 && version.files_added_since(&first.version).is_some_and(|files| files.is_empty()) {
        notice_unread_files(state, table);
    }
    let can_add_files =
        is_self_describing(table) && table.options().table_partition_cols.is_empty();
    let mut indexes = Vec::new();
    for index in before {
        let index_state = match version.files_added_since(&index.version).filter(|_| can_add_files)
        {
            Some(files) => state_with_files(state, table, index, files).await?,
            None => IndexState::Outdated,
        };
        indexes.push(TableIndex { state: index_state, version: version.clone(), ..index.clone() });
    }
    Ok(indexes)
}

/// Tells the user that an `INSERT` wrote files whose names the table's own pattern leaves out.
fn notice_unread_files(state: &SessionState, table: &ListingTable) {
    let url = &table.table_paths()[0];
    let ending = format!("*{}", table.options().file_extension);
    let pattern = url.get_glob().as_ref().map_or(ending, ToString::to_string);
    Listener::of(state.config()).notice(&format!(
        "the rows were written to {url}, but the table does not show them, since it reads only files named {pattern}: rename the new files, or create the table on the whole folder"
    ));
}

/// Adds the rows of `files` to an index as pending changes. The result is `Outdated`, which calls for a
/// rebuild, if they are too many or the index is not whole in memory.
async fn state_with_files(
    state: &SessionState,
    table: &ListingTable,
    index: &TableIndex,
    files: Vec<PartitionedFile>,
) -> Result<IndexState> {
    let IndexState::Whole(whole) = &index.state else { return Ok(IndexState::Outdated) };
    let reader = FileScanPlanner::new(state, table).await?;
    let scan = reader.scan(state, files, index.definition.projection()).await?;
    let mut batches = execute_stream(scan, state.task_ctx())?;
    let mut added = Vec::new();
    let mut rows = 0;
    while let Some(batch) = batches.try_next().await? {
        rows += batch.num_rows();
        if !whole.has_room_for(rows) {
            return Ok(IndexState::Outdated);
        }
        added.push(batch);
    }
    Ok(whole.changed(&[], &added)?.map_or(IndexState::Outdated, IndexState::Whole))
}

/// The indexes that a table has once its source has made a write. They start out of date and are
/// installed on drop, so a write that is cancelled cannot leave an old answer behind.
struct InstallOnDrop<'a> {
    table: &'a IndexedTable,
    indexes: Vec<TableIndex>,
}

impl Drop for InstallOnDrop<'_> {
    fn drop(&mut self) {
        self.table.set_indexes(self.indexes.drain(..));
    }
}
