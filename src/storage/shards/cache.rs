//! The shards that a process keeps loaded between queries.
//!
//! Loading a shard takes far longer than a lookup in it, but all the shards of a table may not fit in
//! memory. So the cache holds up to half of the memory there is, and makes room by dropping the shards
//! that were used longest ago. A shard that a query is using is never dropped.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use parking_lot::Mutex;

use super::loaded::LoadedShard;
use super::numbering::ColorNumbering;
use super::shard::ShardRef;
use crate::lookup::{Definition, HeldMemory};
use crate::runtime::{CancelToken, memory};

/// How long a query waits before it looks again whether others have let go of their shards.
const RETRY_INTERVAL: Duration = Duration::from_millis(5);
/// A numbering only grows, so it keeps the colors of shards that are no longer loaded. It is started
/// afresh once those are most of its colors, and it takes more than the memory limit divided by this.
const NUMBERING_SHARE: usize = 16;

/// The loaded shards that count against one memory pool.
#[derive(Debug)]
pub(crate) struct ShardCache {
    pub(super) pool: Arc<dyn MemoryPool>,
    /// The pool's limit, or the machine's memory if the pool has none.
    pub(super) limit: usize,
    /// This lock is held during a load, so that two queries do not load the same shard.
    contents: Mutex<Contents>,
    /// This lock is held during a build, so that the memory has to suffice for only one build at a
    /// time.
    build_lock: Mutex<()>,
}

#[derive(Debug, Default)]
struct Contents {
    loaded: HashMap<CacheKey, CacheEntry>,
    /// It goes up by one at each use of a shard.
    clock: u64,
    /// The numbering of each index, by its [`index_identity`]. It lives for as long as a shard uses it.
    numberings: HashMap<String, Weak<ColorNumbering>>,
}

#[derive(Debug)]
struct CacheEntry {
    /// Any other handle on the shard means that a query is using it.
    shard: Arc<LoadedShard>,
    /// The value of [`Contents::clock`] when the shard was last used.
    last_use: u64,
}

/// A shard's path, and the types that its table gives the columns. Two tables may read the same file
/// with different types, and each then needs its own loaded copy.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct CacheKey {
    path: String,
    coordinate_types: Vec<DataType>,
    color_type: DataType,
}

impl CacheKey {
    fn new(shard: &ShardRef, definition: &Definition) -> Self {
        Self {
            path: shard.path.clone(),
            coordinate_types: definition.coordinate_types.clone(),
            color_type: definition.color_type.clone(),
        }
    }
}

/// Text that is the same for an index in every session, whatever its name there.
pub(super) fn index_identity(definition: &Definition) -> String {
    let spec = &definition.spec;
    let columns = (&spec.coordinates, &spec.color, &spec.weight);
    format!("{:?} {columns:?} {}", spec.shards, definition.color_type)
}

/// A *wave*: some shards that are in memory together. They stay in the cache until this is dropped.
pub(super) struct LoadedWave<'a> {
    pub(super) shards: Vec<(&'a ShardRef, Arc<LoadedShard>)>,
    /// How many of them had to be read from their files.
    pub(super) loads: usize,
}

impl ShardCache {
    /// The one cache of a memory pool, which all its indexes share.
    pub(crate) fn of(pool: Arc<dyn MemoryPool>) -> Arc<Self> {
        static ALL: Mutex<Vec<Weak<ShardCache>>> = Mutex::new(Vec::new());
        let mut all = ALL.lock();
        all.retain(|cache| cache.strong_count() > 0);
        let known =
            all.iter().filter_map(Weak::upgrade).find(|cache| Arc::ptr_eq(&cache.pool, &pool));
        if let Some(cache) = known {
            return cache;
        }
        let limit = memory::limit(&*pool);
        let cache =
            Arc::new(Self { pool, limit, contents: Mutex::default(), build_lock: Mutex::new(()) });
        all.push(Arc::downgrade(&cache));
        cache
    }

    /// Takes the next wave out of the shards that are `waiting`.
    ///
    /// The wave has every one of them that is loaded already. Others are then loaded until there are
    /// `enough`, or no more fit. The wave is empty only if no shard is waiting.
    pub(super) fn next_wave<'a>(
        &self,
        waiting: &mut Vec<&'a ShardRef>,
        enough: usize,
        definition: &Definition,
        cancel: &CancelToken,
    ) -> Result<LoadedWave<'a>> {
        let mut wave = LoadedWave { shards: Vec::new(), loads: 0 };
        waiting.retain(|&shard| {
            let found = self.contents.lock().find(shard, definition);
            let Some(loaded) = found else { return true };
            wave.shards.push((shard, loaded));
            false
        });
        while wave.shards.len() < enough
            && let Some(&shard) = waiting.first()
        {
            cancel.check();
            let mut contents = self.contents.lock();
            // Another query may have loaded it meanwhile.
            let mut found = contents.find(shard, definition);
            if found.is_none() {
                found = self.load(&mut contents, shard, definition)?;
                wave.loads += usize::from(found.is_some());
            }
            drop(contents);
            match found {
                Some(loaded) => wave.shards.push((waiting.remove(0), loaded)),
                // Other queries are using all the room.
                None if wave.shards.is_empty() => std::thread::sleep(RETRY_INTERVAL),
                None => break,
            }
        }
        // A sum of floats depends on its order. Sorting makes that order the same, whichever shards
        // were loaded before.
        wave.shards.sort_by_key(|(shard, _)| &shard.path);
        Ok(wave)
    }

    /// The most bytes of shards that the cache keeps loaded.
    pub(super) fn capacity(&self) -> usize {
        self.limit / 2
    }

    /// Reads a shard from its file into the cache. Returns `None` if the shards that are in use leave
    /// no room for it.
    fn load(
        &self,
        contents: &mut Contents,
        shard: &ShardRef,
        definition: &Definition,
    ) -> Result<Option<Arc<LoadedShard>>> {
        let key = CacheKey::new(shard, definition);
        contents.loaded.remove(&key);
        let name = definition.name();
        let reservation = MemoryConsumer::new(format!("EntropyShard[{name}]")).register(&self.pool);
        if !self.make_room(contents, shard, &reservation)? {
            return Ok(None);
        }
        let memory = HeldMemory { reservation, pool: Arc::clone(&self.pool) };
        let loaded = Arc::new(LoadedShard::read(shard, definition, memory)?);
        contents.clock += 1;
        let entry = CacheEntry { shard: Arc::clone(&loaded), last_use: contents.clock };
        contents.loaded.insert(key, entry);
        Ok(Some(loaded))
    }

    /// Grows `reservation` to the size of `shard`, and drops as many other shards as that takes. Returns
    /// `false` if there is still no room when only shards that are in use are left.
    ///
    /// A shard that is alone in the cache may be larger than the cache's capacity.
    fn make_room(
        &self,
        contents: &mut Contents,
        shard: &ShardRef,
        reservation: &MemoryReservation,
    ) -> Result<bool> {
        let path = &shard.path;
        loop {
            let reserved = reservation.try_resize(shard.bytes);
            if contents.loaded.is_empty() {
                reserved.map_err(|error| {
                    error.context(format!(
                        "shard {path} does not fit in the memory limit: raise the limit, or index smaller files"
                    ))
                })?;
                return Ok(true);
            }
            if reserved.is_ok() && contents.bytes() + shard.bytes <= self.capacity() {
                return Ok(true);
            }
            if !contents.evict_oldest() {
                return Ok(false);
            }
        }
    }

    /// The numbering that the shards of an index share.
    pub(super) fn numbering(&self, definition: &Definition) -> Result<Arc<ColorNumbering>> {
        let mut contents = self.contents.lock();
        let identity = index_identity(definition);
        if let Some(numbering) = contents.numberings.get(&identity).and_then(Weak::upgrade) {
            let is_mostly_unused = || {
                let users = contents.shards().filter(|shard| shard.is_numbered_by(&numbering));
                numbering.len() > 2 * users.map(|shard| shard.index.colors.len()).sum::<usize>()
            };
            if numbering.bytes() <= self.limit / NUMBERING_SHARE || !is_mostly_unused() {
                return Ok(numbering);
            }
            contents.forget_numbering(&numbering);
        }
        let numbering = ColorNumbering::new(definition, &self.pool)?;
        contents.numberings.retain(|_, numbering| numbering.strong_count() > 0);
        contents.numberings.insert(identity, Arc::downgrade(&numbering));
        Ok(numbering)
    }

    /// Frees a numbering that has outgrown the memory. The next question starts an empty one.
    pub(super) fn forget_numbering(&self, numbering: &ColorNumbering) {
        self.contents.lock().forget_numbering(numbering);
    }

    /// Runs a build that takes about this many `bytes`, after dropping shards until those are free. If it runs
    /// out of memory all the same, every shard is dropped, and it is tried once more.
    pub(super) fn with_room_for<T>(
        &self,
        bytes: usize,
        build: impl Fn() -> Result<T>,
    ) -> Result<T> {
        let _only_build = self.build_lock.lock();
        let is_short = || self.limit.saturating_sub(self.pool.reserved()) < bytes;
        while is_short() && self.contents.lock().evict_oldest() {}
        match build() {
            Err(error) if is_out_of_memory(&error) && self.contents.lock().evict_oldest() => {
                while self.contents.lock().evict_oldest() {}
                build()
            }
            outcome => outcome,
        }
    }
}

pub(super) fn is_out_of_memory(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(_))
}

impl Contents {
    fn shards(&self) -> impl Iterator<Item = &LoadedShard> {
        self.loaded.values().map(|entry| &*entry.shard)
    }

    fn bytes(&self) -> usize {
        self.shards().map(|shard| shard.index.reservation.size()).sum()
    }

    /// The loaded copy of a shard, unless there is none or it has other rows. This counts as a use.
    fn find(&mut self, shard: &ShardRef, definition: &Definition) -> Option<Arc<LoadedShard>> {
        let entry = self.loaded.get_mut(&CacheKey::new(shard, definition))?;
        self.clock += 1;
        entry.last_use = self.clock;
        (entry.shard.digest == shard.digest).then(|| Arc::clone(&entry.shard))
    }

    /// Drops the shard that was used longest ago and is not in use, and returns whether there was any.
    fn evict_oldest(&mut self) -> bool {
        let unused = self.loaded.iter().filter(|(_, entry)| Arc::strong_count(&entry.shard) == 1);
        let oldest = unused.min_by_key(|(_, entry)| entry.last_use).map(|(key, _)| key.clone());
        oldest.is_some_and(|key| self.loaded.remove(&key).is_some())
    }

    fn forget_numbering(&mut self, numbering: &ColorNumbering) {
        for shard in self.shards() {
            shard.forget_numbers_in(numbering);
        }
        self.numberings
            .retain(|_, kept| kept.upgrade().is_some_and(|kept| kept.id != numbering.id));
    }
}
