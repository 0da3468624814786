//! Finding the tables of a plan that executors can read.
//!
//! A table is *portable* if the scheduler can be told of it with nothing lost. That holds for
//! most Parquet files at local paths and builds of shards from them.
//! Making the form that is sent may list files, so it is done once for a statement, before its plan
//! is split.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::{ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{LogicalPlan, TableScan, TableSource};
use futures::TryStreamExt;

use crate::runtime::Listener;
use crate::storage::{FileScanPlanner, ShardJobTable, file_schema};
use crate::table::IndexedTable;

/// What to send in the place of each portable table of one plan.
///
/// A table is known by the address of its source, so this is valid only while that plan is alive.
pub(super) struct PortableSources(HashMap<usize, Arc<dyn TableSource>>);

fn source_address(scan: &TableScan) -> usize {
    Arc::as_ptr(&scan.source).addr()
}

/// Returns a table of files in the form that it is sent in, or `None` if it cannot be sent.
///
/// It has to be Parquet at local paths, with no expression adapter, because the scheduler is told
/// of none. Nor is the scheduler told a pattern of names, only an ending, so the files are listed
/// to check that the ending selects the same ones.
async fn portable_table(table: &ListingTable, state: &dyn Session) -> Result<Option<ListingTable>> {
    let own_options = table.options();
    if own_options.format.get_ext() != "parquet"
        || table.table_paths().iter().any(|url| url.scheme() != "file")
    {
        return Ok(None);
    }
    if FileScanPlanner::new(state, table).await?.has_adapter() {
        return Ok(None);
    }
    let mut options = own_options.clone();
    if let Some(pattern) = table.table_paths().iter().find_map(|url| url.get_glob().as_ref()) {
        let ending = pattern.as_str().rsplit('*').next().unwrap_or_default();
        ending.clone_into(&mut options.file_extension);
    }
    let ignores_subfolders = state.config_options().execution.listing_table_ignore_subdirectory;
    let mut urls = Vec::new();
    for url in table.table_paths() {
        let without_pattern = ListingTableUrl::try_new(url.get_url().clone(), None)?;
        let mut files = state.runtime_env().object_store(url)?.list(Some(url.prefix()));
        while let Some(file) = files.try_next().await? {
            let selects = |url: &ListingTableUrl, ending: &str| {
                file.location.as_ref().ends_with(ending)
                    && url.contains(&file.location, ignores_subfolders)
            };
            if selects(url, &own_options.file_extension)
                != selects(&without_pattern, &options.file_extension)
            {
                return Ok(None);
            }
        }
        urls.push(without_pattern);
    }
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(file_schema(table)?)).map(Some)
}

impl PortableSources {
    /// Finds the portable tables of a plan and its subqueries. It gives a notice for each table of
    /// files, or build of shards, that has to stay on the client.
    pub(super) async fn of(plan: &LogicalPlan, state: &dyn Session) -> Result<Self> {
        let mut scans = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                scans.push(scan.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let mut sources = HashMap::new();
        for scan in scans {
            let table = source_as_provider(&scan.source)?;
            let table = table.downcast_ref::<IndexedTable>().map_or(&table, IndexedTable::source);
            let sent: Option<Arc<dyn TableProvider>> = if let Some(files) = table.downcast_ref() {
                portable_table(files, state).await?.map(|files| Arc::new(files) as _)
            } else if let Some(build) = table.downcast_ref::<ShardJobTable>() {
                build.job.is_portable().then(|| Arc::clone(table))
            } else {
                continue;
            };
            match sent {
                Some(sent) => {
                    sources.insert(source_address(&scan), provider_as_source(sent));
                }
                None => Listener::of(state.config()).notice(&format!(
                    "the work on {} runs on the client: executors read only Parquet files and folders at shared paths",
                    scan.table_name
                )),
            }
        }
        Ok(Self(sources))
    }

    /// Whether executors can read the table of this scan.
    pub(super) fn is_portable(&self, scan: &TableScan) -> bool {
        self.0.contains_key(&source_address(scan))
    }

    /// What to send in the place of a scan's table.
    pub(super) fn substitute(&self, scan: &TableScan) -> Arc<dyn TableSource> {
        Arc::clone(self.0.get(&source_address(scan)).unwrap_or(&scan.source))
    }
}
