//! Counting the members of a set of ranks that lie below a rank, in one cache miss.
//!
//! It is the form that a [`RankMap`](super::rank_map::RankMap) takes for a set that has many of
//! the ranks.

use rayon::prelude::*;

use super::MIN_TASK_ROWS;
use crate::simd::SimdLevel;

/// A bit for every rank, which is set for the members. It takes a quarter of a byte per rank.
///
/// Each word has the bits of 32 ranks in its low half, and the number of members before those in
/// its high half.
#[derive(Debug)]
pub(super) struct RankBits(pub(super) Vec<u64>);

impl RankBits {
    /// `members` are distinct and below `universe`, in any order.
    pub(super) fn new(members: &[u32], universe: usize) -> Self {
        let mut words = vec![0_u64; Self::bytes_for(universe) / 8];
        for member in members {
            words[(member / 32) as usize] |= 1 << (member % 32);
        }
        SimdLevel::best().run(
            #[inline(always)]
            || {
                let mut before = 0;
                for word in &mut words {
                    let own = u64::from(word.count_ones());
                    *word |= before << 32;
                    before += own;
                }
            },
        );
        Self(words)
    }

    pub(super) fn bytes_for(universe: usize) -> usize {
        8 * (universe / 32 + 1)
    }

    /// The number of members below a rank.
    #[inline(always)]
    pub(super) fn below(&self, rank: u32) -> u32 {
        let word = self.0[(rank / 32) as usize];
        (word >> 32) as u32 + (word as u32 & ((1 << (rank % 32)) - 1)).count_ones()
    }

    /// Replaces each rank by the number of members below it.
    pub(super) fn count_below(&self, ranks: &mut [u32]) {
        ranks.par_chunks_mut(MIN_TASK_ROWS).for_each(|ranks| {
            SimdLevel::best().run(
                #[inline(always)]
                || {
                    for rank in ranks {
                        *rank = self.below(*rank);
                    }
                },
            )
        });
    }

    /// Lists the members in ascending order. `count` must be their number.
    pub(super) fn members(&self, count: usize) -> Vec<u32> {
        let mut members = vec![0; count + 1];
        for (first, &word) in (0..).step_by(32).map(|first: u64| first as u32).zip(&self.0) {
            let mut at = (word >> 32) as usize;
            let mut bits = word as u32;
            // A word's first member is written even if the word has none, and is then overwritten.
            // That saves a branch for most words.
            loop {
                members[at] = first.wrapping_add(bits.trailing_zeros());
                bits &= bits.wrapping_sub(1);
                if bits == 0 {
                    break;
                }
                at += 1;
            }
        }
        members.truncate(count);
        members
    }
}
