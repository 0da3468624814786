//! Finding a session's indexes.
//!
//! There is no registry to keep in step: an index exists for as long as its table is in the
//! session's catalog, however the table got there and however it leaves.

use std::sync::{Arc, Weak};

use datafusion::catalog::{CatalogProviderList, SchemaProvider, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, TableReference, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{TableSource, UNNAMED_TABLE};
use datafusion::prelude::SessionContext;
use futures::FutureExt;
use parking_lot::{Mutex, RwLock};

use crate::table::{Index, IndexedTable};

/// The sources that `CREATE INDEX` has wrapped, each with the name that it had. It is also held
/// while a table is out of its catalog to be wrapped.
pub(super) static WRAPPED: Mutex<Vec<Wrapped>> = Mutex::new(Vec::new());

pub(super) struct Wrapped {
    pub(super) source: Weak<dyn TableProvider>,
    pub(super) tables: Weak<dyn CatalogProviderList>,
    pub(super) name: String,
}

/// A handle on a session's tables. It is weak, because views in the catalog can hold it in turn.
#[derive(Clone, Debug)]
pub(super) struct Catalog {
    state: Weak<RwLock<SessionState>>,
    /// For a session that has been rebuilt around the same tables, as by `enable_url_table`.
    tables: Weak<dyn CatalogProviderList>,
}

/// An index, and where it was found.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub(super) table_name: ResolvedTableReference,
    pub(super) table: IndexedTable,
    pub(super) index: Index,
}

impl Catalog {
    pub(super) fn new(ctx: &SessionContext) -> Self {
        Self {
            state: ctx.state_weak_ref(),
            tables: Arc::downgrade(ctx.state_ref().read().catalog_list()),
        }
    }

    fn tables(&self) -> Option<Arc<dyn CatalogProviderList>> {
        let current =
            self.state.upgrade().map(|state| Arc::clone(state.read_recursive().catalog_list()));
        current.or_else(|| self.tables.upgrade())
    }

    pub(super) fn state(&self) -> Option<SessionState> {
        self.state.upgrade().map(|state| state.read_recursive().clone())
    }

    /// The schema that a table's name points into, and its name there.
    fn schema_of(
        &self,
        name: &TableReference,
        options: &ConfigOptions,
    ) -> Option<(Arc<dyn SchemaProvider>, Arc<str>)> {
        let name =
            name.clone().resolve(&options.catalog.default_catalog, &options.catalog.default_schema);
        Some((self.tables()?.catalog(&name.catalog)?.schema(&name.schema)?, name.table))
    }

    /// Whether a name that stood for this table now stands for another, or for none.
    pub(super) fn has_lost(
        &self,
        name: &TableReference,
        table: &IndexedTable,
        options: &ConfigOptions,
    ) -> bool {
        let Some((schema, name)) =
            self.schema_of(name, options).filter(|(_, name)| **name != *UNNAMED_TABLE)
        else {
            return false;
        };
        let _swap = WRAPPED.lock();
        if !schema.table_exist(&name) {
            return table.was_registered();
        }
        let Some(Ok(Some(now))) = schema.table(&name).now_or_never() else { return false };
        let is_same = now.downcast_ref().map(IndexedTable::identity) == Some(table.identity());
        if is_same {
            table.mark_registered();
        }
        !is_same
    }

    /// As [`Catalog::has_lost`], for a plan from before the table's first index.
    pub(super) fn has_lost_source(
        &self,
        name: &TableReference,
        source: &Arc<dyn TableSource>,
        options: &ConfigOptions,
    ) -> bool {
        let (Ok(source), Some(tables), wrapped) =
            (source_as_provider(source), self.tables(), WRAPPED.lock())
        else {
            return false;
        };
        let is_this = |wrapped: &Wrapped| {
            wrapped.source.ptr_eq(&Arc::downgrade(&source))
                && wrapped.tables.ptr_eq(&Arc::downgrade(&tables))
                && wrapped.name == name.table()
        };
        let Some((schema, name)) =
            self.schema_of(name, options).filter(|_| wrapped.iter().any(is_this))
        else {
            return false;
        };
        let now =
            schema.table_exist(&name).then(|| schema.table(&name).now_or_never()?.ok()?).flatten();
        !now.is_some_and(|now| Arc::ptr_eq(IndexedTable::new(now).source(), &source))
    }

    /// Every index, by name.
    pub(super) fn indexes(&self) -> Vec<Found> {
        let mut found: Vec<Found> = Vec::new();
        let Some(tables) = self.tables() else { return found };
        for catalog_name in tables.catalog_names() {
            let Some(catalog) = tables.catalog(&catalog_name) else { continue };
            for schema_name in catalog.schema_names() {
                let Some(schema) = catalog.schema(&schema_name) else { continue };
                for name in schema.table_names() {
                    let Some(table) = indexed_table(&*schema, &name) else { continue };
                    if found.iter().all(|other| other.table.identity() != table.identity()) {
                        let table_name =
                            TableReference::bare(name).resolve(&catalog_name, &schema_name);
                        let found_here = |index: &Index| Found {
                            table_name: table_name.clone(),
                            table: table.clone(),
                            index: index.clone(),
                        };
                        found.extend(table.indexes().iter().map(found_here));
                    }
                }
            }
        }
        found.sort_by(|a, b| a.name().cmp(b.name()));
        found
    }

    pub(super) fn has_index(&self, name: &str) -> bool {
        self.indexes().iter().any(|found| found.name() == name)
    }

    pub(super) fn index(&self, name: &str) -> Result<Found> {
        let (mut matching, others): (Vec<_>, Vec<_>) =
            self.indexes().into_iter().partition(|found| found.name() == name);
        match &matching[..] {
            [_] => Ok(matching.remove(0)),
            [a, b, ..] => plan_err!(
                "tables {} and {} both have an index \"{name}\": give one of them another name",
                a.table_name,
                b.table_name
            ),
            [] if others.is_empty() => {
                plan_err!("there is no index \"{name}\": make one with {CREATE_SYNTAX}")
            }
            [] => {
                let names: Vec<_> =
                    others.iter().map(|found| format!("'{}'", found.name())).collect();
                plan_err!("there is no index \"{name}\": use one of {}", names.join(", "))
            }
        }
    }

    /// The indexed table that a plan reads or writes. A view or prepared statement from before the
    /// first index still holds the bare source, and is matched with the table that now wraps it.
    pub(super) fn table_of(
        &self,
        name: &TableReference,
        source: &Arc<dyn TableSource>,
        options: &ConfigOptions,
    ) -> Option<IndexedTable> {
        let provider = source_as_provider(source).ok()?;
        if let Some(table) = provider.downcast_ref::<IndexedTable>() {
            return Some(table.clone());
        }
        let (schema, name) = self.schema_of(name, options)?;
        // Some schemas treat a name that they do not have as a file or a URL to fetch.
        let table = schema.table_exist(&name).then(|| indexed_table(&*schema, &name))??;
        Arc::ptr_eq(table.source(), &provider).then_some(table)
    }
}

pub(super) const CREATE_SYNTAX: &str =
    "CREATE INDEX name ON table USING entropy (coordinate, ...) INCLUDE (color)";

/// An indexed table lives in memory, so a schema that has to wait for a table is not holding one.
fn indexed_table(schema: &dyn SchemaProvider, name: &str) -> Option<IndexedTable> {
    let provider: Arc<dyn TableProvider> = schema.table(name).now_or_never()?.ok()??;
    provider.downcast_ref().cloned()
}

impl Found {
    pub(super) fn name(&self) -> &str {
        self.index.definition.name()
    }
}
