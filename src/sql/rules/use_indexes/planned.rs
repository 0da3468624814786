//! A query that has been given to indexes, from when it is planned to when it runs.
//!
//! Its answer must come from the indexes as they are when it runs. So it holds none of them, and its
//! boxes are worked out again if one has changed since it was planned.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::config::ConfigOptions;
use parking_lot::Mutex;

use crate::lookup::{Definition, UpdatableIndex};
use crate::query::{Alternative, Decline, IndexQuery, Lookup, Prepared, Sampling};
use crate::runtime::CancelToken;
use crate::storage::{Shards, TouchedShards};
use crate::table::{EntropyOptions, IndexedTable};

/// A query, and the table whose indexes answer it.
#[derive(Debug)]
pub(super) struct PlannedQuery {
    pub(super) table: IndexedTable,
    pub(super) query: IndexQuery,
    /// The boxes as they were last worked out. It is `None` for indexes in shards, since each shard
    /// works out its own boxes when the query runs.
    prepared: Mutex<Option<Arc<Prepared>>>,
}

impl PlannedQuery {
    /// Works out the query's boxes, or declines it if the `alternative` is the better way.
    pub(super) fn new(
        table: &IndexedTable,
        query: IndexQuery,
        alternative: Alternative,
    ) -> Result<Self, Decline> {
        let mut prepared = None;
        if !query.is_in_shards() {
            prepared =
                Some(Arc::new(Prepared::new(&query, &indexes_of(table, &query)?, alternative)?));
        }
        Ok(Self { table: table.clone(), query, prepared: Mutex::new(prepared) })
    }

    /// The shards of one of its indexes, as they are now.
    pub(super) fn shards_of(&self, index: &Arc<Definition>) -> Result<Arc<Shards>> {
        self.table.shards_of(index)
    }

    /// For each of its indexes, the shards that the query may have rows in, as far as can be told
    /// without its input.
    pub(super) fn touched_shards(&self) -> impl Iterator<Item = TouchedShards> {
        let of_index = |index: &Arc<Definition>| {
            let selections = self
                .query
                .selections
                .iter()
                .filter(|selection| Arc::ptr_eq(&selection.index, index));
            Some(self.shards_of(index).ok()?.touched_by_selections(&selections.collect::<Vec<_>>()))
        };
        self.query.indexes().into_iter().filter_map(of_index)
    }

    /// Rebuilds any of its indexes whose table has changed.
    pub(super) async fn refresh(&self, state: &dyn Session) -> Result<()> {
        for definition in self.query.indexes() {
            self.table.current(state, definition.name()).await?;
        }
        Ok(())
    }

    /// Adds the time that answering for `input` would lose to unmerged changes to the rent of each
    /// index, and merges the changes of those for which that is then due.
    pub(super) fn merge_for(
        &self,
        input: &[RecordBatch],
        options: &ConfigOptions,
        cancel: &CancelToken,
    ) -> Result<()> {
        self.run(options, |lookup| lookup.pay_for_changes(input))?;
        for definition in self.query.indexes() {
            self.table.merge_now_if_due(definition.name(), options, cancel);
        }
        Ok(())
    }

    /// Calls `work` with the query, for its indexes as they are now.
    pub(super) fn run<T>(
        &self,
        options: &ConfigOptions,
        work: impl FnOnce(&Lookup) -> Result<T>,
    ) -> Result<T> {
        let query = &self.query;
        let indexes = indexes_of(&self.table, query)?;
        let kept = self.prepared.lock().clone().filter(|prepared| prepared.is_for(&indexes));
        let prepared = if let Some(prepared) = kept {
            prepared
        } else {
            let anew = Prepared::new(query, &indexes, Alternative::None).map_err(|decline| {
                exec_datafusion_err!(
                    "the table changed after this query was planned, and now {decline}: run the query again"
                )
            })?;
            Arc::clone(self.prepared.lock().insert(Arc::new(anew)))
        };
        let (failure, seed) = EntropyOptions::of(options).failure_and_seed();
        work(&Lookup {
            query,
            prepared: &prepared,
            indexes: &indexes,
            sampling: Sampling { failure, seed },
        })
    }
}

/// The index of each of a query's selections, all as they were at one moment.
fn indexes_of(table: &IndexedTable, query: &IndexQuery) -> Result<Vec<UpdatableIndex>> {
    let all = table.indexes();
    let of_selection = |planned: &Arc<Definition>| {
        let index = all.iter().find(|index| Arc::ptr_eq(&index.definition, planned));
        index.ok_or_else(|| planned.dropped_error())?.whole().cloned()
    };
    query.selections.iter().map(|selection| of_selection(&selection.index)).collect()
}
