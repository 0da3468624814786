//! The shards that a process keeps loaded between queries.
//!
//! Loading a shard takes far longer than a lookup in it, but all the shards of a table may not fit in
//! memory. So the cache holds up to half of the memory there is, and makes room by dropping the shards
//! that were used longest ago.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool};
use parking_lot::{Mutex, RwLock, RwLockWriteGuard};

use super::shard::ShardRef;
use crate::lookup::{Definition, HeldMemory, ValueIndex};
use crate::runtime::memory;
use crate::storage::saved::{SavedFile, mismatch};

/// The loaded shards that count against one memory pool.
///
/// Lookups share its lock. Loads and builds hold it alone, so that one shard at a time is all that has
/// to fit.
#[derive(Debug)]
pub(crate) struct ShardCache {
    pub(super) pool: Arc<dyn MemoryPool>,
    loaded: RwLock<HashMap<Key, Loaded>>,
    /// Counts the uses of shards, to tell which was used longest ago.
    clock: AtomicU64,
}

/// A shard's path, and the types that its table gives the columns. Two tables may read the same file
/// with different types, and each then needs its own loaded copy.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Key {
    path: String,
    coordinate_types: Vec<DataType>,
    color_type: DataType,
}

#[derive(Debug)]
struct Loaded {
    index: ValueIndex,
    digest: u64,
    /// The cache's clock at the last use.
    last_used: AtomicU64,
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
        let cache = Arc::new(Self { pool, loaded: RwLock::default(), clock: AtomicU64::default() });
        all.push(Arc::downgrade(&cache));
        cache
    }

    /// Calls `work` with a shard, which is loaded first if it is not in the cache. The second argument
    /// of `work` says whether this call had to load it.
    pub(super) fn with<T>(
        &self,
        shard: &ShardRef,
        definition: &Definition,
        work: impl FnOnce(&ValueIndex, bool) -> Result<T>,
    ) -> Result<T> {
        let key = Key {
            path: shard.path.clone(),
            coordinate_types: definition.coordinate_types.clone(),
            color_type: definition.color_type.clone(),
        };
        let is_there = |all: &HashMap<Key, Loaded>| {
            all.get(&key).is_some_and(|loaded| loaded.digest == shard.digest)
        };
        let mut all = self.loaded.read();
        let mut is_new = false;
        if !is_there(&all) {
            drop(all);
            let mut writing = self.loaded.write();
            // Another thread may have loaded it while this one held no lock.
            is_new = !is_there(&writing);
            if is_new {
                writing.remove(&key);
                let index = load(&mut writing, shard, definition, &self.pool)?;
                writing.insert(
                    key.clone(),
                    Loaded { index, digest: shard.digest, last_used: AtomicU64::default() },
                );
            }
            all = RwLockWriteGuard::downgrade(writing);
        }
        let loaded = &all[&key];
        loaded.last_used.store(self.clock.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
        work(&loaded.index, is_new)
    }

    /// Empties the cache and runs `build`, which then has all the memory. Every lookup, load and other
    /// build on this cache waits until it ends.
    pub(super) fn run_exclusively<T>(&self, build: impl FnOnce() -> T) -> T {
        let mut all = self.loaded.write();
        all.clear();
        build()
    }
}

/// Reads a shard from its file, after dropping as many of `all` as it takes to make room.
fn load(
    all: &mut HashMap<Key, Loaded>,
    shard: &ShardRef,
    definition: &Definition,
    pool: &Arc<dyn MemoryPool>,
) -> Result<ValueIndex> {
    let path = &shard.path;
    let name = definition.name();
    let unusable = |why: &dyn std::fmt::Display| {
        exec_datafusion_err!(
            "shard {path} of {} {why}: remove it if it is there, then DROP INDEX {name} and create it again, which builds only that shard",
            shard.source
        )
    };
    let saved = SavedFile::open(Path::new(path)).map_err(|why| unusable(&why))?;
    if saved.header.digest != shard.digest {
        return Err(unusable(&"was replaced by one of other rows"));
    }
    if let Some(why) = mismatch(&saved.header, definition) {
        return Err(unusable(&why));
    }

    let reservation = MemoryConsumer::new(format!("EntropyShard[{name}]")).register(pool);
    let bytes = saved.header.bytes;
    let room = memory::limit(&**pool) / 2;
    let reserved = loop {
        let reserved = reservation.try_resize(bytes);
        let held: usize = all.values().map(|loaded| loaded.index.reservation.size()).sum();
        let has_room = reserved.is_ok() && held + bytes <= room;
        if has_room || !drop_oldest(all) {
            break reserved;
        }
    };
    reserved.map_err(|error| {
        error.context(format!(
            "shard {path} does not fit in the memory limit: raise the limit, or index smaller files"
        ))
    })?;
    saved
        .load(definition, HeldMemory { reservation, pool: Arc::clone(pool) })
        .map_err(|why| unusable(&why))
}

/// Drops the shard that was used longest ago, and returns whether there was any.
fn drop_oldest(all: &mut HashMap<Key, Loaded>) -> bool {
    let oldest = all.iter().min_by_key(|(_, loaded)| loaded.last_used.load(Ordering::Relaxed));
    let Some(key) = oldest.map(|(key, _)| key.clone()) else { return false };
    all.remove(&key);
    true
}
