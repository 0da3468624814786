//! The tables of a plan that executors can read, in the form that the scheduler is told of them.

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
use crate::sql::ShardTable;
use crate::storage::{FileReader, ShardScan, file_schema};
use crate::table::IndexedTable;

/// By the address of each source, what to send in its place.
pub(super) struct Sources(HashMap<usize, Arc<dyn TableSource>>);

fn address(scan: &TableScan) -> usize {
    Arc::as_ptr(&scan.source).addr()
}

/// A table of Parquet files at a local path. The scheduler is told of no expression adapter. Nor is it
/// told a pattern of names, only an ending, so that has to select the same files.
async fn portable(table: &ListingTable, state: &dyn Session) -> Result<Option<ListingTable>> {
    let (own, mut options, mut urls) = (table.options(), table.options().clone(), Vec::new());
    if own.format.get_ext() != "parquet"
        || table.table_paths().iter().any(|url| url.scheme() != "file")
    {
        return Ok(None);
    }
    if FileReader::new(state, table).await?.has_adapter() {
        return Ok(None);
    }
    if let Some(pattern) = table.table_paths().iter().find_map(|url| url.get_glob().as_ref()) {
        pattern.as_str().trim_start_matches('*').clone_into(&mut options.file_extension);
    }
    let is_shallow = state.config_options().execution.listing_table_ignore_subdirectory;
    for url in table.table_paths() {
        let bare = ListingTableUrl::try_new(url.get_url().clone(), None)?;
        let mut files = state.runtime_env().object_store(url)?.list(Some(url.prefix()));
        while let Some(file) = files.try_next().await? {
            let selects = |url: &ListingTableUrl, ending: &str| {
                file.location.as_ref().ends_with(ending) && url.contains(&file.location, is_shallow)
            };
            if selects(url, &own.file_extension) != selects(&bare, &options.file_extension) {
                return Ok(None);
            }
        }
        urls.push(bare);
    }
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(file_schema(table)?)).map(Some)
}

impl Sources {
    pub(super) async fn of(plan: &LogicalPlan, state: &dyn Session) -> Result<Self> {
        let (mut sources, mut scans) = (HashMap::new(), Vec::new());
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                scans.push(scan.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        for scan in scans {
            let table = source_as_provider(&scan.source)?;
            let table = table.downcast_ref::<IndexedTable>().map_or(&table, IndexedTable::source);
            let sent: Option<Arc<dyn TableProvider>> =
                if let Some(shards) = table.downcast_ref::<ShardTable>() {
                    Some(Arc::new(shards.resolve(state).await?))
                } else if let Some(files) = table.downcast_ref() {
                    portable(files, state).await?.map(|files| Arc::new(files) as _)
                } else if let Some(build) = table.downcast_ref::<ShardScan>() {
                    build.job.is_portable().then(|| Arc::clone(table))
                } else {
                    continue;
                };
            match sent {
                Some(sent) => sources.extend([(address(&scan), provider_as_source(sent))]),
                None => Listener::of(state.config()).notice(&format!(
                    "the work on {} runs on the client: executors read only Parquet files and folders at shared paths",
                    scan.table_name
                )),
            }
        }
        Ok(Self(sources))
    }

    pub(super) fn has(&self, scan: &TableScan) -> bool {
        self.0.contains_key(&address(scan))
    }

    /// What to send in the place of a scan's table.
    pub(super) fn substitute(&self, scan: &TableScan) -> Arc<dyn TableSource> {
        Arc::clone(self.0.get(&address(scan)).unwrap_or(&scan.source))
    }
}
