//! Writes to an indexed table. One runs at a time, and readers see all of it or none.
//!
//! How a write keeps the indexes right depends on the source:
//!
//! - For an indexed table in memory, we work out the new rows and the new indexes first, and then swap
//!   both in. A write that fails changes nothing: see [`in_memory`] and [`staged`].
//! - Any other source makes the write itself, and the indexes then catch up: see [`forward`] and
//!   [`buffered`].
//!
//! SQL reaches both through the operator in [`sink`]. Either way, [`conform`] first gives the rows the
//! table's own types.

mod buffered;
mod conform;
mod forward;
mod in_memory;
mod sink;
mod staged;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::InsertOp;
use futures::{StreamExt, TryStreamExt, stream};

use self::buffered::BatchStream;
pub(crate) use self::forward::Edit;
use super::build::{BuildReason, build};
use super::index::TableIndex;
use super::{IndexedTable, session_state};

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
    /// A `DELETE`, `UPDATE` or `TRUNCATE` that the source makes itself. That source is outside memory,
    /// or has no index.
    Forward(Edit),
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
        let rows = stream::iter(rows).map(|batch| self.conform_without_rounding(&batch));
        self.write(session_state(state)?, &Write::Remove, rows.boxed()).await
    }

    /// The source, if it is a table in memory.
    pub(crate) fn in_memory(&self) -> Option<&MemTable> {
        self.source().downcast_ref()
    }

    /// Makes a write, and returns how many rows it touched.
    async fn write(
        &self,
        state: &SessionState,
        write: &Write,
        rows: BatchStream<'_>,
    ) -> Result<u64> {
        self.blocking_merge.note_write(state);
        let rows = rows.map(|batch| self.conform(batch?.columns())).boxed();
        match (write, self.in_memory()) {
            (Write::Insert(InsertOp::Append), Some(table)) => {
                self.append_in_memory(state, table, rows.try_collect().await?).await
            }
            (Write::Remove, Some(table)) => {
                self.remove_in_memory(state, table, rows.try_collect().await?).await
            }
            (Write::EditInMemory(query), Some(table)) => {
                self.edit_in_memory(state, table, query).await
            }
            (Write::Insert(operation), _) => self.forward_insert(state, *operation, rows).await,
            (Write::Forward(edit), _) => self.forward_edit(state, edit.clone()).await,
            (Write::Remove | Write::EditInMemory(_), None) => not_impl_err!(
                "rows can be removed by value only from a table in memory: use DELETE"
            ),
        }
    }
}

/// Builds again from `source` each of `indexes` that is out of date.
async fn rebuild_outdated(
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
