//! Checking that an index suits the kind of table that it is asked of.
//!
//! [`Definition::new`] checks the columns and options. The checks here depend on the source itself: a
//! view cannot be indexed, shards need a table of files, and no index may be saved in its table's own
//! folder.

use std::path::{Path, PathBuf};

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::logical_expr::TableType;

use super::IndexedTable;
use crate::lookup::{Definition, IndexSpec};

impl IndexedTable {
    /// Checks a request for an index against this table.
    pub(crate) fn define(&self, spec: IndexSpec) -> Result<Definition> {
        if self.source.table_type() == TableType::View || self.source.get_logical_plan().is_some() {
            return plan_err!(
                "a view cannot be indexed, because it changes with its tables: index the table under it, or store it with CREATE TABLE ... AS SELECT"
            );
        }
        let definition = Definition::new(spec, &self.schema())?;
        let IndexSpec { path, shards, .. } = &definition.spec;
        let files = self.source.downcast_ref::<ListingTable>();
        if shards.is_some() && files.is_none() {
            return plan_err!(
                "shards are made of a table's files, and this table has none: use path, or CREATE EXTERNAL TABLE"
            );
        }
        let folders = files
            .into_iter()
            .flat_map(ListingTable::table_paths)
            .filter_map(|url| url.get_url().to_file_path().ok());
        let folders: Vec<_> = folders.map(|folder| real_path(&folder)).collect();
        let is_in_table = |path: &Path| {
            folders.iter().any(|folder| folder.is_dir() && real_path(path).starts_with(folder))
        };
        if let Some(path) = path.iter().chain(shards).find(|path| is_in_table(path)) {
            return plan_err!(
                "{} is in the table's own folder, where it could be read as rows: save the index somewhere else",
                path.display()
            );
        }
        Ok(definition)
    }
}

/// Where a path really leads. Links and `..` are followed in the part of it that already exists.
fn real_path(path: &Path) -> PathBuf {
    let real = path
        .ancestors()
        .find_map(|start| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?)));
    real.unwrap_or_else(|| path.to_owned())
}
