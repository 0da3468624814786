//! Sorted keys, searched many at a time.

use crate::index::heap_bytes;
use crate::simd::{SimdLevel, prefetch_all};
use crate::stored::stored;

/// Two cache lines of 64-bit keys.
const FAN_OUT: usize = 16;
/// Searches descend this many abreast, so that their cache misses overlap.
const ABREAST: usize = 32;

/// Keys in ascending order, under a static B-tree that adds a fifteenth to their size.
#[derive(Debug)]
pub(super) struct Sorted<K> {
    /// The keys, then the last key of each full node of the level before.
    levels: Vec<Vec<K>>,
}

stored! {
    Sorted<K> {
        1 => levels: Vec<Vec<K>>,
    }
}

impl<K: Copy + Ord> Sorted<K> {
    pub(crate) fn new(keys: Vec<K>) -> Self {
        let mut levels = vec![keys];
        while let Some(top) = levels.last().filter(|top| top.len() > FAN_OUT) {
            levels.push(top.chunks_exact(FAN_OUT).map(|node| node[FAN_OUT - 1]).collect());
        }
        Self { levels }
    }

    pub(crate) fn keys(&self) -> &[K] {
        &self.levels[0]
    }

    /// For each target, the number of keys below it, and also equal to it if `inclusive`.
    pub(crate) fn ranks(&self, targets: &[K], inclusive: bool) -> Vec<u32> {
        let mut ranks = vec![0; targets.len()];
        SimdLevel::best().run(
            #[inline(always)]
            || {
                for (targets, ranks) in targets.chunks(ABREAST).zip(ranks.chunks_mut(ABREAST)) {
                    if inclusive {
                        self.descend(targets, ranks, |key, target| key <= target);
                    } else {
                        self.descend(targets, ranks, |key, target| key < target);
                    }
                }
            },
        );
        ranks
    }

    #[inline(always)]
    fn descend(&self, targets: &[K], ranks: &mut [u32], counts: impl Fn(K, K) -> bool) {
        for (depth, level) in self.levels.iter().enumerate().rev() {
            for (&target, rank) in targets.iter().zip(&mut *ranks) {
                let rest = &level[*rank as usize * FAN_OUT..];
                let mut below = 0_u32;
                match rest.first_chunk::<FAN_OUT>() {
                    Some(node) => {
                        node.iter().for_each(|&key| below += u32::from(counts(key, target)))
                    }
                    None => below = rest.partition_point(|&key| counts(key, target)) as u32,
                }
                *rank = *rank * FAN_OUT as u32 + below;
                if let Some(next) = depth.checked_sub(1).and_then(|depth| {
                    self.levels[depth][*rank as usize * FAN_OUT..].first_chunk::<FAN_OUT>()
                }) {
                    prefetch_all(next);
                }
            }
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.levels.iter().map(heap_bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_match_a_plain_count_at_every_node_boundary() {
        for len in [0, 1, 15, 16, 17, 255, 256, 257, 272, 4096, 4400] {
            let keys: Vec<i64> = (0..len).map(|key| key / 3 * 2).collect();
            let targets: Vec<i64> = (-1..len * 2 / 3 + 3).collect();
            let sorted = Sorted::new(keys.clone());
            let (below, through) = (sorted.ranks(&targets, false), sorted.ranks(&targets, true));
            for (at, &target) in targets.iter().enumerate() {
                assert_eq!(below[at] as usize, keys.partition_point(|&key| key < target));
                assert_eq!(through[at] as usize, keys.partition_point(|&key| key <= target));
            }
        }
    }
}
