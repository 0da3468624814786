//! Opening files and folders as tables, as the shell does, for any session.
//!
//! A path reaches a table in three ways: `CREATE EXTERNAL TABLE`, `FROM 'path'`, and [`open_path`].
//! [`factories`] brings the first two here, and all three then go through [`table`]. That has [`folder`] choose
//! the files, [`partitions`] type the columns in their folders' names, and [`int96`] choose a unit for old
//! Parquet times. [`odd_text`] watches queries for text that was meant as numbers.

mod factories;
mod folder;
mod int96;
mod odd_text;
mod partitions;
mod table;

use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::{DynamicFileCatalog, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::prelude::SessionContext;

use self::factories::{ExternalTables, PathTables};
use self::odd_text::CheckOddText;
use self::partitions::PartitionTyping;
use crate::text;

/// Has a session read files as the shell does, in `CREATE EXTERNAL TABLE` and in `FROM 'path'`. That finds out
/// how a CSV or JSON file was saved, and which files of a folder are data. It takes the feature `cli`.
///
/// # Errors
/// If the session refuses a format.
pub fn register_readers(ctx: &SessionContext) -> Result<()> {
    text::register(ctx)?;
    let state = ctx.state();
    for format in ["ARROW", "AVRO", "CSV", "JSON", "NDJSON", "PARQUET"] {
        ctx.state_ref()
            .write()
            .table_factories_mut()
            .insert(format.to_owned(), Arc::new(ExternalTables));
    }
    let paths = Arc::new(PathTables(ctx.state_weak_ref()));
    ctx.register_catalog_list(Arc::new(DynamicFileCatalog::new(
        Arc::clone(state.catalog_list()),
        paths,
    )));
    ctx.add_analyzer_rule(Arc::new(CheckOddText(ctx.state_weak_ref())));
    Ok(())
}

/// Opens a file, or a folder of files, as a table. The format comes from the first name that has a known
/// extension, and only files with that ending are read. `options` are for the format, as `OPTIONS (...)` gives
/// them in SQL: `&[("csv.decimal", ",")]`, for example. It takes the feature `cli`.
///
/// ```
/// use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{open_path, register_readers};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register_readers(&ctx)?;
/// let flights = open_path(&ctx, "sql/flights.parquet", &[]).await?;
/// assert_eq!(ctx.read_table(flights)?.count().await?, 336_776);
/// # Ok(()) }
/// ```
///
/// # Errors
/// If the path cannot be read, its name does not tell its format, or an option is not valid.
pub async fn open_path(
    ctx: &SessionContext,
    path: impl AsRef<Path>,
    options: &[(&str, &str)],
) -> Result<Arc<dyn TableProvider>> {
    let path = path.as_ref();
    let name = path.display();
    let path = path.canonicalize().map_err(|error| {
        DataFusionError::IoError(std::io::Error::new(
            error.kind(),
            format!("cannot read {name}: {error}"),
        ))
    })?;
    // Through a URL, so that a `*` or `[` in the name is not taken for a pattern.
    let url = if path.is_dir() {
        url::Url::from_directory_path(&path)
    } else {
        url::Url::from_file_path(&path)
    };
    let url = url.map_err(|()| exec_datafusion_err!("{name} is not a local path"))?;
    // As in SQL, a key is put in lower case, and one with no namespace is under `format.`.
    let options = options.iter().map(|&(key, value)| {
        let prefix = if key.contains('.') { "" } else { "format." };
        (format!("{prefix}{}", key.to_lowercase()), value.to_owned())
    });
    let state = ctx.state();
    let table = factories::open_by_file_ending(
        &state,
        ListingTableUrl::try_new(url, None)?,
        options.collect(),
        PartitionTyping::WherePossible,
    );
    table.await?.ok_or_else(|| {
        exec_datafusion_err!(
            "cannot tell what {name} holds: name it .parquet, .csv, .tsv, .json or .arrow"
        )
    })
}
