//! The memory that one index holds in DataFusion's pool.
//!
//! A pool with no limit grants anything, and a build that is too large for the machine would then be
//! killed by the system. So the machine's own memory serves as the limit of such a pool.

use std::sync::Arc;

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryPool, MemoryReservation, human_readable_size,
};

use crate::runtime::memory;

/// The reservation of an index that is being built or loaded.
pub(crate) struct IndexMemory {
    index_name: String,
    pool: Arc<dyn MemoryPool>,
    /// The pool's limit, or the machine's memory if the pool has none.
    limit: usize,
    reservation: MemoryReservation,
}

/// The reservation of a finished index, and the pool that it is in.
pub(crate) struct HeldMemory {
    pub(crate) reservation: MemoryReservation,
    pub(crate) pool: Arc<dyn MemoryPool>,
}

impl IndexMemory {
    pub(crate) fn new(index_name: &str, pool: &Arc<dyn MemoryPool>) -> Self {
        Self {
            index_name: index_name.to_owned(),
            pool: Arc::clone(pool),
            limit: memory::limit(&**pool),
            reservation: MemoryConsumer::new(format!("EntropyIndex[{index_name}]")).register(pool),
        }
    }

    /// Grows or shrinks the reservation to `bytes`, or says that the index does not fit.
    pub(crate) fn resize(&self, bytes: usize) -> Result<()> {
        let resized = self.reservation.try_resize(bytes).and_then(|()| self.check_limit());
        resized.map_err(|error| {
            error.context(format!(
                "index \"{}\" does not fit in the memory limit: raise the limit, or index a folder of files WITH (shards = 'folder')",
                self.index_name
            ))
        })
    }

    fn check_limit(&self) -> Result<()> {
        let reserved = self.pool.reserved();
        if reserved > self.limit {
            return resources_err!(
                "{} is needed, and the machine has {}",
                human_readable_size(reserved),
                human_readable_size(self.limit)
            );
        }
        Ok(())
    }

    /// The bytes within the limit that no user of the pool has reserved.
    pub(super) fn free_bytes(&self) -> usize {
        self.limit.saturating_sub(self.pool.reserved())
    }

    /// The reservation and its pool, for the finished index to hold.
    pub(crate) fn into_held(self) -> HeldMemory {
        HeldMemory { reservation: self.reservation, pool: self.pool }
    }
}
