//! Finds a session's indexes, by name or from a table that a plan holds.
//!
//! There is no registry to keep in step: an index exists for as long as its table is in the
//! session's catalog, however the table got there and however it leaves. So [`Catalog`] finds an
//! index by walking the session's tables, and looking in each one that is an [`IndexedTable`].
//!
//! A view or prepared statement holds a table's provider, and not its name. By the time that it
//! runs, the provider may have been wrapped in an [`IndexedTable`] or dropped.
//! [`Catalog::table_of`] detects the first case, and [`Catalog::has_lost`] the second.

use std::sync::{Arc, Weak};

use datafusion::catalog::{CatalogProviderList, SchemaProvider, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{ResolvedTableReference, Result, TableReference, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, TableSource, UNNAMED_TABLE};
use datafusion::prelude::SessionContext;
use futures::FutureExt;
use parking_lot::{Mutex, RwLock};

use crate::table::{IndexedTable, TableIndex};

/// How to create an index, for the messages that suggest it.
pub(super) const CREATE_SYNTAX: &str =
    "CREATE INDEX name ON table USING entropy (coordinate, ...) INCLUDE (color)";

/// Every source that has been indexed in some catalog of this process. It lets [`Catalog::has_lost`]
/// tell two cases apart when a plan holds a provider that is not in the catalog. One that is listed
/// here was dropped, while any other may never have been registered.
///
/// The lock is also held while a table is out of its catalog to be replaced, so that
/// [`Catalog::has_lost`] does not take that moment for a drop.
static KNOWN_SOURCES: Mutex<Vec<KnownSource>> = Mutex::new(Vec::new());

/// The source of an indexed table, and the catalogs in which it was seen. It keeps neither alive.
struct KnownSource {
    source: Weak<dyn TableProvider>,
    catalogs: Weak<dyn CatalogProviderList>,
}

/// A handle on a session's tables. It is weak, because views in the catalog can hold it in turn.
///
/// It caches nothing, so finding an index by name takes time linear in the session's tables.
#[derive(Clone, Debug)]
pub(super) struct Catalog {
    state: Weak<RwLock<SessionState>>,
    /// The session's catalogs, for use once `state` is gone. That happens when a session is rebuilt
    /// around the same tables, as `enable_url_table` does.
    catalogs: Weak<dyn CatalogProviderList>,
}

/// An index, with the table that holds it and that table's name in the catalog.
#[derive(Clone, Debug)]
pub(super) struct FoundIndex {
    pub(super) table_name: ResolvedTableReference,
    pub(super) table: IndexedTable,
    pub(super) index: TableIndex,
}

impl FoundIndex {
    pub(super) fn name(&self) -> &str {
        self.index.definition.name()
    }
}

impl Catalog {
    pub(super) fn new(ctx: &SessionContext) -> Self {
        Self {
            state: ctx.state_weak_ref(),
            catalogs: Arc::downgrade(ctx.state_ref().read().catalog_list()),
        }
    }

    /// The session's catalogs, or `None` if they have been dropped.
    fn catalogs(&self) -> Option<Arc<dyn CatalogProviderList>> {
        let current =
            self.state.upgrade().map(|state| Arc::clone(state.read_recursive().catalog_list()));
        current.or_else(|| self.catalogs.upgrade())
    }

    /// The table that a name stands for now, if its schema can give it without waiting.
    fn table_named(
        &self,
        name: &TableReference,
        options: &ConfigOptions,
    ) -> Option<Arc<dyn TableProvider>> {
        let name =
            name.clone().resolve(&options.catalog.default_catalog, &options.catalog.default_schema);
        let schema = self.catalogs()?.catalog(&name.catalog)?.schema(&name.schema)?;
        // Some schemas treat a name that they do not have as a file or a URL to fetch.
        if !schema.table_exist(&name.table) {
            return None;
        }
        table_without_waiting(&*schema, &name.table)
    }

    /// Every table that its schema can give without waiting, once under each of its names.
    fn all_tables(&self) -> Vec<(ResolvedTableReference, Arc<dyn TableProvider>)> {
        let mut found = Vec::new();
        let Some(catalogs) = self.catalogs() else { return found };
        for catalog_name in catalogs.catalog_names() {
            let Some(catalog) = catalogs.catalog(&catalog_name) else { continue };
            for schema_name in catalog.schema_names() {
                let Some(schema) = catalog.schema(&schema_name) else { continue };
                for name in schema.table_names() {
                    let Some(table) = table_without_waiting(&*schema, &name) else { continue };
                    let name = TableReference::bare(name).resolve(&catalog_name, &schema_name);
                    found.push((name, table));
                }
            }
        }
        found
    }

    /// Whether `source` is known to have been indexed in this session's catalogs.
    fn is_known(&self, known_sources: &[KnownSource], source: &Arc<dyn TableProvider>) -> bool {
        let is_here = |known: &KnownSource| {
            self.catalogs()
                .is_some_and(|catalogs| known.catalogs.ptr_eq(&Arc::downgrade(&catalogs)))
        };
        known_sources
            .iter()
            .any(|known| known.source.ptr_eq(&Arc::downgrade(source)) && is_here(known))
    }

    /// Records that `source` is indexed in this session's catalogs. Adding a record also clears out
    /// those whose source or catalogs have been freed.
    fn remember(&self, known_sources: &mut Vec<KnownSource>, source: &Arc<dyn TableProvider>) {
        let Some(catalogs) = self.catalogs() else { return };
        if self.is_known(known_sources, source) {
            return;
        }
        known_sources
            .retain(|old| old.source.strong_count() > 0 && old.catalogs.strong_count() > 0);
        known_sources.push(KnownSource {
            source: Arc::downgrade(source),
            catalogs: Arc::downgrade(&catalogs),
        });
    }

    /// Whether `held`, a provider in a plan, is an indexed table or the source of one, and has left
    /// the catalog.
    ///
    /// The `name` that the plan has for it is only the first place to look. It may have been written
    /// under another default schema, or the table may have been moved.
    pub(super) fn has_lost(
        &self,
        name: &TableReference,
        held: &Arc<dyn TableProvider>,
        options: &ConfigOptions,
    ) -> bool {
        let indexed = held.downcast_ref::<IndexedTable>();
        let source = indexed.map_or(held, IndexedTable::source);
        let mut known_sources = KNOWN_SOURCES.lock();
        let is_known = self.is_known(&known_sources, source);
        if name.table() == UNNAMED_TABLE || !(is_known || indexed.is_some()) {
            return false;
        }
        let named = self.table_named(name, options);
        if named.as_ref().is_some_and(|named| is_or_wraps(named, held) || is_view_of(named, held)) {
            self.remember(&mut known_sources, source);
            return false;
        }
        // A table that was never seen here, and whose name is free, may never have been registered.
        if !is_known && named.is_none() {
            return false;
        }
        !self.all_tables().iter().any(|(_, table)| is_or_wraps(table, held))
    }

    /// Every index, sorted by name. A table that has several names is listed under only one.
    pub(super) fn indexes(&self) -> Vec<FoundIndex> {
        let mut found: Vec<FoundIndex> = Vec::new();
        for (table_name, table) in self.all_tables() {
            let Some(table) = table.downcast_ref::<IndexedTable>() else { continue };
            if found.iter().all(|other| other.table.identity() != table.identity()) {
                found.extend(table.indexes().iter().map(|index| FoundIndex {
                    table_name: table_name.clone(),
                    table: table.clone(),
                    index: index.clone(),
                }));
            }
        }
        found.sort_by(|a, b| a.name().cmp(b.name()));
        found
    }

    pub(super) fn has_index(&self, name: &str) -> bool {
        self.indexes().iter().any(|found| found.name() == name)
    }

    /// The index of this name, or an error for the user if there is none or more than one.
    pub(super) fn index(&self, name: &str) -> Result<FoundIndex> {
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

    /// The indexed table that a plan reads or writes through `source`, if there is one.
    ///
    /// A view or prepared statement from before the first index still holds the bare source, and is
    /// matched with the table that now wraps it.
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
        let as_wrapper = |table: Arc<dyn TableProvider>| {
            let table = table.downcast_ref::<IndexedTable>()?;
            Arc::ptr_eq(table.source(), &provider).then(|| table.clone())
        };
        if let Some(table) = self.table_named(name, options).and_then(as_wrapper) {
            return Some(table);
        }
        // Only a source that has been indexed is worth a walk through every table.
        let is_known = self.is_known(&KNOWN_SOURCES.lock(), &provider);
        if !is_known {
            return None;
        }
        self.all_tables().into_iter().find_map(|(_, table)| as_wrapper(table))
    }
}

/// Registers an [`IndexedTable`] in the place of the table `name`, and returns it. A table that is
/// already one keeps its indexes.
pub(super) fn wrap_in_indexed_table(
    ctx: &SessionContext,
    name: TableReference,
) -> Result<IndexedTable> {
    let mut known_sources = KNOWN_SOURCES.lock();
    let Some(source) = ctx.deregister_table(name.clone())? else {
        return plan_err!("table {name} was dropped while its index was planned: create it again");
    };
    let table = IndexedTable::new(source);
    ctx.register_table(name, Arc::new(table.clone()))?;
    Catalog::new(ctx).remember(&mut known_sources, table.source());
    Ok(table)
}

/// Registers `table` in the place of the table `name`, which stays if the schema refuses the new one.
pub(super) fn replace_table(
    ctx: &SessionContext,
    name: TableReference,
    table: Arc<dyn TableProvider>,
) -> Result<()> {
    // The table is out of the catalog for a moment, which `has_lost` must not see.
    let _swap = KNOWN_SOURCES.lock();
    let old = ctx.deregister_table(name.clone())?;
    let registered = ctx.register_table(name.clone(), table);
    if let (Err(_), Some(old)) = (&registered, old) {
        ctx.register_table(name, old)?;
    }
    registered.map(|_| ())
}

/// Whether `table` is the provider that a plan holds, or has since been wrapped around it.
fn is_or_wraps(table: &Arc<dyn TableProvider>, held: &Arc<dyn TableProvider>) -> bool {
    match (table.downcast_ref::<IndexedTable>(), held.downcast_ref::<IndexedTable>()) {
        (Some(table), Some(held)) => table.identity() == held.identity(),
        (Some(table), None) => Arc::ptr_eq(table.source(), held),
        (None, _) => Arc::ptr_eq(table, held),
    }
}

/// Whether `view` is a view that reads the provider that a plan holds.
///
/// `CREATE OR REPLACE VIEW t AS SELECT * FROM t` leaves the table alive, inside its view.
fn is_view_of(view: &Arc<dyn TableProvider>, held: &Arc<dyn TableProvider>) -> bool {
    let reads_it = |node: &LogicalPlan| {
        let LogicalPlan::TableScan(scan) = node else { return Ok(false) };
        Ok(is_or_wraps(&source_as_provider(&scan.source)?, held))
    };
    view.get_logical_plan().is_some_and(|plan| plan.exists(reads_it).unwrap_or(false))
}

/// The table `name`, if `schema` can give it without waiting.
///
/// An indexed table lives in memory, so a schema that has to wait for a table is not holding one.
fn table_without_waiting(
    schema: &dyn SchemaProvider,
    name: &str,
) -> Option<Arc<dyn TableProvider>> {
    schema.table(name).now_or_never()?.ok()?
}
