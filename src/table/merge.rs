//! Merging an index's changes because lookups have lost enough time to them.
//!
//! A write leaves its rows beside the index as *pending changes*, which make each lookup slower. A
//! *merge* rebuilds the index with them. It only saves time, so it never fails a query: if it cannot be
//! made, it is put off.
//!
//! A merge is usually made while the next statement is planned, by [`IndexedTable::current`]. But a
//! large batch of boxes is seen only as its statement runs, in a function that cannot await. So the
//! index of a table in memory or in local files can also be merged there and then, by
//! [`IndexedTable::merge_now_if_due`].

use std::sync::{Arc, Weak};

use datafusion::catalog::Session;
use datafusion::config::ConfigOptions;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::prelude::SessionConfig;
use parking_lot::Mutex;

use super::IndexedTable;
use super::build::{BuildReason, build};
use super::index::TableIndex;
use crate::lookup::working_bytes;
use crate::runtime::{CancelToken, memory};

/// What a table keeps for [`IndexedTable::merge_now_if_due`], which has no session at hand.
#[derive(Debug, Default)]
pub(super) struct BlockingMerge {
    /// The runtime of the latest write, whose memory pool a merge counts against.
    runtime: Mutex<Weak<RuntimeEnv>>,
    /// This lock is held for the whole of such a merge, so that other batches wait for the merged
    /// index.
    running: Mutex<()>,
}

impl BlockingMerge {
    /// Remembers the runtime of a session that writes to the table.
    pub(super) fn note_write(&self, state: &dyn Session) {
        *self.runtime.lock() = Arc::downgrade(state.runtime_env());
    }
}

impl IndexedTable {
    /// Merges the changes of an index, if that is due. The caller holds the locks that keep writes and
    /// other rebuilds out.
    pub(super) async fn merge_if_due(&self, state: &dyn Session, index: &TableIndex) {
        let Some(whole) = index.whole().ok().filter(|whole| whole.is_merge_due()) else { return };
        // The old index serves until the new one is whole, so there must be room for both.
        let pool = &state.runtime_env().memory_pool;
        let needed = whole.bytes() + 2 * working_bytes(&index.definition, whole.rows());
        let source = &**self.source();
        if pool.reserved() + needed <= memory::limit(&**pool)
            && let Ok(merged) = build(state, source, &index.definition, BuildReason::Merge, None).await
            // A statement that is under way must go on seeing the rows that it started with.
            && index.is_current(state, source).await.unwrap_or(false)
        {
            self.replace_index(&merged);
        } else {
            whole.put_off_merge();
        }
    }

    /// As [`Self::merge_if_due`], from code that cannot await. It blocks its thread, and does nothing where
    /// it might have to wait for a task that needs that thread.
    pub(crate) fn merge_now_if_due(
        &self,
        name: &str,
        options: &ConfigOptions,
        cancel: &CancelToken,
    ) {
        let due =
            || self.index(name).filter(|index| index.is_merge_due() && index.version.is_local());
        // The build needs rayon's threads, so one of those must not block to wait for it.
        if due().is_none() || rayon::current_thread_index().is_some() {
            return;
        }
        let _running = self.blocking_merge.running.lock();
        let Ok(_reader) = self.readers.try_read() else { return };
        let Ok(_rebuilder) = self.rebuilder.try_lock() else { return };
        // Another batch may have made the merge while this one waited.
        let Some(index) = due() else { return };
        let Some(runtime) = self.blocking_merge.runtime.lock().upgrade() else { return };
        let config = SessionConfig::from(options.clone());
        let state =
            SessionStateBuilder::new().with_config(config).with_runtime_env(runtime).build();
        // This thread may belong to an async runtime, and then cannot start another. So the merge gets
        // a thread of its own.
        let merge = || {
            let executor =
                tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
            let merge = async {
                self.merge_if_due(&state, &index).await;
                Ok(())
            };
            executor.block_on(cancel.during(merge)).ok()
        };
        std::thread::scope(|scope| {
            std::thread::Builder::new().spawn_scoped(scope, merge).map(drop)
        })
        .ok();
    }
}
