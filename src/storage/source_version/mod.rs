//! Telling whether a table's rows have changed, without reading them.
//!
//! Another program can rewrite a table's files, and other code can change a `MemTable`. An index must
//! not answer for rows that are gone, so it keeps a [`SourceVersion`]: how its table looked when it was
//! built. Every lookup compares that with how the table looks now.
//!
//! | The table | Its version | Checking it takes |
//! |---|---|---|
//! | In memory | The address of each of its arrays | One comparison for each array |
//! | Local files | The size and time of each file and folder | One `stat` for each. The files are listed again only if one differs |
//! | Files in an object store | A listing | A new listing |
//! | Any other | Nothing | Nothing: its changes are not seen |

mod description;
mod listing;

use std::path::PathBuf;
use std::sync::{Arc, Weak};

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::execution::cache::{Cache, CacheKey, CacheValue, TableScopedPath};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::object_store;

#[cfg(feature = "cli")]
pub(crate) use self::listing::last_change;
use self::listing::{FileLister, ListedFile, LocalState, ReadSettings};
use crate::runtime::in_background;

/// How a table looked at some moment.
#[derive(Clone, Debug)]
pub(crate) enum SourceVersion {
    /// Any source but a `MemTable` or a `ListingTable`. Its changes cannot be seen, so it always counts
    /// as current.
    Unknown,
    /// Every array of a table in memory. Weak handles keep their addresses from being used again.
    Memory(Arc<[Weak<dyn Array>]>),
    /// A `ListingTable`.
    Files(Arc<FilesVersion>),
}

/// How a table of files looked at some moment.
#[derive(Debug)]
pub(crate) struct FilesVersion {
    lister: FileLister,
    /// The files that a scan would read, sorted by their locations.
    objects: Vec<ListedFile>,
    /// The state of each file and folder of the table, or `None` unless all are local. While these are
    /// as they were, no listing is needed.
    local: Option<Vec<(PathBuf, LocalState)>>,
}

/// The batches that each partition of a table in memory has now.
pub(crate) async fn batches_of(table: &MemTable) -> Vec<Vec<RecordBatch>> {
    let mut partitions = Vec::new();
    for partition in &table.batches {
        partitions.push(partition.read().await.clone());
    }
    partitions
}

/// Removes from a cache each entry whose key `is_stale`.
fn evict<K: CacheKey, V: CacheValue>(cache: &dyn Cache<K, V>, is_stale: impl Fn(&K) -> bool) {
    for key in cache.list_entries().into_keys().filter(is_stale) {
        cache.remove(&key);
    }
}

impl SourceVersion {
    /// How `source` looks now.
    pub(crate) async fn take(state: &dyn Session, source: &dyn TableProvider) -> Result<Self> {
        if let Some(table) = source.downcast_ref::<MemTable>() {
            return Ok(Self::of_batches(batches_of(table).await.iter().flatten()));
        }
        let Some(lister) = FileLister::of(state, source)? else { return Ok(Self::Unknown) };
        let (local, lister) = in_background(move |_| Ok((lister.local_states(), lister))).await?;
        let objects = lister.objects().await?;
        let local = local.filter(|_| objects.iter().all(|object| object.local.is_some()));
        Ok(Self::Files(Arc::new(FilesVersion { lister, objects, local })))
    }

    /// As [`SourceVersion::take`], for use just before a scan is planned. DataFusion's caches are
    /// emptied of the table's files, so that the scan reads nothing older than this version.
    pub(crate) async fn for_scan(state: &dyn Session, source: &dyn TableProvider) -> Result<Self> {
        let version = Self::take(state, source).await?;
        version.evict_cached_files(state.runtime_env());
        Ok(version)
    }

    /// The version of a table in memory that has these batches.
    pub(crate) fn of_batches<'a>(batches: impl Iterator<Item = &'a RecordBatch>) -> Self {
        Self::Memory(batches.flat_map(RecordBatch::columns).map(Arc::downgrade).collect())
    }

    /// Whether this is the version of a table in memory that has just these batches.
    pub(crate) fn matches_batches<'a>(
        &self,
        batches: impl Iterator<Item = &'a RecordBatch>,
    ) -> bool {
        let Self::Memory(arrays) = self else { return false };
        let now = batches.flat_map(RecordBatch::columns).map(|array| Arc::as_ptr(array).addr());
        now.eq(arrays.iter().map(|array| array.as_ptr().addr()))
    }

    /// A quick check that the source is as it was, which lists no files and waits for no lock. After
    /// `false` the source may still be unchanged, and [`Self::is_current`] has to decide.
    pub(crate) fn is_surely_current(
        &self,
        source: &dyn TableProvider,
        options: &ConfigOptions,
    ) -> bool {
        match (self, source.downcast_ref::<MemTable>()) {
            (Self::Files(files), _) => {
                let is_same =
                    |(path, local): &(PathBuf, LocalState)| LocalState::of(path) == Some(*local);
                let settings = source.downcast_ref().map(|table| ReadSettings::of(table, options));
                settings == Some(files.lister.settings)
                    && files.local.as_ref().is_some_and(|all| all.iter().all(is_same))
            }
            (Self::Memory(_), Some(table)) => {
                let partitions = table
                    .batches
                    .iter()
                    .map(|partition| partition.try_read().ok())
                    .collect::<Option<Vec<_>>>();
                partitions.is_some_and(|partitions| {
                    self.matches_batches(partitions.iter().flat_map(|batches| batches.iter()))
                })
            }
            _ => true,
        }
    }

    /// Whether the source is as it was. This lists its files if it has to, or waits for a write to end.
    pub(crate) async fn is_current(
        &self,
        state: &dyn Session,
        source: &dyn TableProvider,
    ) -> Result<bool> {
        Ok(match (self, source.downcast_ref::<MemTable>()) {
            _ if self.is_surely_current(source, state.config_options()) => true,
            (Self::Files(files), _) => match FileLister::of(state, source)? {
                Some(now) if now.reads_like(&files.lister) => now.objects().await? == files.objects,
                _ => false,
            },
            (_, Some(table)) => {
                let mut partitions = Vec::new();
                for partition in &table.batches {
                    partitions.push(partition.read().await);
                }
                self.matches_batches(partitions.iter().flat_map(|batches| batches.iter()))
            }
            _ => true,
        })
    }

    /// Whether the source is in memory or in local files.
    pub(crate) fn is_local(&self) -> bool {
        match self {
            Self::Unknown => false,
            Self::Memory(_) => true,
            Self::Files(files) => files.local.is_some(),
        }
    }

    /// Whether a change to the source would show at all.
    pub(crate) fn can_see_changes(&self) -> bool {
        !matches!(self, Self::Unknown)
    }

    /// A newer version of the same rows, if this one no longer passes the quick check.
    ///
    /// A new file that is no part of the table, such as `_SUCCESS`, changes the time of its folder. The
    /// rows are the same, but with the old version every later query would have to list the files to
    /// find that out.
    pub(crate) async fn renewed(
        &self,
        state: &dyn Session,
        source: &dyn TableProvider,
    ) -> Result<Option<Self>> {
        let Self::Files(then) = self else { return Ok(None) };
        if then.local.is_none() || self.is_surely_current(source, state.config_options()) {
            return Ok(None);
        }
        let Self::Files(now) = Self::take(state, source).await? else { return Ok(None) };
        let is_same = now.objects == then.objects && now.lister.reads_like(&then.lister);
        Ok(is_same.then_some(Self::Files(now)))
    }

    /// The files that were added since an `earlier` version, or `None` if anything else has changed
    /// too. Empty files are left out, as a scan skips them.
    pub(crate) fn files_added_since(&self, earlier: &Self) -> Option<Vec<PartitionedFile>> {
        let (Self::Files(now), Self::Files(then)) = (self, earlier) else { return None };
        let is_kept = |object: &ListedFile| self.object(&object.meta.location) == Some(object);
        if !now.lister.reads_like(&then.lister) || !then.objects.iter().all(is_kept) {
            return None;
        }
        let files = now.objects.iter().map(|object| &object.meta);
        let added = files.filter(|file| file.size > 0 && earlier.object(&file.location).is_none());
        Some(added.cloned().map(PartitionedFile::new_from_meta).collect())
    }

    /// The table's file at `location`, if it had one there.
    fn object(&self, location: &object_store::path::Path) -> Option<&ListedFile> {
        let Self::Files(files) = self else { return None };
        let place = files.objects.binary_search_by(|object| object.meta.location.cmp(location));
        Some(&files.objects[place.ok()?])
    }

    /// Has DataFusion forget what it has cached of the table's files, so that a scan sees them as
    /// they now are. Its listings never expire, and it knows a file by size and time alone.
    pub(crate) fn evict_cached_files(&self, runtime: &RuntimeEnv) {
        let Self::Files(files) = self else { return };
        let caches = &runtime.cache_manager;
        for url in &files.lister.urls {
            let key =
                TableScopedPath { table: url.get_table_ref().clone(), path: url.prefix().clone() };
            if let Some(listings) = caches.get_list_files_cache() {
                listings.remove(&key);
            }
            // The other caches check a file's time themselves, and only a local file can be rewritten
            // and keep its time.
            if url.scheme() == "file" {
                evict(&*caches.get_file_metadata_cache(), |path| path.prefix_matches(url.prefix()));
                if let Some(statistics) = caches.get_file_statistic_cache() {
                    evict(&*statistics, |key| key.path.prefix_matches(url.prefix()));
                }
            }
        }
    }
}
