//! How much memory work may count on, and how users write an amount of it.
//!
//! DataFusion's default pool has no limit, so the machine's memory stands in for one.

use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

/// Buffers of up to this many bytes are too small to matter, and are not counted against a pool.
pub(crate) const OVERLOOKED_BYTES: usize = 1 << 16;

/// The machine's memory, or the limit of the process's control group if that is less. Where the
/// system does not say, it is half of `usize::MAX`, which limits nothing.
pub(crate) fn machine_bytes() -> usize {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let group_bytes = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    match usize::try_from(system.total_memory().min(group_bytes)) {
        Ok(bytes) if bytes > 0 => bytes,
        // An unknown system reports 0, and is taken to have no limit.
        _ => usize::MAX / 2,
    }
}

/// The bytes that a pool allows, or the machine's memory if the pool has no limit.
pub(crate) fn limit(pool: &dyn MemoryPool) -> usize {
    if let MemoryLimit::Finite(bytes) = pool.memory_limit() { bytes } else { machine_bytes() }
}

/// Grows a reservation to `bytes`, unless it is that large already, or `bytes` is no more than
/// [`OVERLOOKED_BYTES`].
pub(crate) fn reserve_if_large(reservation: &MemoryReservation, bytes: usize) -> Result<()> {
    if bytes <= reservation.size().max(OVERLOOKED_BYTES) {
        return Ok(());
    }
    reservation.try_resize(bytes)
}

/// The bytes that a size such as `1.5g` stands for, where K, M, G and T are powers of 1,024. The
/// caller checks that the number is in its range.
pub(crate) fn parse_size(size: &str) -> Option<f64> {
    let size = size.trim().to_ascii_lowercase();
    let number = size.trim_end_matches(char::is_alphabetic);
    let power = match &size[number.len()..] {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 1,
        "m" | "mb" | "mib" => 2,
        "g" | "gb" | "gib" => 3,
        "t" | "tb" | "tib" => 4,
        _ => return None,
    };
    Some(number.trim().parse::<f64>().ok()? * 1024_f64.powi(power))
}
