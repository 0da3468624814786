//! Finding a session's indexes.
//!
//! There is no registry to keep in step: an index exists for as long as its table is in the
//! session's catalog, however the table got there and however it leaves.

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

use crate::table::IndexedTable;
use crate::table::TableIndex;

/// Every source that has been indexed in a catalog, so that its absence is known to mean that it was
/// dropped. The lock is also held while a table is out of its catalog to be replaced.
static KNOWN_SOURCES: Mutex<Vec<KnownSource>> = Mutex::new(Vec::new());

struct KnownSource {
    source: Weak<dyn TableProvider>,
    tables: Weak<dyn CatalogProviderList>,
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
pub(super) struct FoundIndex {
    pub(super) table_name: ResolvedTableReference,
    pub(super) table: IndexedTable,
    pub(super) index: TableIndex,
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

    /// The table that a name stands for now, if its schema has it at hand.
    fn table_named(
        &self,
        name: &TableReference,
        options: &ConfigOptions,
    ) -> Option<Arc<dyn TableProvider>> {
        let name =
            name.clone().resolve(&options.catalog.default_catalog, &options.catalog.default_schema);
        let schema = self.tables()?.catalog(&name.catalog)?.schema(&name.schema)?;
        // Some schemas treat a name that they do not have as a file or a URL to fetch.
        schema.table_exist(&name.table).then(|| ready_table(&*schema, &name.table))?
    }

    /// Every table that is at hand, under each of its names.
    fn all_tables(&self) -> Vec<(ResolvedTableReference, Arc<dyn TableProvider>)> {
        let mut found = Vec::new();
        let Some(tables) = self.tables() else { return found };
        for catalog_name in tables.catalog_names() {
            let Some(catalog) = tables.catalog(&catalog_name) else { continue };
            for schema_name in catalog.schema_names() {
                let Some(schema) = catalog.schema(&schema_name) else { continue };
                for name in schema.table_names() {
                    let Some(table) = ready_table(&*schema, &name) else { continue };
                    found.push((
                        TableReference::bare(name).resolve(&catalog_name, &schema_name),
                        table,
                    ));
                }
            }
        }
        found
    }

    fn is_known(&self, known_sources: &[KnownSource], source: &Arc<dyn TableProvider>) -> bool {
        known_sources.iter().any(|known| {
            known.source.ptr_eq(&Arc::downgrade(source))
                && self.tables().is_some_and(|tables| known.tables.ptr_eq(&Arc::downgrade(&tables)))
        })
    }

    fn remember(&self, known_sources: &mut Vec<KnownSource>, source: &Arc<dyn TableProvider>) {
        if let Some(tables) = self.tables().filter(|_| !self.is_known(known_sources, source)) {
            known_sources
                .retain(|old| old.source.strong_count() > 0 && old.tables.strong_count() > 0);
            known_sources.push(KnownSource {
                source: Arc::downgrade(source),
                tables: Arc::downgrade(&tables),
            });
        }
    }

    /// Whether a plan holds an indexed table, or its source, that has left the catalog.
    ///
    /// The name that the plan has for it is only the first place to look. It may have been written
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
        if named.as_ref().is_some_and(|named| stands_for(named, held) || is_view_of(named, held)) {
            self.remember(&mut known_sources, source);
            return false;
        }
        (is_known || named.is_some())
            && !self.all_tables().iter().any(|(_, table)| stands_for(table, held))
    }

    /// Every index, by name.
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
        let wrapper = |table: Arc<dyn TableProvider>| {
            let table = table.downcast_ref::<IndexedTable>()?;
            Arc::ptr_eq(table.source(), &provider).then(|| table.clone())
        };
        self.table_named(name, options).and_then(wrapper).or_else(|| {
            let is_known = self.is_known(&KNOWN_SOURCES.lock(), &provider);
            is_known.then(|| self.all_tables().into_iter().find_map(|(_, table)| wrapper(table)))?
        })
    }
}

/// Puts an [`IndexedTable`] in the place of a table, unless it is one.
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

/// Puts a table in the place of another, which stays if the schema refuses the new one.
pub(super) fn replace_table(
    ctx: &SessionContext,
    name: TableReference,
    table: Arc<dyn TableProvider>,
) -> Result<()> {
    let _swap = KNOWN_SOURCES.lock();
    let old = ctx.deregister_table(name.clone())?;
    let registered = ctx.register_table(name.clone(), table);
    if let (Err(_), Some(old)) = (&registered, old) {
        ctx.register_table(name, old)?;
    }
    registered.map(|_| ())
}

/// Whether a table is the one that a plan holds, or has since been wrapped around it.
fn stands_for(table: &Arc<dyn TableProvider>, held: &Arc<dyn TableProvider>) -> bool {
    match (table.downcast_ref::<IndexedTable>(), held.downcast_ref::<IndexedTable>()) {
        (Some(table), Some(held)) => table.identity() == held.identity(),
        (Some(table), None) => Arc::ptr_eq(table.source(), held),
        (None, _) => Arc::ptr_eq(table, held),
    }
}

/// `CREATE OR REPLACE VIEW t AS SELECT * FROM t` leaves the table alive, inside its view.
fn is_view_of(view: &Arc<dyn TableProvider>, held: &Arc<dyn TableProvider>) -> bool {
    let reads_it = |node: &LogicalPlan| {
        let LogicalPlan::TableScan(scan) = node else { return Ok(false) };
        Ok(stands_for(&source_as_provider(&scan.source)?, held))
    };
    view.get_logical_plan().is_some_and(|plan| plan.exists(reads_it).unwrap_or(false))
}

pub(super) const CREATE_SYNTAX: &str =
    "CREATE INDEX name ON table USING entropy (coordinate, ...) INCLUDE (color)";

/// An indexed table lives in memory, so a schema that has to wait for a table is not holding one.
fn ready_table(schema: &dyn SchemaProvider, name: &str) -> Option<Arc<dyn TableProvider>> {
    schema.table(name).now_or_never()?.ok()?
}

impl FoundIndex {
    pub(super) fn name(&self) -> &str {
        self.index.definition.name()
    }
}
