//! Reading files as the shell does, for any session.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use crate::csv;

/// Has a session read files as the shell does, which finds out the encoding, the delimiter and the
/// spelling of numbers and dates in a CSV file. It takes the feature `cli`.
///
/// # Errors
/// If the session refuses a format.
pub fn register_readers(ctx: &SessionContext) -> Result<()> {
    csv::register(ctx)
}

/// Opens a file, or a folder of files, as a table. The format comes from the first name that has a
/// known extension, starting with that of `path` itself, and only files with that ending are read.
/// `options` are for the format, as `OPTIONS (...)` gives them in SQL. It takes the feature `cli`.
///
/// ```
/// use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{open_path, register_readers};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register_readers(&ctx)?;
/// let flights = open_path(&ctx, "sql/flights.parquet".as_ref(), &[]).await?;
/// assert_eq!(ctx.read_table(flights)?.count().await?, 336_776);
/// # Ok(()) }
/// ```
///
/// # Errors
/// If the path cannot be read, its name does not tell its format, or an option is not valid.
pub async fn open_path(
    ctx: &SessionContext,
    path: &Path,
    options: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let unreadable = |error: std::io::Error| {
        let message = format!("cannot read {}: {error}", path.display());
        DataFusionError::IoError(std::io::Error::new(error.kind(), message))
    };
    let state = ctx.state();
    let path = path.canonicalize().map_err(unreadable)?;
    let paths = paths_under(&path).map_err(unreadable)?;
    let Some(NamedFormat { factory, compression, ending }) =
        paths.iter().find_map(|file| NamedFormat::of(file, &state))
    else {
        return exec_err!(
            "cannot tell what {} holds: name it .parquet, .csv, .tsv, .json or .arrow",
            path.display()
        );
    };
    let compression = compression.map(|end| ("format.compression".to_owned(), end));
    let options = options.iter().map(|(key, value)| (csv::option_key(key), value.clone()));
    let format = factory.create(&state, &compression.into_iter().chain(options).collect())?;
    // Through a URL, so that a `*` or `[` in the name is not taken for a pattern.
    let url = if path.is_dir() {
        url::Url::from_directory_path(&path)
    } else {
        url::Url::from_file_path(&path)
    };
    let url = url.map_err(|()| exec_datafusion_err!("{} is not a local path", path.display()))?;
    let config = ListingTableConfig::new(ListingTableUrl::try_new(url, None)?)
        .with_listing_options(ListingOptions::new(format).with_file_extension(ending));
    let config = config.infer_partitions_from_path(&state).await?.infer_schema(&state).await?;
    Ok(Arc::new(ListingTable::try_new(config)?))
}

/// What a file's name says about its contents.
struct NamedFormat {
    factory: Arc<dyn FileFormatFactory>,
    /// The extension that names the compression, in lower case, such as `gz`.
    compression: Option<String>,
    /// The end of the name that says all this, as it is spelled, such as `CSV.gz`.
    ending: String,
}

impl NamedFormat {
    /// Returns `None` if the session has no format for the file's extension.
    fn of(file: &Path, state: &SessionState) -> Option<Self> {
        let name = file.file_name()?.to_str()?;
        let mut parts = name.rsplit('.').map(str::to_lowercase).peekable();
        let compression = parts.next_if(|end| ["gz", "bz2", "xz", "zst"].contains(&end.as_str()));
        let extension = parts.next()?;
        let ending_bytes = extension.len() + compression.as_ref().map_or(0, |end| end.len() + 1);
        let ending = name.get(name.len().checked_sub(ending_bytes)?..)?.to_owned();
        let format =
            if ["jsonl", "ndjson"].contains(&extension.as_str()) { "json" } else { &extension };
        Some(Self { factory: state.get_file_format_factory(format)?, compression, ending })
    }
}

/// A path and every file and folder under it, in the order of their names.
fn paths_under(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    let entries = walkdir::WalkDir::new(path).sort_by_file_name().into_iter();
    entries.map(|entry| Ok(entry?.into_path())).collect()
}
