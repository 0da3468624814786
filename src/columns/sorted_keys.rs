//! Finding the ranks of many bounds among sorted keys.
//!
//! A binary search of a large array misses the cache at most of its steps. A B-tree has fewer steps,
//! and searches that go down it side by side wait for their misses together.

use crate::index::heap_bytes;
use crate::simd::{SimdLevel, prefetch_all};
use crate::stored::stored;

/// The keys in a node, which is two cache lines of 64-bit keys. It is part of the saved format.
const FAN_OUT: usize = 16;
/// This many searches go down the tree together, so that their cache misses overlap.
const INTERLEAVED_SEARCHES: usize = 32;

/// Keys in ascending order, under a static B-tree that adds a fifteenth to their size.
///
/// The tree has no pointers: entry `i` of a level is the last key of node `i` of the level below. So
/// the number of entries that come before a target in one level is the node to read in the next. The
/// top level is a single node, and a search among `n` keys reads O(log n) nodes.
#[derive(Debug)]
pub(super) struct SortedKeys<K> {
    /// The keys themselves, and then each level of the tree from the bottom up. A last node that is not
    /// full has no entry in the level above.
    levels: Vec<Vec<K>>,
}

stored! {
    SortedKeys<K> {
        1 => levels: Vec<Vec<K>>,
    }
}

impl<K: Copy + Ord> SortedKeys<K> {
    /// `keys` must be in ascending order.
    pub(super) fn new(keys: Vec<K>) -> Self {
        debug_assert!(keys.first() <= keys.last());
        let mut levels = vec![keys];
        while let Some(top) = levels.last().filter(|top| top.len() > FAN_OUT) {
            levels.push(top.chunks_exact(FAN_OUT).map(|node| node[FAN_OUT - 1]).collect());
        }
        Self { levels }
    }

    pub(super) fn keys(&self) -> &[K] {
        &self.levels[0]
    }

    /// For each target, the number of keys below it, and also equal to it if `inclusive`.
    pub(super) fn ranks(&self, targets: &[K], inclusive: bool) -> Vec<u32> {
        let mut ranks = vec![0; targets.len()];
        SimdLevel::best().run(
            #[inline(always)]
            || {
                for (targets, ranks) in
                    targets.chunks(INTERLEAVED_SEARCHES).zip(ranks.chunks_mut(INTERLEAVED_SEARCHES))
                {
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

    /// Takes a few targets down the tree together, and leaves in `ranks`, which start at 0, the number
    /// of keys for which `counts(key, target)` holds.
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
                // The target's next node is fetched while the other targets take this level.
                if let Some(lower) = depth.checked_sub(1)
                    && let Some(next) =
                        self.levels[lower][*rank as usize * FAN_OUT..].first_chunk::<FAN_OUT>()
                {
                    prefetch_all(next);
                }
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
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
            let sorted = SortedKeys::new(keys.clone());
            let below = sorted.ranks(&targets, false);
            let through = sorted.ranks(&targets, true);
            for (at, &target) in targets.iter().enumerate() {
                assert_eq!(below[at] as usize, keys.partition_point(|&key| key < target));
                assert_eq!(through[at] as usize, keys.partition_point(|&key| key <= target));
            }
        }
    }
}
