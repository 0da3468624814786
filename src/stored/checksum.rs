//! Checksums.

use crc32fast::Hasher;
use rayon::prelude::*;

/// Each thread reads and checks this much at a time, while it is in the cache.
pub(super) const SHARE_BYTES: usize = 1 << 18;

pub(super) fn checksum(bytes: &[u8]) -> Hasher {
    let mut hasher = Hasher::new();
    hasher.update(bytes);
    hasher
}

/// The CRC-32 of some bytes, from those of their parts.
pub(super) fn combine<E: Send>(
    parts: impl ParallelIterator<Item = Result<Hasher, E>>,
) -> Result<u32, E> {
    let joined = parts.try_reduce(Hasher::new, |mut first, second| {
        first.combine(&second);
        Ok(first)
    });
    joined.map(Hasher::finalize)
}
