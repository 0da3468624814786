//! Works out the CRC-32 of a long array on all cores.
//!
//! Each chunk is summed by itself, and the results are combined into the checksum of the whole. So
//! the size of a chunk is no part of the format.

use crc32fast::Hasher;
use rayon::prelude::*;

/// Each thread reads and checks this much at a time, while it is in the cache.
pub(super) const CHUNK_BYTES: usize = 1 << 18;

/// Returns the CRC-32 of one chunk, in a form that [`combine`] can join to others.
pub(super) fn checksum(bytes: &[u8]) -> Hasher {
    let mut hasher = Hasher::new();
    hasher.update(bytes);
    hasher
}

/// Returns the CRC-32 of some bytes from those of their consecutive parts, or the error of a part.
pub(super) fn combine<E: Send>(
    parts: impl ParallelIterator<Item = Result<Hasher, E>>,
) -> Result<u32, E> {
    let joined = parts.try_reduce(Hasher::new, |mut first, second| {
        first.combine(&second);
        Ok(first)
    });
    joined.map(Hasher::finalize)
}
