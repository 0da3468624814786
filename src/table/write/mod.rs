//! Writes to an indexed table. One runs at a time, and readers see all of it or none.

mod memory;
mod sink;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{DataFusionError, Result, not_impl_datafusion_err, not_impl_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::{ExecutionPlan, collect};

use self::memory::Staged;
use super::build::{Occasion, build};
use super::columns::check_weights;
use super::stamp::Stamp;
use super::{Contents, Index, IndexedTable};

#[derive(Clone, Debug)]
pub(crate) enum Write {
    /// Inserts the rows that come with it.
    Insert(InsertOp),
    /// Removes the rows that come with it from a table in memory.
    Remove,
    /// In a table in memory, removes the rows that a query gives. If it has a second set of the
    /// table's columns, those are added in their place.
    Replace(Arc<LogicalPlan>),
    /// Has any other source delete rows, or with assignments, update them.
    Forward { filters: Vec<Expr>, assignments: Option<Vec<(String, Expr)>> },
}

pub(crate) fn session_state(state: &dyn Session) -> Result<&SessionState> {
    let state = state.as_any().downcast_ref();
    state.ok_or_else(|| {
        not_impl_datafusion_err!(
            "this statement on an indexed table needs a SessionState: plan it through a SessionContext"
        )
    })
}

fn row_count(batches: &[RecordBatch]) -> u64 {
    batches.iter().map(|batch| batch.num_rows() as u64).sum()
}

impl IndexedTable {
    pub(crate) fn in_memory(&self) -> Option<&MemTable> {
        self.source().downcast_ref()
    }

    /// Makes a write, and returns how many rows it touched.
    pub(super) async fn write(
        &self,
        state: &SessionState,
        write: &Write,
        rows: Vec<RecordBatch>,
    ) -> Result<u64> {
        let _writer = self.lock().await;
        let rows =
            rows.iter().map(|batch| self.conform(batch.columns())).collect::<Result<Vec<_>>>()?;
        match (write, self.in_memory()) {
            (Write::Insert(InsertOp::Append), Some(table)) => {
                let added = row_count(&rows);
                self.commit(state, Staged::new(table, &[], rows).await?).await.map(|()| added)
            }
            (Write::Remove, Some(table)) => {
                let staged = Staged::new(table, &rows, Vec::new()).await?;
                let removed = row_count(&staged.removed);
                self.commit(state, staged).await.map(|()| removed)
            }
            (Write::Replace(query), Some(table)) => self.replace(state, table, query).await,
            (Write::Insert(operation), _) => {
                let indexes = if *operation == InsertOp::Append && self.keeps_rows_as_given() {
                    self.changed(&[], &rows).await?
                } else {
                    self.outdated(&rows)?
                };
                let rows = MemorySourceConfig::try_new_exec(&[rows], self.schema(), None)?;
                self.forward(state, indexes, self.source().insert_into(state, rows, *operation))
                    .await
            }
            (Write::Forward { filters, assignments }, _) => {
                let plan = match assignments.clone() {
                    Some(assignments) => self.source().update(state, assignments, filters.clone()),
                    None => self.source().delete_from(state, filters.clone()),
                };
                self.forward(state, self.outdated(&[])?, plan).await
            }
            (Write::Remove | Write::Replace(_), None) => not_impl_err!(
                "rows can be removed by value only from a table in memory: use DELETE"
            ),
        }
    }

    /// Columns as rows of this table, or an error if they do not fit its types or NULL constraints.
    fn conform(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        Ok(RecordBatch::try_new(self.schema(), columns.to_vec())?)
    }

    /// Whether the source gives back just the values that it was given. CSV, for one, turns an empty
    /// string into NULL, so it has to be read again.
    fn keeps_rows_as_given(&self) -> bool {
        self.source().downcast_ref::<ListingTable>().map(ListingTable::options).is_some_and(
            |options| {
                options.table_partition_cols.is_empty()
                    && ["parquet", "arrow"].contains(&options.format.get_ext().as_str())
            },
        )
    }

    /// The query runs under the writer's lock, so that no other write comes between it and the change.
    async fn replace(
        &self,
        state: &SessionState,
        table: &MemTable,
        query: &LogicalPlan,
    ) -> Result<u64> {
        let (mut removed, mut added) = (Vec::new(), Vec::new());
        for batch in collect(state.create_physical_plan(query).await?, state.task_ctx()).await? {
            let (old, new) = batch.columns().split_at(self.schema().fields().len());
            removed.push(self.conform(old)?);
            added.extend((!new.is_empty()).then(|| self.conform(new)).transpose()?);
        }
        let staged = Staged::new(table, &removed, added).await?;
        if row_count(&staged.removed) != row_count(&removed) {
            return Err(memory::overtaken());
        }
        self.commit(state, staged).await.map(|()| row_count(&removed))
    }

    /// The indexes, all in need of a rebuild, once the weights of the rows to add are found valid.
    fn outdated(&self, added: &[RecordBatch]) -> Result<Vec<Index>> {
        let outdated = |index: &Index| {
            added.iter().try_for_each(|rows| check_weights(&index.definition, rows))?;
            Ok(index.outdated())
        };
        self.indexes().iter().map(outdated).collect()
    }

    /// The indexes as they will be after a change. Those that need a rebuild are not built.
    async fn changed(&self, removed: &[RecordBatch], added: &[RecordBatch]) -> Result<Vec<Index>> {
        let mut indexes = Vec::new();
        for before in self.indexes().iter() {
            added.iter().try_for_each(|rows| check_weights(&before.definition, rows))?;
            let is_current = before.is_current(&**self.source()).await?;
            // Changes that cannot be held, as for want of memory, are left to a rebuild.
            let built = before
                .whole()
                .ok()
                .filter(|_| is_current)
                .and_then(|built| built.changed(&before.definition, removed, added).ok()?);
            indexes.push(Index {
                contents: built.map_or(Contents::Outdated, Contents::Whole),
                ..before.clone()
            });
        }
        Ok(indexes)
    }

    /// Does all that can fail first, and then changes the rows and the indexes together.
    async fn commit(&self, state: &SessionState, staged: Staged<'_>) -> Result<()> {
        let mut indexes = self.changed(&staged.removed, &staged.added).await?;
        if indexes.iter().any(Index::is_outdated) {
            rebuild(state, &staged.preview()?, &mut indexes).await?;
        }
        let _readers = self.hold_readers().await;
        staged
            .commit(|stamp| {
                self.set_indexes(
                    indexes.into_iter().map(|index| Index { stamp: stamp.clone(), ..index }),
                )
            })
            .await
    }

    /// Has the source make a write, after which the table has `indexes`.
    async fn forward(
        &self,
        state: &SessionState,
        indexes: Vec<Index>,
        plan: impl Future<Output = Result<Arc<dyn ExecutionPlan>>>,
    ) -> Result<u64> {
        let _readers = self.hold_readers().await;
        let mut outcome = Outcome { table: self, indexes: self.outdated(&[])? };
        let written = async {
            // The source's plan may ask for an order or a distribution of its rows.
            let mut rules = state.physical_optimizers().iter();
            collect(
                rules.try_fold(plan.await?, |plan, rule| {
                    rule.optimize(plan, state.config_options())
                })?,
                state.task_ctx(),
            )
            .await
        };
        let written = written.await;
        match &written {
            Ok(_) => {
                let stamp = Stamp::take(state, &**self.source()).await.ok();
                // A file that changed meanwhile was changed by something else.
                let follow = |index: Index| match stamp
                    .clone()
                    .filter(|stamp| stamp.extends(&index.stamp))
                {
                    Some(stamp) => Index { stamp, ..index },
                    None => index.outdated(),
                };
                outcome.indexes = indexes.into_iter().map(follow).collect();
            }
            Err(DataFusionError::NotImplemented(_)) => outcome.indexes = self.indexes().to_vec(),
            // Some rows may have been written.
            Err(_) => {}
        }
        let rebuilt = rebuild(state, self.source(), &mut outcome.indexes).await;
        let counts = written?;
        rebuilt.map_err(|error| error.context("the rows were written, but an index is now out of date: DROP INDEX and create it again"))?;
        let counts = counts
            .iter()
            .filter_map(|batch| batch.columns().first()?.as_primitive_opt::<UInt64Type>());
        Ok(counts.flatten().flatten().sum())
    }
}

async fn rebuild(
    state: &SessionState,
    source: &Arc<dyn TableProvider>,
    indexes: &mut [Index],
) -> Result<()> {
    for index in indexes {
        if index.is_outdated() {
            *index = build(state, source, &index.definition, Occasion::Merge, None).await?;
        }
    }
    Ok(())
}

/// The indexes that a table has once its source has made a write. They start out of date and are
/// installed on drop, so a write that is cancelled cannot leave an old answer behind.
struct Outcome<'a> {
    table: &'a IndexedTable,
    indexes: Vec<Index>,
}

impl Drop for Outcome<'_> {
    fn drop(&mut self) {
        self.table.set_indexes(self.indexes.drain(..));
    }
}
