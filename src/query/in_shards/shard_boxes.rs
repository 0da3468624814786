//! The boxes that a question has in one shard, and their totals.
//!
//! Each shard has ranks of its own, so each cuts the question into boxes by itself, just as a whole
//! index does. That is also where a shard can decline the question.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{Result, exec_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::question::{Question, SelectionNeeds};
use crate::index::{BoxGroups, Region, heap_bytes};
use crate::lookup::{UpdatableIndex, ValueIndex};
use crate::measure::sum;
use crate::query::boxes::{InputBoxes, reserve_boxes};
use crate::query::colors::ColorFilter;
use crate::query::decline::Decline;
use crate::query::grouping::{GroupKey, KeyValues};
use crate::query::lookup::matches_of_rows;
use crate::query::measure::{RowCounts, count_rows};
use crate::query::prepared::Prepared;
use crate::runtime::CancelToken;
use crate::simd::SimdLevel;

/// The boxes of the input are found this many rows at a time.
const BATCH_ROWS: usize = 8192;
/// Finding a box in a shard takes about as long as adding up this many totals.
const ENTRIES_PER_BOX: usize = 256;

/// A shard that is in memory.
pub(crate) struct NumberedShard {
    pub(crate) index: Arc<ValueIndex>,
    /// For each of its colors, the number that all shards call it by. It is empty if the question needs no
    /// colors.
    pub(crate) numbers: Arc<[u32]>,
}

/// A box of one shard, and the group that it adds to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct GroupedBox {
    group: u32,
    region: Region,
    /// The group's key, with the shard's own number for the key of the cells.
    key: GroupKey,
}

/// The boxes that a question has in one shard.
pub(super) struct ShardBoxes {
    shard: NumberedShard,
    filters: Vec<ColorFilter>,
    /// The boxes of each selection. [`Self::assign_groups`] sorts them by their groups.
    boxes: Vec<Vec<GroupedBox>>,
    pub(super) cell_keys: KeyValues,
    /// The input rows that match any row of this shard, if the query counts the rows of a left
    /// join.
    pub(super) matched_rows: Vec<u32>,
    _reservation: MemoryReservation,
}

impl ShardBoxes {
    pub(super) fn new(
        question: &Question,
        shard: NumberedShard,
        cancel: &CancelToken,
    ) -> Result<Self> {
        check_text_forms(question, &shard.index)?;
        let query = &question.query;
        let index = UpdatableIndex::new(question.index(), Arc::clone(&shard.index));
        let indexes = vec![index.clone(); query.selections.len()];
        let Prepared { cells, filters, cell_keys, .. } =
            Prepared::new(query, &indexes, question.alternative).map_err(Decline::into_error)?;

        let inputs = question.inputs();
        let inputs: Vec<_> = inputs.iter().collect();
        let reservation = shard.index.reservation.new_empty();
        let mut boxes = vec![Vec::new(); query.selections.len()];
        let mut matched_rows = Vec::new();
        for (at, selection) in query.selections.iter().enumerate() {
            let rows = if question.shared.contains(&at) { 1 } else { question.input.num_rows() };
            for start in (0..rows).step_by(BATCH_ROWS) {
                cancel.check();
                let batch = question.input.slice(start, BATCH_ROWS.min(rows - start));
                let located = InputBoxes::locate(selection, &cells[at], &index, &inputs, &batch)?;
                boxes[at].extend(located.origins.iter().enumerate().map(|(place, origin)| {
                    let key = [question.keys_of_rows[start + origin.row as usize], origin.cell_key];
                    GroupedBox { group: 0, region: located.get(place)[0], key }
                }));
                if start + BATCH_ROWS >= rows {
                    boxes[at].shrink_to_fit();
                }
                reserve_boxes(&reservation, boxes.iter().map(heap_bytes).sum())?;
                if query.selection_to_match() == Some(at) {
                    let matches = matches_of_rows(&located, batch.num_rows(), &filters[at], &index);
                    let rows = (start as u32..).zip(matches);
                    matched_rows.extend(rows.filter(|&(_, is_match)| is_match).map(|(row, _)| row));
                }
            }
        }
        Ok(Self { shard, filters, boxes, cell_keys, matched_rows, _reservation: reservation })
    }

    /// Gives each box of one selection the number of its group, and sorts the boxes by those.
    /// `group_of` gets the key of a box, and an estimate of how many totals the box will add to its
    /// group.
    pub(super) fn assign_groups(
        &mut self,
        at: usize,
        mut group_of: impl FnMut(GroupKey, usize) -> u32,
    ) {
        let colors = self.shard.numbers.len();
        let coordinates = self.shard.index.axes.non_null_spans().len();
        for grouped in &mut self.boxes[at] {
            let spans = grouped.region[..coordinates].iter().map(|span| span.len() as usize);
            grouped.group = group_of(grouped.key, ENTRIES_PER_BOX + spans.fold(colors, usize::min));
        }
        self.boxes[at].sort_unstable();
    }

    /// The boxes that the selection at place `at` has in a range of groups. Groups that have no box
    /// in this shard are left out, so it also returns the number of each group that is kept.
    fn groups(&self, at: usize, groups: Range<usize>) -> (Vec<usize>, BoxGroups<'static>) {
        let all = &self.boxes[at];
        let before = |end: usize| all.partition_point(|grouped| (grouped.group as usize) < end);
        let mut numbers = Vec::new();
        let mut found = BoxGroups::default();
        let wanted = &all[before(groups.start)..before(groups.end)];
        for group in wanted.chunk_by(|a, b| a.group == b.group) {
            for same in group.chunk_by(|a, b| a.region == b.region) {
                found.boxes.regions.push(same[0].region);
                found.times.push(same.len() as u32);
            }
            numbers.push(group[0].group as usize);
            found.ends.push(found.times.len());
        }
        (numbers, found)
    }

    /// Finds what the selection at place `at` `needs` in a range of groups.
    ///
    /// The totals of colors go to `add_colors`, which gets the number of a group, the shared
    /// numbers of some of its colors, and their totals. The row counts are returned, each with the
    /// number of its group.
    pub(super) fn read_totals(
        &self,
        at: usize,
        needs: SelectionNeeds,
        groups: Range<usize>,
        mut add_colors: impl FnMut(usize, &[u32], &[f64]),
    ) -> Vec<(usize, RowCounts)> {
        let (numbers, groups) = self.groups(at, groups);
        let ranks = &self.shard.index.ranks;
        let filter = &self.filters[at];
        let mut has_colors = vec![false; numbers.len()];
        let mut kept_weights = vec![0.0; numbers.len()];
        if needs.colors || filter.colors.is_some() {
            ranks.totals(SimdLevel::best(), &groups, |totals| {
                let totals = filter.apply(totals);
                if filter.colors.is_some() {
                    kept_weights[totals.group] += sum(totals.weights);
                }
                if needs.colors {
                    has_colors[totals.group] |= !totals.colors.is_empty();
                    let shared_numbers = &*self.shard.numbers;
                    for color in &mut *totals.colors {
                        *color = shared_numbers[*color as usize];
                    }
                    add_colors(numbers[totals.group], totals.colors, totals.weights);
                }
            });
        }
        let is_counted = |&place: &usize| needs.counts || needs.presence && !has_colors[place];
        let counted = (0..numbers.len()).filter(is_counted);
        let count = |place: usize| count_rows(ranks, filter, &groups, place, kept_weights[place]);
        counted.map(|place| (numbers[place], count(place))).collect()
    }
}

/// Refuses a shard whose text does not all have one form, in a coordinate for which numbers or
/// dates were written as text bounds. That form was guessed from the least and the greatest value
/// of each shard, since the values between them are known only once the shard is loaded.
fn check_text_forms(question: &Question, shard: &ValueIndex) -> Result<()> {
    for &axis in &question.text_axes {
        let coordinate = shard.axes.coordinate(axis);
        if coordinate.len() > 0 && coordinate.text_form().is_none() {
            return exec_err!(
                "numbers and dates do not fit coordinate \"{}\": give text that is spelled as its values are",
                question.index().spec.coordinates[axis]
            );
        }
    }
    Ok(())
}
