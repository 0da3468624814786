//! A query that has been given to indexes, from when it is planned to when it runs.
//!
//! Its answer must come from the indexes as they are when it runs. So it holds none of them, and its
//! boxes are worked out again if one has changed since it was planned.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::physical_plan::DisplayFormatType;
use parking_lot::Mutex;

use crate::lookup::{Definition, UpdatableIndex};
use crate::query::{Chance, Decline, IndexQuery, Lookup, Measure, Prepared, Rival};
use crate::runtime::CancelToken;
use crate::storage::{Reach, Shards};
use crate::table::{EntropyOptions, IndexedTable};

/// A query, and the table whose indexes answer it.
#[derive(Debug)]
pub(super) struct PlannedQuery {
    pub(super) table: IndexedTable,
    pub(super) query: IndexQuery,
    /// It is `None` for indexes in shards, each of which works out its own boxes when the query runs.
    prepared: Mutex<Option<Arc<Prepared>>>,
}

/// The lookups of one selection as `EXPLAIN` shows them.
#[derive(PartialEq)]
struct Description {
    index: String,
    /// The index's method, and the tolerance if there is one.
    method: String,
    within: String,
}

impl PlannedQuery {
    /// Works out the query's boxes, or declines it if the `rival` is the better way.
    pub(super) fn new(
        table: &IndexedTable,
        query: IndexQuery,
        rival: Rival,
    ) -> Result<Self, Decline> {
        let mut prepared = None;
        if !query.is_in_shards() {
            prepared = Some(Arc::new(Prepared::new(&query, &indexes_of(table, &query)?, rival)?));
        }
        Ok(Self { table: table.clone(), query, prepared: Mutex::new(prepared) })
    }

    /// The shards of one of its indexes, as they are now.
    pub(super) fn shards_of(&self, index: &Arc<Definition>) -> Result<Arc<Shards>> {
        self.table.shards_of(index)
    }

    /// The shards of each of its indexes that it may have rows in, as far as can be told without its input.
    pub(super) fn reach(&self) -> impl Iterator<Item = Reach> {
        let of_index = |index: &Arc<Definition>| {
            let own = self.query.selections.iter().filter(|own| Arc::ptr_eq(&own.index, index));
            Some(self.shards_of(index).ok()?.reach_of(&own.collect::<Vec<_>>()))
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

    /// Pays what answering for `input` would lose to unmerged changes, and merges those that are then due.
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
            let anew = Prepared::new(query, &indexes, Rival::None).map_err(|decline| {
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
            chance: Chance { failure, seed },
        })
    }

    /// Writes what `EXPLAIN` shows of its operator.
    pub(super) fn describe(
        &self,
        format: DisplayFormatType,
        f: &mut fmt::Formatter,
    ) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            return write!(f, "{self}");
        }
        // The tree shows each key once, and splits a line at its only `=`.
        let descriptions = self.descriptions();
        let joined = |field: fn(&Description) -> &str| {
            let mut values: Vec<_> = descriptions.iter().map(field).collect();
            values.dedup();
            values.join("; ")
        };
        writeln!(f, "index={}", joined(|lookup| &lookup.index))?;
        writeln!(f, "method={}", joined(|lookup| &lookup.method))?;
        writeln!(f, "box={}", joined(|lookup| &lookup.within))?;
        self.describe_keys().map_or(Ok(()), |keys| writeln!(f, "groups={keys}"))
    }

    /// Describes the lookups, and leaves out any that reads the same as an earlier one.
    fn descriptions(&self) -> Vec<Description> {
        let IndexQuery { measures, selections, .. } = &self.query;
        // A `GROUP BY` may have no measure.
        let only_groups = measures.is_empty().then_some(&(Measure::Rows, 0));
        let lookups = measures.iter().chain(only_groups).flat_map(|&(measure, at)| {
            let q = if let Measure::Divergence { q, .. } = measure { Some(q) } else { None };
            std::iter::once(at).chain(q).map(move |at| (measure, at))
        });
        let mut descriptions = Vec::new();
        for (measure, at) in lookups {
            let index = &selections[at].index;
            let method = match measure {
                Measure::Diversity { tolerance: Some(tolerance), .. }
                    if !self.query.is_in_shards() =>
                {
                    format!("{} within {tolerance}", index.spec.method)
                }
                _ => index.spec.method.to_string(),
            };
            let description = Description {
                index: index.name().to_owned(),
                method,
                within: selections[at].describe(),
            };
            if !descriptions.contains(&description) {
                descriptions.push(description);
            }
        }
        descriptions
    }

    /// The keys as `EXPLAIN` shows them, if there are any.
    fn describe_keys(&self) -> Option<String> {
        let keys = self.query.keys.iter().map(|key| key.expr().human_display().to_string());
        keys.reduce(|all, key| format!("{all}, {key}"))
    }
}

impl fmt::Display for PlannedQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = Vec::new();
        for Description { index, method, within } in self.descriptions() {
            parts.push(format!("index={index}, method={method}, box=[{within}]"));
        }
        write!(f, "EntropyLookup: {}", parts.join("; "))?;
        self.describe_keys().map_or(Ok(()), |keys| write!(f, ", groups=[{keys}]"))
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
