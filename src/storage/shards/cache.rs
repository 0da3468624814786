//! The shards that a process keeps loaded between queries.
//!
//! Loading a shard takes far longer than a lookup in it, but all the shards of a table may not fit in
//! memory. So the cache holds up to half of the memory there is, and makes room by dropping the shards
//! that were used longest ago. A shard that a query is using is never dropped.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use parking_lot::Mutex;

use super::numbering::{ColorNumbering, too_many};
use super::shard::ShardRef;
use crate::lookup::{Definition, HeldMemory, ValueIndex};
use crate::runtime::{CancelToken, memory};
use crate::storage::saved::{SavedFile, mismatch};

/// How long a query waits before it looks again whether others have let go of their shards.
const RETRY_INTERVAL: Duration = Duration::from_millis(5);
/// A numbering that takes more than the memory limit divided by this is begun anew, if most of its colors are of
/// shards that are no longer loaded.
const NUMBERING_SHARE: usize = 16;

/// The loaded shards that count against one memory pool.
#[derive(Debug)]
pub(crate) struct ShardCache {
    pub(super) pool: Arc<dyn MemoryPool>,
    /// The pool's limit, or the machine's memory if the pool has none.
    pub(super) limit: usize,
    /// It is held during a load, so that two queries do not load the same shard.
    state: Mutex<State>,
    /// It is held during a build, so that one at a time is all that has to fit.
    builder: Mutex<()>,
}

#[derive(Debug, Default)]
struct State {
    /// Each shard, with the `clock` of its last use.
    loaded: HashMap<Key, (Arc<LoadedShard>, u64)>,
    clock: u64,
    /// The numbering of each index, by its [`identity`]. It lives for as long as a shard uses it.
    numberings: HashMap<String, Weak<ColorNumbering>>,
}

/// A shard's path, and the types that its table gives the columns. Two tables may read the same file
/// with different types, and each then needs its own loaded copy.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Key {
    path: String,
    coordinate_types: Vec<DataType>,
    color_type: DataType,
}

impl Key {
    fn new(shard: &ShardRef, definition: &Definition) -> Self {
        Self {
            path: shard.path.clone(),
            coordinate_types: definition.coordinate_types.clone(),
            color_type: definition.color_type.clone(),
        }
    }
}

/// Text that is the same for an index in every session, whatever its name there.
pub(super) fn identity(definition: &Definition) -> String {
    let spec = &definition.spec;
    let columns = (&spec.coordinates, &spec.color, &spec.weight);
    format!("{:?} {columns:?} {}", spec.shards, definition.color_type)
}

/// One shard in memory.
#[derive(Debug)]
pub(super) struct LoadedShard {
    pub(super) index: Arc<ValueIndex>,
    digest: u64,
    numbers: Mutex<Option<SharedNumbers>>,
}

/// The number that each of a shard's colors has in a numbering.
#[derive(Debug)]
struct SharedNumbers {
    numbering: Arc<ColorNumbering>,
    numbers: Arc<[u32]>,
    _reservation: MemoryReservation,
}

impl LoadedShard {
    /// The number of each of its colors in a numbering. They are found once, and kept.
    pub(super) fn numbers_in(&self, numbering: &Arc<ColorNumbering>) -> Result<Arc<[u32]>> {
        let mut kept = self.numbers.lock();
        if let Some(kept) = kept.as_ref().filter(|kept| kept.numbering.id == numbering.id) {
            return Ok(Arc::clone(&kept.numbers));
        }
        *kept = None;
        let numbers: Arc<[u32]> = numbering.number(&self.index.colors)?.into();
        let reservation = self.index.reservation.new_empty();
        memory::reserve_if_large(&reservation, size_of_val(&*numbers)).map_err(too_many)?;
        *kept = Some(SharedNumbers {
            numbering: Arc::clone(numbering),
            numbers: Arc::clone(&numbers),
            _reservation: reservation,
        });
        Ok(numbers)
    }

    fn is_numbered_by(&self, numbering: &ColorNumbering) -> bool {
        self.numbers.lock().as_ref().is_some_and(|kept| kept.numbering.id == numbering.id)
    }
}

/// Some shards that are in memory together, and stay there until this is dropped.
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
            Arc::new(Self { pool, limit, state: Mutex::default(), builder: Mutex::new(()) });
        all.push(Arc::downgrade(&cache));
        cache
    }

    /// Takes the next wave out of the shards that are `waiting`: those that are loaded, and as many more as fit
    /// beside them, until there are `enough`. It is empty only if none is waiting.
    pub(super) fn next_wave<'a>(
        &self,
        waiting: &mut Vec<&'a ShardRef>,
        enough: usize,
        definition: &Definition,
        cancel: &CancelToken,
    ) -> Result<LoadedWave<'a>> {
        let mut wave = LoadedWave { shards: Vec::new(), loads: 0 };
        waiting.retain(|&shard| {
            let found = self.state.lock().find(shard, definition);
            found.map(|loaded| wave.shards.push((shard, loaded))).is_none()
        });
        while wave.shards.len() < enough
            && let Some(&shard) = waiting.first()
        {
            cancel.check();
            let mut state = self.state.lock();
            // Another query may have loaded it meanwhile.
            let mut found = state.find(shard, definition);
            if found.is_none() {
                found = self.load(&mut state, shard, definition)?;
                wave.loads += usize::from(found.is_some());
            }
            drop(state);
            match found {
                Some(loaded) => wave.shards.push((waiting.remove(0), loaded)),
                // Other queries are using all the room.
                None if wave.shards.is_empty() => std::thread::sleep(RETRY_INTERVAL),
                None => break,
            }
        }
        // Floats are then added in the same order, whichever shards were loaded before.
        wave.shards.sort_by_key(|(shard, _)| &shard.path);
        Ok(wave)
    }

    /// The most bytes of shards that it keeps loaded.
    pub(super) fn room(&self) -> usize {
        self.limit / 2
    }

    /// Reads a shard from its file, after dropping as many others as it takes to make room. It returns `None` if
    /// that takes shards that are in use. A shard that is alone may take more than the cache's half.
    fn load(
        &self,
        state: &mut State,
        shard: &ShardRef,
        definition: &Definition,
    ) -> Result<Option<Arc<LoadedShard>>> {
        let key = Key::new(shard, definition);
        state.loaded.remove(&key);
        let path = &shard.path;
        let name = definition.name();
        let reservation = MemoryConsumer::new(format!("EntropyShard[{name}]")).register(&self.pool);
        loop {
            let reserved = reservation.try_resize(shard.bytes);
            if state.loaded.is_empty() {
                reserved.map_err(|error| {
                    error.context(format!(
                        "shard {path} does not fit in the memory limit: raise the limit, or index smaller files"
                    ))
                })?;
                break;
            }
            if reserved.is_ok() && state.bytes() + shard.bytes <= self.room() {
                break;
            }
            if !state.drop_oldest() {
                return Ok(None);
            }
        }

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
        let memory = HeldMemory { reservation, pool: Arc::clone(&self.pool) };
        let index = Arc::new(saved.load(definition, memory).map_err(|why| unusable(&why))?);
        let loaded =
            Arc::new(LoadedShard { index, digest: shard.digest, numbers: Mutex::default() });
        state.clock += 1;
        state.loaded.insert(key, (Arc::clone(&loaded), state.clock));
        Ok(Some(loaded))
    }

    /// The numbering that the shards of an index share.
    pub(super) fn numbering(&self, definition: &Definition) -> Result<Arc<ColorNumbering>> {
        let mut state = self.state.lock();
        let identity = identity(definition);
        if let Some(numbering) = state.numberings.get(&identity).and_then(Weak::upgrade) {
            let is_mostly_unused = || {
                let users = state.shards().filter(|shard| shard.is_numbered_by(&numbering));
                numbering.len() > 2 * users.map(|shard| shard.index.colors.len()).sum::<usize>()
            };
            if numbering.bytes() <= self.limit / NUMBERING_SHARE || !is_mostly_unused() {
                return Ok(numbering);
            }
            state.forget(&numbering);
        }
        let numbering = ColorNumbering::new(definition, &self.pool)?;
        state.numberings.retain(|_, numbering| numbering.strong_count() > 0);
        state.numberings.insert(identity, Arc::downgrade(&numbering));
        Ok(numbering)
    }

    /// Lets go of a numbering that has outgrown the memory.
    pub(super) fn forget(&self, numbering: &ColorNumbering) {
        self.state.lock().forget(numbering);
    }

    /// Runs a build that takes about this many `bytes`, after dropping shards until those are free. If it runs
    /// out of memory all the same, every shard is dropped, and it is tried once more.
    pub(super) fn with_room_for<T>(
        &self,
        bytes: usize,
        build: impl Fn() -> Result<T>,
    ) -> Result<T> {
        let _turn = self.builder.lock();
        let is_short = || self.limit.saturating_sub(self.pool.reserved()) < bytes;
        while is_short() && self.state.lock().drop_oldest() {}
        match build() {
            Err(error) if is_out_of_memory(&error) && self.state.lock().drop_oldest() => {
                while self.state.lock().drop_oldest() {}
                build()
            }
            outcome => outcome,
        }
    }
}

pub(super) fn is_out_of_memory(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(_))
}

impl State {
    fn shards(&self) -> impl Iterator<Item = &LoadedShard> {
        self.loaded.values().map(|(shard, _)| &**shard)
    }

    fn bytes(&self) -> usize {
        self.shards().map(|shard| shard.index.reservation.size()).sum()
    }

    fn find(&mut self, shard: &ShardRef, definition: &Definition) -> Option<Arc<LoadedShard>> {
        let (loaded, last_use) = self.loaded.get_mut(&Key::new(shard, definition))?;
        self.clock += 1;
        *last_use = self.clock;
        (loaded.digest == shard.digest).then(|| Arc::clone(loaded))
    }

    /// Drops the shard that was used longest ago and is not in use, and returns whether there was any.
    fn drop_oldest(&mut self) -> bool {
        let unused = self.loaded.iter().filter(|(_, (shard, _))| Arc::strong_count(shard) == 1);
        let oldest = unused.min_by_key(|(_, (_, last_use))| *last_use).map(|(key, _)| key.clone());
        oldest.is_some_and(|key| self.loaded.remove(&key).is_some())
    }

    fn forget(&mut self, numbering: &ColorNumbering) {
        for shard in self.shards() {
            shard.numbers.lock().take_if(|kept| kept.numbering.id == numbering.id);
        }
        self.numberings
            .retain(|_, kept| kept.upgrade().is_some_and(|kept| kept.id != numbering.id));
    }
}
