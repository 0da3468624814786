//! The boxes of a selection, from the input's rows to groups that an index can be asked about.
//!
//! Each input row's bounds make a box, which the cells cut into pieces. The pieces are then sorted by
//! their groups. A group may have one box many times, as when a table is joined with itself. That box is
//! looked up once, and counted as often as it came.

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::Expr;

use super::cells::Cells;
use super::evaluator::is_true;
use super::input::place_of_input;
use super::selection::Selection;
use crate::index::{BoxGroups, Region, heap_bytes};
use crate::lookup::UpdatableIndex;
use crate::runtime::memory;

/// The boxes of one batch of input rows, in the order of those rows.
pub(super) struct InputBoxes {
    /// The number of the index's parts, and so of regions that one box has.
    parts: usize,
    /// The regions of the first box, then those of the second, and so on.
    regions: Vec<Region>,
    /// Where each box came from.
    pub(super) origins: Vec<BoxOrigin>,
    reservation: MemoryReservation,
}

/// The input row and the cell that a box was cut from. Together they decide its group.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BoxOrigin {
    /// The place of the input row in its batch.
    pub(super) row: u32,
    /// The number of the cell's key.
    pub(super) cell_key: u32,
}

impl InputBoxes {
    /// Finds the boxes of `rows`, which have a column for each of `inputs`.
    pub(super) fn locate(
        selection: &Selection,
        cells: &Cells,
        index: &UpdatableIndex,
        inputs: &[&Expr],
        rows: &RecordBatch,
    ) -> Result<Self> {
        let column = |input: &Expr| rows.column(place_of_input(inputs, input));
        // For each part of the index, the region that each input row's bounds leave.
        let mut bounded = Vec::new();
        for (axes, bounding_box) in index.parts().into_iter().zip(&cells.bounding_box) {
            let mut regions = vec![*bounding_box; rows.num_rows()];
            for (side, bound) in &selection.sides {
                axes.narrow(&selection.index.coordinates, side, column(bound), &mut regions)?;
            }
            for test in &selection.input_tests {
                for row in (!&is_true(column(test))?).set_indices() {
                    regions[row] = Region::default();
                }
            }
            bounded.push(regions);
        }

        let parts = bounded.len();
        let reservation = index.base().reservation.new_empty();
        let mut boxes = Self { parts, regions: Vec::new(), origins: Vec::new(), reservation };
        let mut within = vec![Region::default(); parts];
        let mut piece = within.clone();
        for row in 0..rows.num_rows() {
            within.iter_mut().zip(&bounded).for_each(|(region, regions)| *region = regions[row]);
            cells.for_each_within(&within, &mut piece, |cell_key, regions| {
                boxes.regions.extend_from_slice(regions);
                boxes.origins.push(BoxOrigin { row: row as u32, cell_key });
            });
            let bytes = heap_bytes(&boxes.regions) + heap_bytes(&boxes.origins);
            reserve_boxes(&boxes.reservation, bytes)?;
        }
        Ok(boxes)
    }

    /// The regions of the box at one place.
    pub(super) fn get(&self, at: usize) -> &[Region] {
        &self.regions[at * self.parts..][..self.parts]
    }
}

/// Counts boxes that take this many `bytes` against the memory pool, unless they are too few to
/// matter.
pub(super) fn reserve_boxes(reservation: &MemoryReservation, bytes: usize) -> Result<()> {
    memory::reserve_if_large(reservation, bytes).map_err(|error| {
        error.context("the boxes of this query do not fit in memory: raise the limit, or SET entropy.rewrite = false")
    })
}

/// The boxes of some batches, sorted by their groups.
pub(super) struct SortedBoxes<'a> {
    /// Each box, as its regions.
    boxes: Vec<&'a [Region]>,
    /// Where each group's boxes start, and where those of the last end.
    starts: Vec<usize>,
}

impl<'a> SortedBoxes<'a> {
    /// `groups_of_boxes` has the group of every box of every batch, in order. All are below `groups`.
    pub(super) fn new(batches: &'a [InputBoxes], groups_of_boxes: &[u32], groups: usize) -> Self {
        let mut starts = vec![0; groups + 1];
        for &group in groups_of_boxes {
            starts[group as usize + 1] += 1;
        }
        for group in 0..groups {
            starts[group + 1] += starts[group];
        }
        let mut next = starts.clone();
        let mut boxes = vec![&[][..]; groups_of_boxes.len()];
        let all = batches.iter().flat_map(|batch| batch.regions.chunks(batch.parts));
        for (regions, &group) in all.zip(groups_of_boxes) {
            boxes[next[group as usize]] = regions;
            next[group as usize] += 1;
        }
        Self { boxes, starts }
    }

    /// The number of boxes that some groups have.
    pub(super) fn count(&self, groups: Range<usize>) -> usize {
        self.starts[groups.end] - self.starts[groups.start]
    }

    /// Every group, in the form that the index is asked in.
    pub(super) fn all_groups<'i>(&self, index: &'i UpdatableIndex) -> BoxGroups<'i> {
        self.groups(0..self.starts.len() - 1, index)
    }

    /// Some of the groups, in the form that the index is asked in. A box that a group has several
    /// times is listed once, with the number of those times.
    pub(super) fn groups<'i>(
        &self,
        groups: Range<usize>,
        index: &'i UpdatableIndex,
    ) -> BoxGroups<'i> {
        let mut regions_by_part =
            vec![Vec::with_capacity(self.count(groups.clone())); index.parts().len()];
        let mut times = Vec::new();
        let mut ends = Vec::with_capacity(groups.len());
        let mut in_group = Vec::new();
        for group in groups {
            in_group.clear();
            in_group.extend_from_slice(&self.boxes[self.starts[group]..self.starts[group + 1]]);
            in_group.sort_unstable();
            for same in in_group.chunk_by(|a, b| a == b) {
                for (regions, region) in regions_by_part.iter_mut().zip(same[0]) {
                    regions.push(*region);
                }
                times.push(same.len() as u32);
            }
            ends.push(times.len());
        }
        BoxGroups { boxes: index.batch(regions_by_part), times, ends }
    }
}
