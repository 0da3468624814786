//! Listing a table's files.

use std::fs::Metadata;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::object_store::{self, ObjectMeta, ObjectStore, ObjectStoreExt};
use futures::TryStreamExt;
use walkdir::WalkDir;

use crate::storage::files::is_self_describing;

/// File systems keep time in steps of up to this long. Two changes within one step look like one.
const CLOCK_STEP: Duration = Duration::from_millis(12);

/// How to list a table's files, past DataFusion's cache of listings.
#[derive(Clone, Debug)]
pub(super) struct FileLister {
    store: Arc<dyn ObjectStore>,
    pub(super) urls: Vec<ListingTableUrl>,
    extension: String,
    pub(super) settings: ReadSettings,
}

/// The settings of a session that decide which rows a scan of a table's files gives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ReadSettings {
    ignores_subfolders: bool,
    /// `None` for a format that is not text.
    pub(super) text: Option<TextSettings>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct TextSettings {
    pub(super) has_header: bool,
    pub(super) has_newlines_in_values: bool,
}

impl ReadSettings {
    pub(super) fn of(table: &ListingTable, options: &ConfigOptions) -> Self {
        Self {
            ignores_subfolders: options.execution.listing_table_ignore_subdirectory,
            text: (!is_self_describing(table)).then_some(TextSettings {
                has_header: options.catalog.has_header,
                has_newlines_in_values: options.catalog.newlines_in_values,
            }),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct ListedFile {
    pub(super) meta: ObjectMeta,
    pub(super) local: Option<LocalState>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LocalState {
    bytes: u64,
    /// Where the system has it, the time of the last change of any kind, which no program can set.
    pub(super) changed: Duration,
}

impl LocalState {
    pub(super) fn of(path: &std::path::Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self { bytes: metadata.len(), changed: last_change(&metadata)? })
    }
}

/// The time since the epoch of a file's last change of any kind, which no program can set back.
#[cfg(unix)]
pub(crate) fn last_change(metadata: &Metadata) -> Option<Duration> {
    use std::os::unix::fs::MetadataExt;
    Some(Duration::new(metadata.ctime().try_into().ok()?, metadata.ctime_nsec() as u32))
}

/// The time since the epoch of a file's last write, which is the best that this system gives.
#[cfg(not(unix))]
pub(crate) fn last_change(metadata: &Metadata) -> Option<Duration> {
    metadata.modified().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()
}

/// Where an object is, if a local file has its name, size and time.
fn local_path(url: &ListingTableUrl, meta: &ObjectMeta) -> Option<PathBuf> {
    let path = PathBuf::from(format!("{}{}", if cfg!(unix) { "/" } else { "" }, meta.location));
    let found = (url.scheme() == "file").then(|| path.metadata().ok())??;
    (found.len() == meta.size && found.modified().ok()? == SystemTime::from(meta.last_modified))
        .then_some(path)
}

impl FileLister {
    /// `None` for a source that is not a table of files.
    pub(super) fn of(state: &dyn Session, source: &dyn TableProvider) -> Result<Option<Self>> {
        let Some(table) = source.downcast_ref::<ListingTable>() else { return Ok(None) };
        let Some(url) = table.table_paths().first() else { return Ok(None) };
        Ok(Some(Self {
            store: state.runtime_env().object_store(url)?,
            urls: table.table_paths().clone(),
            extension: table.options().file_extension.clone(),
            settings: ReadSettings::of(table, state.config_options()),
        }))
    }

    pub(super) async fn objects(&self) -> Result<Vec<ListedFile>> {
        let mut objects = Vec::new();
        for url in &self.urls {
            let head =
                if url.is_collection() { None } else { Some(self.store.head(url.prefix()).await) };
            let metas = match head {
                None | Some(Err(object_store::Error::NotFound { .. })) => {
                    self.store.list(Some(url.prefix())).try_collect().await?
                }
                Some(head) => vec![head?],
            };
            let is_read = |meta: &ObjectMeta| {
                meta.location.as_ref().ends_with(&self.extension)
                    && url.contains(&meta.location, self.settings.ignores_subfolders)
            };
            let local = |meta: &ObjectMeta| LocalState::of(&local_path(url, meta)?);
            objects.extend(
                metas
                    .into_iter()
                    .filter(is_read)
                    .map(|meta| ListedFile { local: local(&meta), meta }),
            );
        }
        objects.sort_by(|a, b| a.meta.location.cmp(&b.meta.location));
        // A table's paths may overlap, and a scan reads each file once.
        objects.dedup_by(|a, b| a.meta.location == b.meta.location);
        Ok(objects)
    }

    /// Everything at or under the table's paths, once their times can show any further change.
    pub(super) fn local_states(&self) -> Option<Vec<(PathBuf, LocalState)>> {
        let mut all = Vec::new();
        for url in &self.urls {
            for entry in
                WalkDir::new(url.get_url().to_file_path().ok().filter(|_| url.scheme() == "file")?)
                    .follow_links(true)
            {
                let path = entry.ok()?.into_path();
                all.push((path.clone(), LocalState::of(&path)?));
            }
        }
        let (last, now) = (
            all.iter().map(|(_, local)| local.changed).max()?,
            SystemTime::UNIX_EPOCH.elapsed().ok()?,
        );
        std::thread::sleep((last + CLOCK_STEP).saturating_sub(now).min(CLOCK_STEP));
        Some(all)
    }
}
