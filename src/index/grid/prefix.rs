//! Prefix sums per color at the nodes of a grid.
//!
//! A box whose sides are on the grid's lines has its totals in its `2^d` corners, by inclusion and
//! exclusion. All colors of a node lie side by side, so a corner is added with vector instructions.

use std::fmt::Debug;
use std::ops::Range;

use arrayvec::ArrayVec;
use rayon::prelude::*;

use crate::index::cuts::BlockCuts;
use crate::index::{MAX_COORDINATES, heap_bytes};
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
    /// A whole weight, which must fit.
    fn of_whole(weight: f64) -> Self;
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
            fn of_whole(weight: f64) -> Self {
                weight as Self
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

/// The cells at the corners of a box that are added, or at those that are taken away.
type Corners<'a, C> = ArrayVec<&'a [C], { 1 << (MAX_COORDINATES - 1) }>;

/// Sets `totals` to the sum of the `added` corners, less that of the `removed` ones. All the
/// corners are read in one pass, `LONG` cells at a step, or `SHORT` if there are fewer colors than
/// that.
#[inline(always)]
fn combine<C: Cell, const LONG: usize, const SHORT: usize>(
    added: &Corners<C>,
    removed: &Corners<C>,
    totals: &mut [C],
) {
    #[inline(always)]
    fn in_steps<C: Cell, const STEP: usize>(added: &[&[C]], removed: &[&[C]], totals: &mut [C]) {
        for at in (0..totals.len()).step_by(STEP) {
            // The last step goes back over cells that are done, and sets them again.
            let at = at.min(totals.len() - STEP);
            let mut sums = [C::default(); STEP];
            for cells in added {
                let cells = &cells[at..][..STEP];
                for lane in 0..STEP {
                    sums[lane] = sums[lane].plus(cells[lane]);
                }
            }
            for cells in removed {
                let cells = &cells[at..][..STEP];
                for lane in 0..STEP {
                    sums[lane] = sums[lane].minus(cells[lane]);
                }
            }
            totals[at..][..STEP].copy_from_slice(&sums);
        }
    }
    match totals.len() {
        len if len >= LONG => in_steps::<C, LONG>(added, removed, totals),
        len if len >= SHORT => in_steps::<C, SHORT>(added, removed, totals),
        4.. => in_steps::<C, 4>(added, removed, totals),
        _ => in_steps::<C, 1>(added, removed, totals),
    }
}

/// About how many bytes of cells are built at a time.
const BUILD_STEP_BYTES: usize = 4 << 20;

/// Takes prefix sums along one coordinate, in which neighboring nodes are `stride` cells apart.
/// Within each line of `line_cells` cells, it adds each stretch of `stride` cells to the next.
fn accumulate<C: Cell>(simd_level: SimdLevel, cells: &mut [C], stride: usize, line_cells: usize) {
    simd_level.run(
        #[inline(always)]
        || {
            for line in cells.chunks_mut(line_cells) {
                for end in (stride..line.len()).step_by(stride) {
                    let (before, after) = line[end - stride..end + stride].split_at_mut(stride);
                    after
                        .iter_mut()
                        .zip(before)
                        .for_each(|(cell, below)| *cell = cell.plus(*below));
                }
            }
        },
    );
}

impl<C: Cell> PrefixSums<C> {
    /// Builds the sums over rows that are in the order of the first coordinate. A *slab* is the
    /// nodes of one block of that coordinate. `cell` gives the place of a row's cell within its
    /// slab, and the row's amount.
    pub(super) fn build(
        cuts: BlockCuts,
        coordinates: usize,
        colors: usize,
        cell: impl Fn(usize) -> (usize, C) + Sync,
    ) -> Self {
        let simd_level = SimdLevel::best();
        let blocks = cuts.blocks();
        let slab_cells = colors * blocks.pow(coordinates as u32 - 1);
        // Fills a slab with its own rows, and sums it along the other coordinates.
        let fill = |slab: &mut [C], block: usize| {
            for (at, amount) in cuts.span(&(block..block + 1)).range().map(&cell) {
                slab[at] = slab[at].plus(amount);
            }
            for stride in (0..coordinates as u32 - 1).map(|depth| colors * blocks.pow(depth)) {
                accumulate(simd_level, slab, stride, stride * blocks);
            }
        };
        // A few slabs at a time are filled and then summed along the first coordinate, while they
        // are still in the cache.
        let mut cells = vec![C::default(); blocks * slab_cells];
        let step =
            (BUILD_STEP_BYTES / (slab_cells * size_of::<C>())).max(rayon::current_num_threads());
        for first in (0..blocks).step_by(step) {
            let end = blocks.min(first + step);
            let slabs = cells[first * slab_cells..end * slab_cells].par_chunks_mut(slab_cells);
            slabs.zip(first..end).for_each(|(slab, block)| fill(slab, block));
            let slabs = &mut cells[first.saturating_sub(1) * slab_cells..end * slab_cells];
            accumulate(simd_level, slabs, slab_cells, slabs.len());
        }
        Self { blocks, colors, cells }
    }

    /// Calls `visit` with the cells at each corner of a box of blocks, and whether they are added.
    #[inline(always)]
    fn corners<'a>(&'a self, sides: &[Range<usize>], mut visit: impl FnMut(&'a [C], bool)) {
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

    /// Sets `totals` to each color's total within a box of blocks.
    pub(super) fn read(&self, simd_level: SimdLevel, sides: &[Range<usize>], totals: &mut [C]) {
        let mut added = Corners::new();
        let mut removed = Corners::new();
        self.corners(
            sides,
            |cells, is_added| {
                if is_added { added.push(cells) } else { removed.push(cells) }
            },
        );
        simd_level.run(
            #[inline(always)]
            || match size_of::<C>() {
                1 => combine::<C, 256, 64>(&added, &removed, totals),
                2 => combine::<C, 128, 32>(&added, &removed, totals),
                4 => combine::<C, 64, 16>(&added, &removed, totals),
                _ => combine::<C, 32, 8>(&added, &removed, totals),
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
