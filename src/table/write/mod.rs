//! Writes to an indexed table. One runs at a time, and readers see all of it or none.
//!
//! How a write keeps the indexes right depends on the source:
//!
//! - For a table in [`memory`], we work out the new rows and the new indexes first, and then swap both in.
//!   A write that fails changes nothing.
//! - Any other source makes the write itself, and the indexes then catch up: see [`forward`].
//!
//! SQL reaches both through the operator in [`sink`].

mod buffered;
mod forward;
mod memory;
mod sink;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::kernels::cmp::not_distinct;
use datafusion::arrow::compute::{and, cast_with_options, filter_record_batch};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{DFSchema, Result, not_impl_datafusion_err, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_plan::collect;
use futures::{StreamExt, TryStreamExt, stream};

use self::buffered::BatchStream;
pub(crate) use self::forward::Edit;
use self::memory::StagedChange;
use super::IndexedTable;
use super::build::{BuildReason, build};
use super::index::{IndexState, TableIndex};
use crate::columns::{convert, plain, plain_type};
use crate::lookup::check_weights;
use crate::storage::SourceVersion;

/// The kind of change that a write makes. The rows to insert or remove are passed beside it, as a
/// stream.
#[derive(Clone, Debug)]
pub(crate) enum Write {
    /// Inserts the rows that come with it.
    Insert(InsertOp),
    /// Removes the rows that come with it from a table in memory.
    Remove,
    /// A `DELETE`, `UPDATE` or `TRUNCATE` of a table in memory, which removes the rows that this query
    /// gives. For an `UPDATE`, each of the query's rows has the table's columns twice: the old values,
    /// and then the new ones to add.
    EditInMemory(Arc<LogicalPlan>),
    /// A `DELETE`, `UPDATE` or `TRUNCATE` of a source outside memory, which that source makes itself.
    Forward(Edit),
}

/// The `SessionState` behind a session, which is needed to plan a query while a statement runs.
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
    /// Adds rows, as `INSERT` does, and returns how many.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use datafusion::{arrow::array::*, prelude::SessionContext};
    /// # use datafusion_range_entropy::{IndexSpec, IndexedTable};
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let state = SessionContext::new().state();
    /// # let x: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    /// # let rows = RecordBatch::try_from_iter([("x", x.clone()), ("c", x)])?;
    /// # let table = IndexedTable::from_batches(rows.schema(), vec![rows.clone()])?;
    /// # table.create_index(&state, IndexSpec::new("by_x", ["x"], ["c"])).await?;
    /// // `table` has just the three `rows`, and so has each of them twice after this.
    /// assert_eq!(table.append(&state, vec![rows.clone()]).await?, 3);
    /// assert_eq!(table.remove(&state, vec![rows.slice(0, 2)]).await?, 2);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the rows do not fit the table, a weight is not valid, or the source takes no inserts.
    pub async fn append(&self, state: &dyn Session, rows: Vec<RecordBatch>) -> Result<u64> {
        self.write(
            session_state(state)?,
            &Write::Insert(InsertOp::Append),
            stream::iter(rows).map(Ok).boxed(),
        )
        .await
    }

    /// For each of `rows`, removes one row that equals it in every column, if there is one. Returns
    /// how many were removed. [`Self::append`] has an example.
    ///
    /// # Errors
    /// If the rows do not fit the table, or the source is not a `MemTable`.
    pub async fn remove(&self, state: &dyn Session, rows: Vec<RecordBatch>) -> Result<u64> {
        let rows = stream::iter(rows).map(|batch| self.held_exactly(&batch));
        self.write(session_state(state)?, &Write::Remove, rows.boxed()).await
    }

    /// Leaves out the rows that have a time or a decimal which is finer than its column. None of those is in
    /// the table, and once it is cut to fit, it might equal another row.
    fn held_exactly(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let conformed = self.conform(rows.columns())?;
        let mut is_exact = BooleanArray::from(vec![true; rows.num_rows()]);
        for (given, held) in rows.columns().iter().zip(conformed.columns()) {
            let given_type = plain_type(given.data_type());
            let may_be_cut = given_type.is_temporal() || given_type.is_decimal();
            if may_be_cut && given_type != plain_type(held.data_type()) {
                let is_same = not_distinct(&plain(given)?, &convert(held, given_type)?)?;
                is_exact = and(&is_exact, &is_same)?;
            }
        }
        Ok(filter_record_batch(&conformed, &is_exact)?)
    }

    /// The source, if it is a table in memory.
    pub(crate) fn in_memory(&self) -> Option<&MemTable> {
        self.source().downcast_ref()
    }

    /// Makes a write, and returns how many rows it touched.
    pub(super) async fn write(
        &self,
        state: &SessionState,
        write: &Write,
        rows: BatchStream<'_>,
    ) -> Result<u64> {
        self.merger.note_write(state);
        let rows = rows.map(|batch| self.conform(batch?.columns())).boxed();
        match (write, self.in_memory()) {
            (Write::Insert(InsertOp::Append), Some(table)) => {
                let rows: Vec<_> = rows.try_collect().await?;
                let _writer = self.lock_writer().await;
                let added = row_count(&rows);
                let staged = StagedChange::new(table, &[], rows).await?;
                self.commit(state, staged).await?;
                Ok(added)
            }
            (Write::Remove, Some(table)) => {
                let rows: Vec<_> = rows.try_collect().await?;
                let _writer = self.lock_writer().await;
                let staged = StagedChange::new(table, &rows, Vec::new()).await?;
                let removed = row_count(&staged.removed);
                self.commit(state, staged).await?;
                Ok(removed)
            }
            (Write::EditInMemory(query), Some(table)) => self.replace(state, table, query).await,
            (Write::Insert(operation), _) => self.forward_insert(state, *operation, rows).await,
            (Write::Forward(edit), _) => self.forward_edit(state, edit.clone()).await,
            (Write::Remove | Write::EditInMemory(_), None) => not_impl_err!(
                "rows can be removed by value only from a table in memory: use DELETE"
            ),
        }
    }

    /// Columns as rows of this table, or an error if they do not fit its types or NULL constraints.
    /// As on any table, a column may come in another encoding, or with other names inside a list.
    fn conform(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        let schema = self.schema();
        let mut columns = columns.to_vec();
        for (column, field) in columns.iter_mut().zip(schema.fields()) {
            if DFSchema::datatype_is_logically_equal(column.data_type(), field.data_type()) {
                *column = convert(column, field.data_type())?;
            }
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }

    /// As [`Self::conform`], but a column of another type is cast, and is an error only if one of its
    /// values does not fit. DataFusion casts the values that a statement writes, except for the
    /// parameters of a prepared one.
    fn cast_and_conform(&self, columns: &[ArrayRef]) -> Result<RecordBatch> {
        let mut columns = columns.to_vec();
        for (column, field) in columns.iter_mut().zip(self.schema().fields()) {
            if !DFSchema::datatype_is_logically_equal(column.data_type(), field.data_type()) {
                *column = cast_with_options(column, field.data_type(), &DEFAULT_CAST_OPTIONS)?;
            }
        }
        self.conform(&columns)
    }

    /// Makes a [`Write::EditInMemory`]. The query runs under the writer's lock, so that no other write comes
    /// between it and the change.
    async fn replace(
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
            return Err(memory::changed_meanwhile());
        }
        self.commit(state, staged).await?;
        Ok(row_count(&removed))
    }

    /// The indexes as they will be after a change. Those that cannot take it in are marked out of date.
    async fn changed(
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
            // Changes that cannot be held, as for want of memory, are left to a rebuild.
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
        let mut indexes = self.changed(state, &staged.removed, &staged.added).await?;
        if indexes.iter().any(TableIndex::is_outdated) {
            rebuild(state, &staged.preview()?, &mut indexes).await?;
        }
        let _readers = self.lock_readers_exclusive().await;
        let install = |version: SourceVersion| {
            let with_version = |index| TableIndex { version: version.clone(), ..index };
            self.set_indexes(indexes.into_iter().map(with_version));
        };
        staged.commit(install).await
    }
}

/// Builds again from `source` each of `indexes` that is out of date.
async fn rebuild(
    state: &SessionState,
    source: &Arc<dyn TableProvider>,
    indexes: &mut [TableIndex],
) -> Result<()> {
    for index in indexes {
        if index.is_outdated() {
            *index = build(state, &**source, &index.definition, BuildReason::Merge, None).await?;
        }
    }
    Ok(())
}
