//! One index of a table, together with the version of the table that it is of.
//!
//! A source can change behind its indexes, so each index remembers how the source looked when it
//! had the index's rows. Comparing that with how it looks now tells whether the index is current.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::config::ConfigOptions;

use crate::columns::Condition;
use crate::lookup::{Definition, UpdatableIndex};
use crate::storage::{Shards, SourceVersion};

/// One of a table's indexes, as it stood at some moment. A clone shares the index's memory.
#[derive(Clone, Debug)]
pub(crate) struct TableIndex {
    /// Every rebuild keeps this very `Arc`, so it tells the index from a later one of the same name.
    pub(crate) definition: Arc<Definition>,
    pub(crate) state: IndexState,
    /// How the source looked when it had the rows that are in `state`.
    pub(crate) version: SourceVersion,
}

/// Where an index's rows are.
#[derive(Clone, Debug)]
pub(crate) enum IndexState {
    /// All of them are in one index in memory.
    Whole(UpdatableIndex),
    /// They are in saved indexes, each of some of the table's files.
    Sharded(Arc<Shards>),
    /// The index has no rows, because a write or a rebuild did not finish.
    /// [`IndexedTable::current`](super::IndexedTable::current) rebuilds it. An index in either other
    /// state can be stale too, which only its `version` shows.
    Outdated,
}

impl TableIndex {
    /// This index without its rows, to be rebuilt before its next use.
    pub(super) fn outdated(&self) -> Self {
        Self { state: IndexState::Outdated, ..self.clone() }
    }

    pub(crate) fn is_outdated(&self) -> bool {
        matches!(self.state, IndexState::Outdated)
    }

    /// A quick form of [`Self::is_current`] that waits for nothing. After `false` the index may still
    /// be current.
    pub(crate) fn is_surely_current(
        &self,
        source: &dyn TableProvider,
        options: &ConfigOptions,
    ) -> bool {
        !self.is_outdated() && self.version.is_surely_current(source, options)
    }

    /// As [`Self::is_surely_current`], and no merge of its changes is due.
    pub(crate) fn is_surely_ready(
        &self,
        source: &dyn TableProvider,
        options: &ConfigOptions,
    ) -> bool {
        self.is_surely_current(source, options) && !self.is_merge_due()
    }

    pub(super) fn is_merge_due(&self) -> bool {
        matches!(&self.state, IndexState::Whole(whole) if whole.is_merge_due())
    }

    /// Whether the index has just the rows that a scan of `source` would give.
    pub(crate) async fn is_current(
        &self,
        session: &dyn Session,
        source: &dyn TableProvider,
    ) -> Result<bool> {
        Ok(!self.is_outdated() && self.version.is_current(session, source).await?)
    }

    /// This index, if it is the one that a plan chose, and not a later one of that name.
    pub(crate) fn as_planned(&self, planned: &Arc<Definition>) -> Result<&Self> {
        if Arc::ptr_eq(&self.definition, planned) { Ok(self) } else { Err(planned.dropped_error()) }
    }

    /// The index in memory, or an error for the user if it is in shards or out of date.
    pub(crate) fn whole(&self) -> Result<&UpdatableIndex> {
        match &self.state {
            IndexState::Whole(whole) => Ok(whole),
            _ => Err(self.wrong_state()),
        }
    }

    /// The shards of an index that is defined with them, or an error if it is out of date.
    pub(crate) fn shards(&self) -> Result<&Arc<Shards>> {
        match &self.state {
            IndexState::Sharded(shards) => Ok(shards),
            _ => Err(self.wrong_state()),
        }
    }

    /// The error for an index that is out of date, or is in shards where it has to be in memory.
    fn wrong_state(&self) -> DataFusionError {
        if self.is_outdated() {
            return exec_datafusion_err!(
                "index \"{}\" went out of date while this query ran: run the query again",
                self.definition.name()
            );
        }
        exec_datafusion_err!(
            "index \"{}\" is in shards, which are saved already and make no single file: use an index without shards",
            self.definition.name()
        )
    }

    /// Whether this index can answer for the box that `conditions` make: each is on one of its
    /// coordinates, and a lookup would select exactly the rows that a scan would. An outdated index
    /// never can.
    pub(crate) fn can_select_box(&self, conditions: &[Condition]) -> bool {
        match &self.state {
            IndexState::Whole(whole) => whole.can_select_box(conditions),
            IndexState::Sharded(shards) => shards.can_select_box(&self.definition, conditions),
            IndexState::Outdated => false,
        }
    }
}
