//! What the sessions of all commands share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::progress::Bar;
use super::resources::Resources;
use crate::csv;
use crate::sql::SessionContextExt;

/// Adds the extension, the CSV reader, and reports on indexes.
pub(crate) fn extend(ctx: &SessionContext, bar: &Bar) -> Result<()> {
    crate::sql::register(ctx);
    let building = bar.clone();
    ctx.on_index_progress(move |progress| building.show_build(progress));
    let noticing = bar.clone();
    ctx.on_index_notice(move |notice| {
        noticing.clear();
        eprintln!("notice: {notice}");
    });
    csv::register(ctx)
}

/// A session for a command that reads one local file.
pub(crate) fn plain(resources: &Resources, bar: &Bar) -> Result<SessionContext> {
    let ctx = SessionContext::new_with_config_rt(
        SessionConfig::from_env()?,
        resources.runtime().build_arc()?,
    );
    extend(&ctx, bar)?;
    Ok(ctx)
}

/// A file, or a folder of files, as a table. The first file's name says what they hold.
pub(crate) async fn open_file(
    ctx: &SessionContext,
    path: &Path,
    options: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let unreadable = |error| exec_datafusion_err!("cannot read {}: {error}", path.display());
    let (state, path) = (ctx.state(), path.canonicalize().map_err(unreadable)?);
    let named = |file: &Path| {
        let name = file.file_name()?.to_str()?;
        let mut parts = name.rsplit('.').map(str::to_lowercase).peekable();
        let compression = parts.next_if(|end| ["gz", "bz2", "xz", "zst"].contains(&end.as_str()));
        let kind = parts.next()?;
        let ending = name.get(
            name.len()
                .checked_sub(kind.len() + compression.as_ref().map_or(0, |end| end.len() + 1))?..,
        )?;
        let kind = if ["jsonl", "ndjson"].contains(&kind.as_str()) { "json" } else { &kind };
        Some((state.get_file_format_factory(kind)?, compression, ending.to_owned()))
    };
    let Some((factory, compression, ending)) =
        files(&path).map_err(unreadable)?.iter().find_map(|file| named(file))
    else {
        return exec_err!(
            "cannot tell what {} holds: name it .parquet, .csv, .tsv, .json or .arrow",
            path.display()
        );
    };
    let compression = compression.map(|end| ("format.compression".to_owned(), end));
    let format = factory
        .create(&state, &compression.into_iter().chain(options.iter().cloned()).collect())?;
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

/// The files at or under a path, by name.
fn files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    let entries = walkdir::WalkDir::new(path).sort_by_file_name().into_iter();
    entries.map(|entry| Ok(entry?.into_path())).collect()
}
