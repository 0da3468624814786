//! How much memory there is.

use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};

/// What the machine has, or the process's control group if that is less.
pub(crate) fn machine_bytes() -> usize {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    // An unknown system reports 0.
    usize::try_from(system.total_memory().min(total))
        .ok()
        .filter(|&bytes| bytes > 0)
        .unwrap_or(usize::MAX / 2)
}

/// What a pool allows, or the machine if the pool has no limit.
pub(crate) fn limit(pool: &dyn MemoryPool) -> usize {
    if let MemoryLimit::Finite(bytes) = pool.memory_limit() { bytes } else { machine_bytes() }
}
