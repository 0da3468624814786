//! Prefix sums per color at the nodes of a grid.
//!
//! A box whose sides are on the grid's lines has its totals in its `2^d` corners, by inclusion and
//! exclusion. All colors of a node lie side by side, so a corner is added with vector instructions.

use std::fmt::Debug;
use std::ops::Range;

use rayon::prelude::*;

use crate::index::cuts::BlockCuts;
use crate::index::heap_bytes;
use crate::simd::{SimdLevel, prefetch_all};
use crate::stored::stored;

/// A whole number that holds one color's total. Sums wrap, so their order does not matter.
pub(in crate::index) trait Cell:
    bytemuck::Pod + Debug + Default + PartialEq + Send + Sync
{
    const ONE: Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn to_f64(self) -> f64;
}

macro_rules! cells {
    ($($cell:ty),*) => {$(
        impl Cell for $cell {
            const ONE: Self = 1;
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
            #[inline(always)]
            #[allow(clippy::cast_lossless, reason = "not so for u64")]
            fn to_f64(self) -> f64 {
                self as f64
            }
        }
    )*};
}
cells!(u8, u16, u32, u64);

/// For each node, the total of each color over the rows below it in every coordinate.
/// Nodes on a boundary 0 are all zero, and are not stored.
///
/// It holds `blocks^d · colors` cells, and the totals of a box take O(2^d · colors).
#[derive(Debug)]
pub(super) struct PrefixSums<C> {
    blocks: usize,
    colors: usize,
    /// The colors' totals, node after node. The last coordinate varies fastest.
    cells: Vec<C>,
}

stored! {
    PrefixSums<C> {
        1 => blocks: usize,
        2 => colors: usize,
        3 => cells: Vec<C>,
    }
}

impl<C: Cell> PrefixSums<C> {
    /// Builds the sums from the rows' ranks in each coordinate, of which the first counts up from
    /// 0. `row` gives a row's color and amount.
    pub(super) fn build(
        cuts: BlockCuts,
        ranks: &[Vec<u32>],
        colors: usize,
        row: impl Fn(usize) -> (u16, C) + Sync,
    ) -> Self {
        /// Adds each stretch of `stride` cells to the next.
        fn accumulate<C: Cell>(cells: &mut [C], stride: usize) {
            for end in (stride..cells.len()).step_by(stride) {
                let (before, after) = cells[end - stride..end + stride].split_at_mut(stride);
                after.iter_mut().zip(before).for_each(|(cell, below)| *cell = cell.plus(*below));
            }
        }
        let blocks = cuts.blocks();
        // A slab is the nodes of one block of the first coordinate. Each is filled with its own
        // rows and summed along the other coordinates, and then the slabs are summed along the
        // first.
        let slab_cells = colors * blocks.pow(ranks.len() as u32 - 1);
        let mut cells = vec![C::default(); blocks * slab_cells];
        cells.par_chunks_mut(slab_cells).enumerate().for_each(|(block, slab)| {
            for at in cuts.span(&(block..block + 1)).range() {
                let node = ranks[1..]
                    .iter()
                    .fold(0, |node, ranks| node * blocks + cuts.block_of(ranks[at]));
                let (color, amount) = row(at);
                let cell = &mut slab[node * colors + usize::from(color)];
                *cell = cell.plus(amount);
            }
            for stride in (0..ranks.len() as u32 - 1).map(|depth| colors * blocks.pow(depth)) {
                slab.chunks_mut(stride * blocks).for_each(|line| accumulate(line, stride));
            }
        });
        accumulate(&mut cells, slab_cells);
        Self { blocks, colors, cells }
    }

    /// Calls `visit` with the cells at each corner of a box of blocks, and whether they are added.
    #[inline(always)]
    fn corners(&self, sides: &[Range<usize>], mut visit: impl FnMut(&[C], bool)) {
        if sides.iter().any(Range::is_empty) {
            return;
        }
        // A corner has a bit for each coordinate, which is set where it takes the side's start.
        'corners: for corner in 0..1_u32 << sides.len() {
            let mut node = 0;
            for (axis, side) in sides.iter().enumerate() {
                let boundary = if corner >> axis & 1 == 0 { side.end } else { side.start };
                if boundary == 0 {
                    continue 'corners;
                }
                node = node * self.blocks + boundary - 1;
            }
            visit(&self.cells[node * self.colors..][..self.colors], corner.count_ones() % 2 == 0);
        }
    }

    /// Adds each color's total within a box of blocks to `totals`.
    pub(super) fn add(&self, simd_level: SimdLevel, sides: &[Range<usize>], totals: &mut [C]) {
        simd_level.run(
            #[inline(always)]
            || {
                self.corners(
                    sides,
                    #[inline(always)]
                    |cells, added| {
                        let pairs = totals.iter_mut().zip(cells);
                        if added {
                            pairs.for_each(|(total, &cell)| *total = total.plus(cell));
                        } else {
                            pairs.for_each(|(total, &cell)| *total = total.minus(cell));
                        }
                    },
                );
            },
        );
    }

    /// Starts loading the first kilobyte of each corner of a box of blocks.
    pub(super) fn prefetch(&self, sides: &[Range<usize>]) {
        self.corners(sides, |cells, _| {
            prefetch_all(&cells[..cells.len().min(1024 / size_of::<C>())])
        });
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.cells)
    }
}
