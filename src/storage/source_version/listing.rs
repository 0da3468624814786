//! Listing a table's files as they are now.
//!
//! DataFusion caches a listing for good, so [`FileLister`] asks the object store itself. A store knows a
//! file by its size and the time of its last write, which a program can set back. For a local file the
//! file system knows more, and that is kept too, as a [`LocalState`].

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

/// The settings that a reader of text falls back on where a table has no option of its own.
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

/// One of a table's files.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ListedFile {
    pub(super) meta: ObjectMeta,
    /// `None` for a file that is not on this machine.
    pub(super) local: Option<LocalState>,
}

/// What the file system says of a local file or folder. Any change to it changes this.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LocalState {
    bytes: u64,
    /// The time of its last change, from [`last_change`].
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

/// The path of a listed object on this machine. It is `None` unless a local file has the object's name,
/// size and time.
fn local_path(url: &ListingTableUrl, meta: &ObjectMeta) -> Option<PathBuf> {
    if url.scheme() != "file" {
        return None;
    }
    let root = if cfg!(unix) { "/" } else { "" };
    let path = PathBuf::from(format!("{root}{}", meta.location));
    let found = path.metadata().ok()?;
    let is_same_time = found.modified().ok()? == SystemTime::from(meta.last_modified);
    (found.len() == meta.size && is_same_time).then_some(path)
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

    /// Whether both would get the same rows from the same file. That depends on settings only for text.
    pub(super) fn reads_like(&self, other: &Self) -> bool {
        self.settings.text == other.settings.text
    }

    /// The files that a scan would read now, sorted by their locations.
    pub(super) async fn objects(&self) -> Result<Vec<ListedFile>> {
        let mut objects = Vec::new();
        for url in &self.urls {
            // A path that is not written as a folder names one file, or else a folder if there is no
            // such file.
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

    /// The state of every file and folder at or under the table's paths, or `None` if one of them is
    /// not local or cannot be read.
    ///
    /// It blocks until a step of the clock has passed since the latest change, so that any further
    /// change will have another time.
    pub(super) fn local_states(&self) -> Option<Vec<(PathBuf, LocalState)>> {
        let mut states = Vec::new();
        for url in &self.urls {
            if url.scheme() != "file" {
                return None;
            }
            let root = url.get_url().to_file_path().ok()?;
            for entry in WalkDir::new(root).follow_links(true) {
                let path = entry.ok()?.into_path();
                let state = LocalState::of(&path)?;
                states.push((path, state));
            }
        }
        let latest = states.iter().map(|(_, state)| state.changed).max()?;
        let now = SystemTime::UNIX_EPOCH.elapsed().ok()?;
        std::thread::sleep((latest + CLOCK_STEP).saturating_sub(now).min(CLOCK_STEP));
        Some(states)
    }
}
