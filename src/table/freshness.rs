//! Keeping indexes current with a source that changes behind them.
//!
//! Whatever is about to use an index gets it from [`IndexedTable::current`]. For a table in memory or
//! in local files, a quick check nearly always finds the source unchanged, and no lock is taken.
//! Otherwise queries make the full check one at a time, so the first to come rebuilds the index, and
//! the others wait for it.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::memory_pool::MemoryLimit;

use super::IndexedTable;
use super::build::{BuildReason, build};
use super::index::{IndexState, TableIndex};
use crate::lookup::{Definition, UpdatableIndex, ValueIndex};
use crate::runtime::Listener;

impl IndexedTable {
    fn require_index(&self, name: &str) -> Result<TableIndex> {
        self.index(name).ok_or_else(|| {
            plan_datafusion_err!(
                "the table has no index \"{name}\": create it, and run the query again"
            )
        })
    }

    /// An index of the rows that the source has now, which is rebuilt if they have changed, or if a
    /// merge of its changes is due.
    pub(crate) async fn current(&self, state: &dyn Session, name: &str) -> Result<TableIndex> {
        let index = self.require_index(name)?;
        if index.is_surely_ready(&**self.source(), state.config_options()) {
            return Ok(index);
        }
        // A rebuild may need the memory of the old index, which this handle would keep alive.
        drop(index);
        let _reader = self.lock_readers_shared().await;
        let _rebuilder = self.lock_rebuilder().await;
        let index = self.rebuild_if_needed(state, name, |_| false).await?;
        self.merge_if_due(state, &index).await;
        self.require_index(name)
    }

    /// As [`Self::current`], but the index is also rebuilt if writes have left changes pending beside
    /// its structure, so that one structure has all of its rows. An index in shards is an error.
    pub(crate) async fn merged(
        &self,
        state: &dyn Session,
        name: &str,
    ) -> Result<(Arc<Definition>, Arc<ValueIndex>)> {
        let has_changes = |index: &TableIndex| index.whole().is_ok_and(UpdatableIndex::has_changes);
        let mut index = self.current(state, name).await?;
        if has_changes(&index) {
            drop(index);
            let _reader = self.lock_readers_shared().await;
            let _rebuilder = self.lock_rebuilder().await;
            index = self.rebuild_if_needed(state, name, has_changes).await?;
        }
        Ok((Arc::clone(&index.definition), Arc::clone(index.whole()?.base())))
    }

    /// Rebuilds an index if it is out of date, or if `must_rebuild` says so. The caller holds the
    /// locks that keep writes and other rebuilds out.
    async fn rebuild_if_needed(
        &self,
        state: &dyn Session,
        name: &str,
        must_rebuild: impl Fn(&TableIndex) -> bool,
    ) -> Result<TableIndex> {
        let mut index = self.require_index(name)?;
        let is_current = index.is_current(state, &**self.source()).await?;
        if is_current && let Some(version) = index.version.renewed(state, &**self.source()).await? {
            index.version = version;
            self.replace_index(&index);
        }
        if is_current && !must_rebuild(&index) {
            return Ok(index);
        }
        let TableIndex { definition, version, state: old_state } = index;
        // Old shards can be used again. An old index in memory cannot, so it is let go.
        let old_shards = if let IndexState::Sharded(shards) = old_state {
            Some(shards)
        } else {
            drop(old_state);
            None
        };
        if !is_current {
            Listener::of(state.config()).notice(&format!(
                "the table of index \"{name}\" has changed, so the index is brought up to date"
            ));
            // Under a memory limit, the new index may fit only once the table has let go of the old
            // one.
            if old_shards.is_none()
                && matches!(state.runtime_env().memory_pool.memory_limit(), MemoryLimit::Finite(_))
            {
                self.replace_index(&TableIndex {
                    definition: Arc::clone(&definition),
                    state: IndexState::Outdated,
                    version,
                });
            }
        }
        let reason = if is_current { BuildReason::Merge } else { BuildReason::Refresh };
        let built =
            build(state, &**self.source(), &definition, reason, old_shards.as_deref()).await;
        let index = built.map_err(|error| {
            error.context(format!("index \"{name}\" is out of date, and could not be rebuilt: mend the cause and run the query again, or DROP INDEX"))
        })?;
        self.replace_index(&index);
        Ok(index)
    }
}
