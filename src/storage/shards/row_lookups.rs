//! Looking up a box for each of many rows, in indexes that are in shards.
//!
//! Each question may load every shard. So all the lookups that are wanted for the same rows, such as
//! several `box_` calls in one `SELECT`, are gathered first and asked together.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::config::ConfigOptions;

use super::ask::{ShardEffort, ask_shards};
use super::set::Shards;
use crate::lookup::Definition;
use crate::query::in_shards::RowQueries;
use crate::runtime::CancelToken;

/// Gathers lookups in any indexes in shards, and answers them with one question for each index.
pub(crate) struct RowLookups {
    queries: RowQueries,
    shards: Vec<(Arc<Definition>, Arc<Shards>)>,
}

impl RowLookups {
    pub(crate) fn new(rows: usize) -> Self {
        Self { queries: RowQueries::new(rows), shards: Vec::new() }
    }

    pub(crate) fn rows(&self) -> usize {
        self.queries.rows()
    }

    /// Notes that `index` has these `shards`, and returns the list that lookups in it are to be added
    /// to.
    pub(crate) fn queries_for(
        &mut self,
        index: &Arc<Definition>,
        shards: Arc<Shards>,
    ) -> &mut RowQueries {
        self.shards.push((Arc::clone(index), shards));
        &mut self.queries
    }

    /// Answers the lookups, with one column for each in the order in which they were added. This blocks
    /// its thread.
    pub(crate) fn answer(
        self,
        options: &Arc<ConfigOptions>,
        cancel: &CancelToken,
    ) -> Result<(Vec<ArrayRef>, ShardEffort)> {
        let shards_of = |index: &Arc<Definition>| {
            let own = self.shards.iter().find(|(known, _)| Arc::ptr_eq(known, index));
            own.map(|(_, shards)| Arc::clone(shards)).ok_or_else(|| index.dropped_error())
        };
        let mut effort = ShardEffort::default();
        let rows = ask_shards(&self.queries.finish(options), shards_of, &mut effort, cancel)?;
        Ok((rows[0].columns().to_vec(), effort))
    }

    /// As [`Self::answer`], where there is one lookup.
    pub(crate) fn answer_one(
        self,
        options: &Arc<ConfigOptions>,
        cancel: &CancelToken,
    ) -> Result<ArrayRef> {
        Ok(self.answer(options, cancel)?.0.swap_remove(0))
    }
}
