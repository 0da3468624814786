//! The table provider that holds a table's indexes, and keeps them current.
//!
//! An [`IndexedTable`] wraps any other provider, which is its *source*. This file has its list of indexes
//! and its locks, and each of the others adds one job to it:
//!
//! | Module | Job |
//! |---|---|
//! | [`define`], [`build`](mod@build) | Check that an index suits the source, and make it |
//! | [`index`] | One index, with the version of the source that it is of |
//! | [`provider`] | Lets DataFusion scan the table and write to it |
//! | [`write`](mod@write) | Changes the source and the indexes together |
//! | [`freshness`] | Rebuilds an index whose source changed in some other way |
//! | [`merge`] | Rebuilds an index whose unmerged changes have cost lookups enough time |
//! | [`buckets`], [`persist`] | Partitions, grids, saving and loading, as methods of the table |
//! | [`sharded_buckets`] | What a partition or a grid needs of an index in shards |
//! | [`options`] | The session's settings |

mod buckets;
mod build;
mod define;
mod freshness;
mod index;
mod merge;
mod options;
mod persist;
mod provider;
mod sharded_buckets;
mod write;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{Result, not_impl_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use parking_lot::RwLock;
use tokio::sync::{Mutex, MutexGuard, RwLockReadGuard, RwLockWriteGuard};

use self::build::{BuildReason, build};
pub(crate) use self::index::{IndexState, TableIndex};
use self::merge::BlockingMerge;
pub(crate) use self::options::EntropyOptions;
pub(crate) use self::write::{Edit, Write};
use crate::lookup::{Definition, IndexSpec};
use crate::storage::Shards;

/// Any table, with entropy indexes beside it.
///
/// Scans go to the source as they are, and writes change the source and the indexes together.
/// An index is rebuilt when the files of a `ListingTable`, or the batches of a `MemTable`, change some
/// other way. Such changes to any other source are not seen. Clones share their indexes.
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::{arrow::array::*, prelude::SessionContext};
/// use datafusion_range_entropy::{IndexSpec, IndexedTable, register};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register(&ctx);
/// let x: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
/// let c: ArrayRef = Arc::new(StringArray::from(vec!["a", "b", "b"]));
/// let batch = RecordBatch::try_from_iter([("x", x), ("c", c)])?;
/// let table = IndexedTable::from_batches(batch.schema(), vec![batch])?;
/// table.create_index(&ctx.state(), IndexSpec::new("by_x", ["x"], ["c"])).await?;
/// ctx.register_table("t", Arc::new(table))?;
/// ctx.sql("SELECT entropy(c) FROM t WHERE x <= 2").await?.show().await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct IndexedTable {
    source: Arc<dyn TableProvider>,
    /// Replaced whole, so that a reader sees every index before a write or every index after it.
    indexes: Arc<RwLock<Arc<[TableIndex]>>>,
    /// Held for the whole of a write or a change of indexes.
    writer: Arc<Mutex<()>>,
    /// Shared by a scan while it is planned, and by the rebuild of a stale index. A write holds it
    /// alone while the source changes.
    readers: Arc<tokio::sync::RwLock<()>>,
    /// Held after `readers`, so that queries that find an index stale do not each rebuild it.
    rebuilder: Arc<Mutex<()>>,
    blocking_merge: Arc<BlockingMerge>,
    /// Set on the clone that a plan holds, once the running statement has found the table in the
    /// session's catalog. The rule `ResolveStaleProviders` then does not look for it again, since by
    /// then `CREATE OR REPLACE TABLE` may have dropped it.
    is_confirmed: bool,
}

impl IndexedTable {
    /// Wraps a table. It has no indexes yet, unless it is an `IndexedTable` already.
    pub fn new(source: Arc<dyn TableProvider>) -> Self {
        match source.downcast_ref::<Self>() {
            Some(indexed) => Self { is_confirmed: false, ..indexed.clone() },
            None => Self {
                source,
                indexes: Arc::default(),
                writer: Arc::default(),
                readers: Arc::default(),
                rebuilder: Arc::default(),
                blocking_merge: Arc::default(),
                is_confirmed: false,
            },
        }
    }

    /// A table in memory.
    ///
    /// # Errors
    /// If a batch does not have the schema.
    pub fn from_batches(schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Self> {
        Ok(Self::new(Arc::new(MemTable::try_new(schema, vec![batches])?)))
    }

    /// Reads the columns that `spec` names and builds an index of them, on all cores.
    ///
    /// # Errors
    /// If `spec` does not fit the table, its name is taken, a weight is not valid, or the index
    /// does not fit in memory.
    pub async fn create_index(&self, state: &dyn Session, spec: IndexSpec) -> Result<()> {
        let definition = Arc::new(self.define(spec)?);
        self.insert_index(
            definition.name(),
            build(state, &*self.source, &definition, BuildReason::Create, None),
        )
        .await
    }

    /// Awaits a new index under the writer's lock, and adds it to the list. If `name` is taken, it
    /// fails without awaiting the index.
    pub(crate) async fn insert_index(
        &self,
        name: &str,
        index: impl Future<Output = Result<TableIndex>>,
    ) -> Result<()> {
        let _writer = self.lock_writer().await;
        if self.index(name).is_some() {
            return plan_err!(
                "index \"{name}\" already exists: choose another name, or drop it first"
            );
        }
        let index = index.await?;
        self.set_indexes(self.indexes().iter().cloned().chain([index]));
        Ok(())
    }

    /// Drops an index, and returns whether there was one of that name.
    pub async fn drop_index(&self, name: &str) -> bool {
        let _writer = self.lock_writer().await;
        let before = self.indexes();
        self.set_indexes(before.iter().filter(|index| index.definition.name() != name).cloned());
        self.indexes().len() < before.len()
    }

    /// This table, marked as one that the running statement has found in its catalog.
    pub(crate) fn confirmed(self) -> Self {
        Self { is_confirmed: true, ..self }
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    pub(crate) fn source(&self) -> &Arc<dyn TableProvider> {
        &self.source
    }

    /// The indexes as they are now, which no later write changes. They may be out of date.
    pub(crate) fn indexes(&self) -> Arc<[TableIndex]> {
        Arc::clone(&self.indexes.read())
    }

    pub(crate) fn index(&self, name: &str) -> Option<TableIndex> {
        self.indexes().iter().find(|index| index.definition.name() == name).cloned()
    }

    /// The shards of an index that a plan chose, as they are now.
    pub(crate) fn shards_of(&self, planned: &Arc<Definition>) -> Result<Arc<Shards>> {
        let index = self.index(planned.name()).ok_or_else(|| planned.dropped_error())?;
        index.as_planned(planned)?.shards().cloned()
    }

    /// A number that is the same for a table and its clones, and for no other table.
    pub(crate) fn identity(&self) -> usize {
        Arc::as_ptr(&self.indexes).addr()
    }

    async fn lock_writer(&self) -> MutexGuard<'_, ()> {
        self.writer.lock().await
    }

    async fn lock_readers_exclusive(&self) -> RwLockWriteGuard<'_, ()> {
        self.readers.write().await
    }

    async fn lock_readers_shared(&self) -> RwLockReadGuard<'_, ()> {
        self.readers.read().await
    }

    async fn lock_rebuilder(&self) -> MutexGuard<'_, ()> {
        self.rebuilder.lock().await
    }

    /// Puts a rebuilt index in the place of its old self, which shares its `Arc<Definition>`. It does
    /// nothing if the index has been dropped meanwhile.
    fn replace_index(&self, new: &TableIndex) {
        let mut indexes = self.indexes.write();
        let keep = |old: &TableIndex| {
            if Arc::ptr_eq(&old.definition, &new.definition) { new } else { old }.clone()
        };
        *indexes = indexes.iter().map(keep).collect();
    }

    /// Replaces the whole list of indexes. The caller holds [`Self::lock_writer`].
    fn set_indexes(&self, indexes: impl IntoIterator<Item = TableIndex>) {
        let indexes = indexes.into_iter().collect();
        *self.indexes.write() = indexes;
    }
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
