//! One shard in memory, with the numbers that its colors have across all the shards of its index.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;

use super::numbering::{ColorNumbering, too_many_colors};
use super::shard::ShardRef;
use crate::lookup::{Definition, HeldMemory, ValueIndex};
use crate::runtime::memory;
use crate::storage::saved::{SavedFile, mismatch};

/// A shard that has been read from its file.
#[derive(Debug)]
pub(super) struct LoadedShard {
    pub(super) index: Arc<ValueIndex>,
    /// The digest of its rows, which tells it from a later shard that is saved at the same path.
    pub(super) digest: u64,
    /// It is `None` until a question needs the shard's totals by color.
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
    /// Reads a shard from its file, and checks that it is the one that `shard` refers to. The caller has
    /// grown `memory` to the shard's size.
    pub(super) fn read(
        shard: &ShardRef,
        definition: &Definition,
        memory: HeldMemory,
    ) -> Result<Self> {
        let path = &shard.path;
        let name = definition.name();
        let unusable = |why: &dyn std::fmt::Display| {
            exec_datafusion_err!(
                "shard {path} of {} {why}: remove it if it is there, then DROP INDEX {name} and create it again, which builds only that shard",
                shard.file_names
            )
        };
        let saved = SavedFile::open(Path::new(path)).map_err(|why| unusable(&why))?;
        if saved.header.digest != shard.digest {
            return Err(unusable(&"was replaced by one of other rows"));
        }
        if let Some(why) = mismatch(&saved.header, definition) {
            return Err(unusable(&why));
        }
        let index = saved.load(definition, memory).map_err(|why| unusable(&why))?;
        Ok(Self { index: Arc::new(index), digest: shard.digest, numbers: Mutex::default() })
    }

    /// The number that each of the shard's colors has in `numbering`. The numbers are looked up once, and
    /// kept until those of another numbering are asked for.
    pub(super) fn numbers_in(&self, numbering: &Arc<ColorNumbering>) -> Result<Arc<[u32]>> {
        let mut kept = self.numbers.lock();
        if let Some(kept) = kept.as_ref().filter(|kept| kept.numbering.id == numbering.id) {
            return Ok(Arc::clone(&kept.numbers));
        }
        *kept = None;
        let numbers: Arc<[u32]> = numbering.number(&self.index.colors)?.into();
        let reservation = self.index.reservation.new_empty();
        memory::reserve_if_large(&reservation, size_of_val(&*numbers)).map_err(too_many_colors)?;
        *kept = Some(SharedNumbers {
            numbering: Arc::clone(numbering),
            numbers: Arc::clone(&numbers),
            _reservation: reservation,
        });
        Ok(numbers)
    }

    pub(super) fn is_numbered_by(&self, numbering: &ColorNumbering) -> bool {
        self.numbers.lock().as_ref().is_some_and(|kept| kept.numbering.id == numbering.id)
    }

    /// Drops the numbers of the shard's colors, if they are those of `numbering`.
    pub(super) fn forget_numbers_in(&self, numbering: &ColorNumbering) {
        self.numbers.lock().take_if(|kept| kept.numbering.id == numbering.id);
    }
}
