//! The two hooks through which DataFusion asks for a table of files.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory, UrlTableFactory};
use datafusion::common::{DFSchema, Result, config_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::execution::SessionState;
use datafusion::execution::cache::TableScopedPath;
use datafusion::logical_expr::CreateExternalTable;
use parking_lot::RwLock;

use super::folder::Folder;
use super::partitions::PartitionTyping;
use super::table::TableRequest;
use crate::table::session_state;

/// Makes the tables of `CREATE EXTERNAL TABLE`.
#[derive(Debug)]
pub(super) struct ExternalTables;

#[async_trait]
impl TableProviderFactory for ExternalTables {
    async fn create(
        &self,
        session: &dyn Session,
        create: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let is_stream =
            create.unbounded || create.options.keys().any(|key| key.ends_with("unbounded"));
        if is_stream || create.locations.is_empty() {
            return DefaultTableFactory::new().create(session, create).await;
        }
        let state = session_state(session)?;
        let format = state.get_file_format_factory(&create.file_type).ok_or_else(|| {
            config_datafusion_err!(
                "there is no format {}: use PARQUET, CSV, JSON or ARROW",
                create.file_type
            )
        })?;
        let mut folders: Vec<Folder> = Vec::new();
        for location in &create.locations {
            let url = ListingTableUrl::parse(location)?.with_table_ref(create.name.clone());
            if folders
                .iter()
                .any(|other| other.url == url || other.url.object_store() != url.object_store())
            {
                return plan_err!(
                    "{location} is listed twice, or is in another store than the locations before it: leave it out"
                );
            }
            folders.push(Folder::list(state, url).await?);
        }
        let request = TableRequest {
            folders,
            format,
            options: create.options.clone(),
            ending: None,
            declared: (!create.schema.fields().is_empty())
                .then(|| Arc::clone(create.schema.inner())),
            partitions: create.table_partition_cols.clone(),
            typing: PartitionTyping::WhereNeeded,
            sort_orders: create.order_exprs.clone(),
        };
        let table = request.open(state).await?;
        check_sort_columns(create, &table)?;
        let table = table
            .with_cache(state.runtime_env().cache_manager.get_file_statistic_cache())
            .with_definition(create.definition.clone())
            .with_constraints(create.constraints.clone())
            .with_column_defaults(create.column_defaults.clone());
        // As in DataFusion, the files' statistics are gathered now, to spare the first query that.
        if state.config().collect_statistics()
            && let Err(error) = table.list_files_for_scan(state, &[], None).await
        {
            log::warn!("cannot gather the statistics of {}: {error}", create.name);
        }
        Ok(Arc::new(table))
    }
}

/// Fails if `WITH ORDER` names a column that the table does not have.
fn check_sort_columns(create: &CreateExternalTable, table: &dyn TableProvider) -> Result<()> {
    let schema = DFSchema::try_from(table.schema())?;
    let mut sorted_by =
        create.order_exprs.iter().flatten().flat_map(|sort| sort.expr.column_refs());
    if let Some(column) = sorted_by.find(|column| !schema.has_column(column)) {
        return plan_err!(
            "WITH ORDER names {column}, which the files do not have: name one of their columns"
        );
    }
    Ok(())
}

/// Makes the tables of `FROM 'path'`. DataFusion asks it about each name that no table has.
#[derive(Debug)]
pub(super) struct PathTables(pub(super) Weak<RwLock<SessionState>>);

#[async_trait]
impl UrlTableFactory for PathTables {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        // The name of a file may look like a URL, as that of Zeek's `conn.00:00:00-01:00:00.log` does.
        let is_local =
            name.contains(':') && Path::new(name).is_relative() && Path::new(name).exists();
        let url = ListingTableUrl::parse(format!("{}{name}", if is_local { "./" } else { "" }));
        let (Ok(url), Some(state)) = (url, self.0.upgrade()) else {
            return Ok(None);
        };
        let state = state.read().clone();
        // A URL may have no store yet. On hearing that there is no such table, the shell registers one and
        // asks again.
        if state.runtime_env().object_store(&url).is_err() {
            return Ok(None);
        }
        open_by_file_ending(&state, url, HashMap::new(), PartitionTyping::WhereNeeded).await
    }
}

/// Opens the files at a path in the format that their names tell, or returns `None` if those tell none.
pub(super) async fn open_by_file_ending(
    state: &SessionState,
    url: ListingTableUrl,
    options: HashMap<String, String>,
    typing: PartitionTyping,
) -> Result<Option<Arc<dyn TableProvider>>> {
    // DataFusion keeps a listing for good, and each use of a path should see its files as they are.
    if let Some(listings) = state.runtime_env().cache_manager.get_list_files_cache() {
        listings.remove(&TableScopedPath { table: None, path: url.prefix().clone() });
    }
    let Ok(folder) = Folder::list(state, url).await else { return Ok(None) };
    let Some((format, ending)) = folder.format_by_name(state).await else { return Ok(None) };
    let request = TableRequest {
        folders: vec![folder],
        format,
        options,
        ending: Some(ending),
        declared: None,
        partitions: Vec::new(),
        typing,
        sort_orders: Vec::new(),
    };
    Ok(Some(Arc::new(request.open(state).await?)))
}
