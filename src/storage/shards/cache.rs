//! The shards that a process keeps loaded between queries.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool};
use parking_lot::{Mutex, RwLock, RwLockWriteGuard};

use super::shard::ShardRef;
use crate::lookup::{Definition, ValueIndex};
use crate::runtime::memory;
use crate::storage::saved::{SavedFile, mismatch};

/// It holds up to half of the memory there is, and drops the shards that were used longest ago.
/// Loads and builds take turns, so that one shard at a time is all that has to fit.
#[derive(Debug)]
pub(crate) struct ShardCache {
    pub(super) pool: Arc<dyn MemoryPool>,
    loaded: RwLock<HashMap<Key, Loaded>>,
    clock: AtomicU64,
}

/// A shard's path, and the types that it is asked in. Two tables may read one file in other types.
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
    last_used: AtomicU64,
}

impl ShardCache {
    /// The one cache of a memory pool, which all its indexes share.
    pub(crate) fn of(pool: Arc<dyn MemoryPool>) -> Arc<Self> {
        static ALL: Mutex<Vec<Weak<ShardCache>>> = Mutex::new(Vec::new());
        let mut all = ALL.lock();
        all.retain(|cache| cache.strong_count() > 0);
        all.iter()
            .filter_map(Weak::upgrade)
            .find(|cache| Arc::ptr_eq(&cache.pool, &pool))
            .unwrap_or_else(|| {
                let cache =
                    Arc::new(Self { pool, loaded: RwLock::default(), clock: AtomicU64::default() });
                all.push(Arc::downgrade(&cache));
                cache
            })
    }

    /// Calls `work` with a shard, and whether it had to be loaded.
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
        let (mut all, mut is_new) = (self.loaded.read(), false);
        if !is_there(&all) {
            drop(all);
            let mut writing = self.loaded.write();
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

    /// Runs a build while no other runs, and with all the memory.
    pub(super) fn run_exclusively<T>(&self, build: impl FnOnce() -> T) -> T {
        let mut all = self.loaded.write();
        all.clear();
        build()
    }
}

fn load(
    all: &mut HashMap<Key, Loaded>,
    shard: &ShardRef,
    definition: &Definition,
    pool: &Arc<dyn MemoryPool>,
) -> Result<ValueIndex> {
    let (path, name) = (&shard.path, definition.name());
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
    let (reservation, room) = (
        MemoryConsumer::new(format!("EntropyShard[{name}]")).register(pool),
        memory::limit(&**pool) / 2,
    );
    loop {
        let held: usize = all.values().map(|loaded| loaded.index.reservation.size()).sum();
        let oldest = all
            .iter()
            .min_by_key(|(_, loaded)| loaded.last_used.load(Ordering::Relaxed))
            .map(|(key, _)| key.clone());
        match (oldest, reservation.try_resize(saved.header.bytes)) {
            (Some(oldest), grown) if grown.is_err() || held + saved.header.bytes > room => {
                all.remove(&oldest)
            }
            (_, grown) => {
                grown.map_err(|error| error.context(format!("shard {path} does not fit in the memory limit: raise the limit, or index smaller files")))?;
                return saved.load(definition, reservation).map_err(|why| unusable(&why));
            }
        };
    }
}
