//! Telling whether a table's rows have changed, without reading them.

use std::fs::Metadata;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl, PartitionedFile};
use datafusion::execution::cache::{Cache, CacheKey, CacheValue, TableScopedPath};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::object_store::{self, ObjectMeta, ObjectStore, ObjectStoreExt};
use futures::TryStreamExt;
use walkdir::WalkDir;

use super::files::is_self_describing;
use crate::runtime::in_background;

/// File systems keep time in steps of up to this long. Two changes within one step look like one.
const CLOCK_STEP: Duration = Duration::from_millis(12);

/// How a table looked at some moment.
#[derive(Clone, Debug)]
pub(crate) enum SourceVersion {
    /// A source that gives no sign of a change.
    Blind,
    /// Every array of a table in memory. Weak handles keep their addresses from being used again.
    Memory(Arc<[Weak<dyn Array>]>),
    Files(Arc<Files>),
}

#[derive(Debug)]
pub(crate) struct Files {
    listing: Listing,
    objects: Vec<Object>,
    /// Each local file and folder of the table. While these are as they were, no listing is needed.
    local: Option<Vec<(PathBuf, Local)>>,
}

/// How to list a table's files, past DataFusion's cache of listings.
#[derive(Clone, Debug)]
struct Listing {
    store: Arc<dyn ObjectStore>,
    urls: Vec<ListingTableUrl>,
    extension: String,
    settings: ReadSettings,
}

/// The settings of a session that decide which rows a scan of a table's files gives.
#[derive(Clone, Copy, Debug, PartialEq)]
struct ReadSettings {
    ignores_subfolders: bool,
    /// `None` for a format that is not text.
    text: Option<TextSettings>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct TextSettings {
    has_header: bool,
    has_newlines_in_values: bool,
}

impl ReadSettings {
    fn of(table: &ListingTable, options: &ConfigOptions) -> Self {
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
struct Object {
    meta: ObjectMeta,
    local: Option<Local>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Local {
    bytes: u64,
    /// Where the system has it, the time of the last change of any kind, which no program can set.
    changed: Duration,
}

impl Local {
    fn of(path: &std::path::Path) -> Option<Self> {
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

/// The batches that each partition of a table in memory has now.
pub(crate) async fn batches_of(table: &MemTable) -> Vec<Vec<RecordBatch>> {
    let mut partitions = Vec::new();
    for partition in &table.batches {
        partitions.push(partition.read().await.clone());
    }
    partitions
}

/// Where an object is, if a local file has its name, size and time.
fn local_path(url: &ListingTableUrl, meta: &ObjectMeta) -> Option<PathBuf> {
    let path = PathBuf::from(format!("{}{}", if cfg!(unix) { "/" } else { "" }, meta.location));
    let found = (url.scheme() == "file").then(|| path.metadata().ok())??;
    (found.len() == meta.size && found.modified().ok()? == SystemTime::from(meta.last_modified))
        .then_some(path)
}

fn evict<K: CacheKey, V: CacheValue>(cache: &dyn Cache<K, V>, is_stale: impl Fn(&K) -> bool) {
    for key in cache.list_entries().into_keys().filter(is_stale) {
        cache.remove(&key);
    }
}

impl Listing {
    /// `None` for a source that is not a table of files.
    fn of(state: &dyn Session, source: &dyn TableProvider) -> Result<Option<Self>> {
        let Some(table) = source.downcast_ref::<ListingTable>() else { return Ok(None) };
        let Some(url) = table.table_paths().first() else { return Ok(None) };
        Ok(Some(Self {
            store: state.runtime_env().object_store(url)?,
            urls: table.table_paths().clone(),
            extension: table.options().file_extension.clone(),
            settings: ReadSettings::of(table, state.config_options()),
        }))
    }

    async fn objects(&self) -> Result<Vec<Object>> {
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
            let local = |meta: &ObjectMeta| Local::of(&local_path(url, meta)?);
            objects.extend(
                metas.into_iter().filter(is_read).map(|meta| Object { local: local(&meta), meta }),
            );
        }
        objects.sort_by(|a, b| a.meta.location.cmp(&b.meta.location));
        // A table's paths may overlap, and a scan reads each file once.
        objects.dedup_by(|a, b| a.meta.location == b.meta.location);
        Ok(objects)
    }

    /// Everything at or under the table's paths, once their times can show any further change.
    fn settled(&self) -> Option<Vec<(PathBuf, Local)>> {
        let mut all = Vec::new();
        for url in &self.urls {
            for entry in
                WalkDir::new(url.get_url().to_file_path().ok().filter(|_| url.scheme() == "file")?)
                    .follow_links(true)
            {
                let path = entry.ok()?.into_path();
                all.push((path.clone(), Local::of(&path)?));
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

impl SourceVersion {
    pub(crate) async fn take(state: &dyn Session, source: &dyn TableProvider) -> Result<Self> {
        if let Some(table) = source.downcast_ref::<MemTable>() {
            return Ok(Self::of_batches(batches_of(table).await.iter().flatten()));
        }
        let Some(listing) = Listing::of(state, source)? else { return Ok(Self::Blind) };
        let (local, listing) = in_background(move |_| Ok((listing.settled(), listing))).await?;
        let objects = listing.objects().await?;
        let local = local.filter(|_| objects.iter().all(|object| object.local.is_some()));
        Ok(Self::Files(Arc::new(Files { listing, objects, local })))
    }

    /// As [`SourceVersion::take`], and a scan that is planned next sees no less than it does.
    pub(crate) async fn for_scan(state: &dyn Session, source: &dyn TableProvider) -> Result<Self> {
        Self::take(state, source).await.inspect(|version| version.forget(state.runtime_env()))
    }

    pub(crate) fn of_batches<'a>(batches: impl Iterator<Item = &'a RecordBatch>) -> Self {
        Self::Memory(batches.flat_map(RecordBatch::columns).map(Arc::downgrade).collect())
    }

    /// Whether a table in memory has just these batches.
    pub(crate) fn is_of<'a>(&self, batches: impl Iterator<Item = &'a RecordBatch>) -> bool {
        let Self::Memory(arrays) = self else { return false };
        let now = batches.flat_map(RecordBatch::columns).map(|array| Arc::as_ptr(array).addr());
        now.eq(arrays.iter().map(|array| array.as_ptr().addr()))
    }

    /// Whether the source is surely as it was. This waits for nothing, and `false` proves nothing.
    pub(crate) fn is_surely_current(
        &self,
        source: &dyn TableProvider,
        options: &ConfigOptions,
    ) -> bool {
        match (self, source.downcast_ref::<MemTable>()) {
            (Self::Files(files), _) => {
                let is_same = |(path, local): &(PathBuf, Local)| Local::of(path) == Some(*local);
                let settings = source.downcast_ref().map(|table| ReadSettings::of(table, options));
                settings == Some(files.listing.settings)
                    && files.local.as_ref().is_some_and(|all| all.iter().all(is_same))
            }
            (Self::Memory(_), Some(table)) => {
                let partitions = table
                    .batches
                    .iter()
                    .map(|partition| partition.try_read().ok())
                    .collect::<Option<Vec<_>>>();
                partitions.is_some_and(|partitions| {
                    self.is_of(partitions.iter().flat_map(|batches| batches.iter()))
                })
            }
            _ => true,
        }
    }

    pub(crate) async fn is_current(
        &self,
        state: &dyn Session,
        source: &dyn TableProvider,
    ) -> Result<bool> {
        Ok(match (self, source.downcast_ref::<MemTable>()) {
            _ if self.is_surely_current(source, state.config_options()) => true,
            (Self::Files(files), _) => match Listing::of(state, source)? {
                Some(now) if now.settings.text == files.listing.settings.text => {
                    now.objects().await? == files.objects
                }
                _ => false,
            },
            (_, Some(table)) => {
                let mut partitions = Vec::new();
                for partition in &table.batches {
                    partitions.push(partition.read().await);
                }
                self.is_of(partitions.iter().flat_map(|batches| batches.iter()))
            }
            _ => true,
        })
    }

    /// The files that an earlier stamp lacks, if all else is as it was then. A scan skips empty ones.
    pub(crate) fn files_added_since(&self, earlier: &Self) -> Option<Vec<PartitionedFile>> {
        let (Self::Files(now), Self::Files(then)) = (self, earlier) else { return None };
        let is_kept = |object: &Object| self.object(&object.meta.location) == Some(object);
        if now.listing.settings.text != then.listing.settings.text
            || !then.objects.iter().all(is_kept)
        {
            return None;
        }
        let files = now.objects.iter().map(|object| &object.meta);
        let added = files.filter(|file| file.size > 0 && earlier.object(&file.location).is_none());
        Some(added.cloned().map(PartitionedFile::new_from_meta).collect())
    }

    fn object(&self, location: &object_store::path::Path) -> Option<&Object> {
        let Self::Files(files) = self else { return None };
        files
            .objects
            .binary_search_by(|object| object.meta.location.cmp(location))
            .ok()
            .map(|at| &files.objects[at])
    }

    /// Has DataFusion forget what it has cached of the table's files, so that a scan sees them as
    /// they now are. Its listings never expire, and it knows a file by size and time alone.
    pub(crate) fn forget(&self, runtime: &RuntimeEnv) {
        let (Self::Files(files), caches) = (self, &runtime.cache_manager) else { return };
        for url in &files.listing.urls {
            let key =
                TableScopedPath { table: url.get_table_ref().clone(), path: url.prefix().clone() };
            caches.get_list_files_cache().map(|cache| cache.remove(&key));
            // Only a local file can be rewritten and keep its time.
            if url.scheme() == "file" {
                evict(&*caches.get_file_metadata_cache(), |path| path.prefix_matches(url.prefix()));
                caches
                    .get_file_statistic_cache()
                    .inspect(|cache| evict(&**cache, |key| key.path.prefix_matches(url.prefix())));
            }
        }
    }

    /// For a saved index: the table's files, or `only` one of them, and how they are read.
    pub(crate) fn describe(
        &self,
        source: &dyn TableProvider,
        only: Option<&ObjectMeta>,
    ) -> Option<String> {
        let (Self::Files(files), table) = (self, source.downcast_ref::<ListingTable>()?) else {
            return None;
        };
        let objects = match only {
            Some(only) => std::slice::from_ref(
                self.object(&only.location).filter(|object| object.meta == *only)?,
            ),
            None => &files.objects,
        };
        let (options, schema) = (table.options(), table.schema());
        // Which of Arrow's layouts text is read in is a setting, and changes no value.
        let columns = schema.fields().iter().map(|field| {
            format!("{:?} {}", field.name(), field.data_type().to_string().replace("View", ""))
        });
        let format = match files.listing.settings.text {
            None => options.format.get_ext(),
            Some(TextSettings { has_header, has_newlines_in_values }) => {
                format!("{:?} {has_header} {has_newlines_in_values}", options.format)
            }
        };
        let partitions: Vec<_> =
            options.table_partition_cols.iter().map(|(name, _)| name).collect();
        let reading = [format!("{} {format} {partitions:?}", files.listing.urls[0].object_store())];
        let objects = objects.iter().map(|Object { meta, local }| {
            let (tag, changed) = (
                meta.e_tag.as_deref().unwrap_or_default(),
                local.map_or(0, |local| local.changed.as_nanos()),
            );
            format!("{} {} {} {tag} {changed}", meta.location, meta.size, meta.last_modified)
        });
        Some(reading.into_iter().chain(columns).chain(objects).collect::<Vec<_>>().join("\n"))
    }
}
