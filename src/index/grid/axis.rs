//! A copy of a grid's rows, in the order of one coordinate.
//!
//! The rows between one side of a box and a grid line are consecutive in that side's coordinate.
//! With a copy for each coordinate, every fringe is read straight through memory.

use rayon::prelude::*;

use super::select::SplitRanks;
use crate::index::rank_bits::RankBits;
use crate::index::rank_map::RankMap;
use crate::index::{heap_bytes, invert};
use crate::stored::stored;

/// Rows are ranked with a bit for every rank of the whole index, unless that takes more bits than
/// this for each of them. Sorting them is then quicker.
const MAX_BITS_PER_ROW: usize = 512;

/// The rows in the order of one coordinate, as columns of equal length. A row's place in them is
/// its rank in that coordinate. It takes O(d · n) space.
#[derive(Debug)]
pub(super) struct Axis<C> {
    /// Turns ranks among all rows into ranks among the grid's.
    pub(super) map: RankMap,
    /// Each other coordinate, and the rows' ranks in it.
    pub(super) others: Vec<(usize, SplitRanks)>,
    pub(super) colors: Vec<u16>,
    /// What each row adds to its color's total, or `None` where each adds 1.
    pub(super) amounts: Option<Vec<C>>,
}

stored! {
    Axis<C> {
        1 => map: RankMap,
        2 => others: Vec<(usize, SplitRanks)>,
        3 => colors: Vec<u16>,
        4 => amounts: Option<Vec<C>>,
    }
}

impl<C> Axis<C> {
    pub(super) fn bytes(&self) -> usize {
        let others: usize = self.others.iter().map(|(_, ranks)| ranks.bytes()).sum();
        self.map.bytes()
            + others
            + heap_bytes(&self.colors)
            + self.amounts.as_ref().map_or(0, heap_bytes)
    }
}

/// Replaces `ranks` by ranks among themselves. Returns the map between the two, and the rows in
/// rank order, unless they are in that order already.
pub(super) fn rerank(ranks: &mut [u32], universe: usize) -> (RankMap, Option<Vec<u32>>) {
    if ranks.is_sorted() {
        let map = RankMap::new(ranks, universe);
        ranks.iter_mut().zip(0..).for_each(|(rank, place)| *rank = place);
        return (map, None);
    }
    if ranks.len() == universe {
        return (RankMap::Identity, Some(invert(ranks)));
    }
    if ranks.len() * MAX_BITS_PER_ROW >= universe {
        let bits = RankBits::new(ranks, universe);
        bits.count_below(ranks);
        return (RankMap::of_bits(bits, universe), Some(invert(ranks)));
    }
    // Each rank and its row are packed into one number, which sorts quickly.
    let mut pairs: Vec<u64> =
        ranks.iter().zip(0..).map(|(&rank, row)| u64::from(rank) << 32 | row).collect();
    pairs.par_sort_unstable();
    let (members, order): (Vec<u32>, Vec<u32>) =
        pairs.into_iter().map(|pair| ((pair >> 32) as u32, pair as u32)).unzip();
    ranks.copy_from_slice(&invert(&order));
    (RankMap::new(&members, universe), Some(order))
}
