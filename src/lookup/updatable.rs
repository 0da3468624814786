//! An index that takes added and removed rows, and answers questions about boxes of values.
//!
//! Changes are held beside the structure until there are enough to be worth a rebuild. Added rows
//! form one stack of parts and removed rows another. Each part is at least twice the size of the next
//! in its stack, so that the parts merge like the digits of a binary counter.

use std::sync::{Arc, Weak};

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, concat_batches, take};
use datafusion::common::Result;

use super::definition::Definition;
use super::pending::{PendingRows, compact};
use super::value_index::ValueIndex;
use crate::columns::{Axes, Condition, TextForm, common_text_form};
use crate::index::{Answer, Query, Region, RegionBatch};
use crate::measure::Order;
use crate::simd::SimdLevel;

/// The structure is rebuilt when there is more than one changed row for this many of its rows. So
/// an index of ten million rows is rebuilt after 312,500 changes, and a write of a thousand rows
/// costs 0.3% of a rebuild, amortized.
const ROWS_PER_CHANGE: usize = 32;
/// This many changes are held however small the table is.
const MIN_CHANGES: usize = 1024;

/// A [`ValueIndex`] of the rows that a table had once, and the changes since.
///
/// It is never changed in place. [`Self::changed`] gives a new one that shares all that is the same,
/// so a query keeps the rows that it started with. Every removed row is in `base` or was added.
///
/// With `c` changes, a changed row is indexed anew O(log c) times, and a lookup reads O(log c) parts.
#[derive(Clone, Debug)]
pub(crate) struct UpdatableIndex {
    definition: Arc<Definition>,
    base: Arc<ValueIndex>,
    /// The parts of both stacks, each stack from its largest part to its smallest.
    pending: Vec<Arc<PendingRows>>,
}

/// Tells whether an [`UpdatableIndex`] is still the one that was seen earlier, or a clone of it. It
/// holds only weak pointers, so it does not keep a replaced index in memory.
#[derive(Debug)]
pub(crate) struct IndexIdentity {
    base: Weak<ValueIndex>,
    pending: Vec<Weak<PendingRows>>,
}

impl PartialEq for IndexIdentity {
    fn eq(&self, other: &Self) -> bool {
        self.base.ptr_eq(&other.base)
            && self.pending.iter().map(Weak::as_ptr).eq(other.pending.iter().map(Weak::as_ptr))
    }
}

impl UpdatableIndex {
    /// An index with no changes yet. `base` was built or loaded for this definition.
    pub(crate) fn new(definition: &Arc<Definition>, base: impl Into<Arc<ValueIndex>>) -> Self {
        Self { definition: Arc::clone(definition), base: base.into(), pending: Vec::new() }
    }

    pub(super) fn definition(&self) -> &Definition {
        &self.definition
    }

    /// The index without its changes.
    pub(crate) fn base(&self) -> &Arc<ValueIndex> {
        &self.base
    }

    pub(crate) fn identity(&self) -> IndexIdentity {
        let pending = self.pending.iter().map(Arc::downgrade).collect();
        IndexIdentity { base: Arc::downgrade(&self.base), pending }
    }

    /// The sorted coordinates of each *part*: first the structure, and then each set of changes.
    pub(crate) fn parts(&self) -> Vec<&Axes> {
        std::iter::once(&self.base.axes).chain(self.pending.iter().map(|part| &part.axes)).collect()
    }

    /// The form of a coordinate's values, if in every part they are text of that form.
    pub(crate) fn text_form(&self, axis: usize) -> Option<TextForm> {
        common_text_form(self.parts().into_iter().map(|axes| axes.coordinate(axis)))
    }

    /// A batch of boxes, from their regions in each of [`Self::parts`].
    pub(crate) fn batch(&self, regions_by_part: Vec<Vec<Region>>) -> RegionBatch<'_> {
        debug_assert_eq!(regions_by_part.len(), 1 + self.pending.len());
        let mut parts = regions_by_part.into_iter();
        let regions = parts.next().unwrap_or_default();
        RegionBatch {
            regions,
            deltas: self.pending.iter().map(|part| &part.delta).zip(parts).collect(),
        }
    }

    /// The value of each color by its number, with those that only added rows have. A number that no
    /// row has may be NULL.
    pub(crate) fn color_values(&self) -> Result<ArrayRef> {
        let new_colors = self.pending.iter().map(|part| &part.new_colors);
        let Some(&last) = new_colors.clone().filter_map(|new| new.numbers.last()).max() else {
            return Ok(Arc::clone(&self.base.colors));
        };
        let known = self.base.colors.len();
        let mut places = vec![None; last as usize + 1 - known];
        for (place, &number) in (0_u32..).zip(new_colors.clone().flat_map(|new| &new.numbers)) {
            places[number as usize - known] = Some(place);
        }
        let values = concat(&new_colors.map(|new| &*new.values).collect::<Vec<_>>())?;
        let values = take(&values, &UInt32Array::from(places), None)?;
        Ok(concat(&[&self.base.colors, &values])?)
    }

    /// An upper bound on the total weight of the rows that have a color. It may be infinite.
    pub(crate) fn most_weight(&self) -> f64 {
        self.base.ranks.weight() + self.pending.iter().map(|part| part.weight).sum::<f64>()
    }

    /// The size in memory, changes included.
    pub(crate) fn bytes(&self) -> usize {
        self.base.bytes() + self.pending.iter().map(|part| part.bytes()).sum::<usize>()
    }

    /// The number of rows that the table has now: those of `base`, plus the added ones, less the
    /// removed ones.
    pub(crate) fn rows(&self) -> usize {
        let removals = self.pending.iter().filter(|part| part.delta.is_removal());
        let removed: usize = removals.map(|part| part.len()).sum();
        let added = self.pending_rows() - removed;
        self.base.axes.rows as usize + added - removed
    }

    /// The number of rows that were added or removed since the structure was built.
    pub(crate) fn pending_rows(&self) -> usize {
        self.pending.iter().map(|part| part.len()).sum()
    }

    /// The number of colors of positive weight, changes included.
    pub(crate) fn colors(&self) -> usize {
        if !self.pending.is_empty()
            && let Ok(all_rows) = self.locate_box(&[])
        {
            // Entropy of order 0 is the logarithm of the number of colors.
            let hartley = self.answer(&Query { order: Order::HARTLEY, guarantee: None }, &all_rows);
            return hartley.bits.map_or(0, |bits| bits.exp2().round() as usize);
        }
        self.base.ranks.colors()
    }

    /// Whether [`Self::locate_box`] would select exactly the rows that a scan would.
    pub(crate) fn can_select_box(&self, conditions: &[Condition]) -> bool {
        let can_select_box =
            |axes: &Axes| axes.can_select_box(&self.definition.coordinates, conditions);
        can_select_box(&self.base.axes)
            && self.pending.iter().all(|part| can_select_box(&part.axes))
    }

    /// The ranks of the rows that meet all of `conditions`, as a batch of one box.
    pub(crate) fn locate_box(&self, conditions: &[Condition]) -> Result<RegionBatch<'_>> {
        self.locate(|axes| Ok(vec![axes.region(&self.definition.coordinates, conditions)?]))
    }

    /// Finds the same boxes in the structure and in each part, all of which have their own ranks.
    pub(super) fn locate(
        &self,
        find: impl Fn(&Axes) -> Result<Vec<Region>>,
    ) -> Result<RegionBatch<'_>> {
        Ok(self.batch(self.parts().into_iter().map(find).collect::<Result<_>>()?))
    }

    /// The entropy of the box that [`Self::locate_box`] found.
    pub(crate) fn answer(&self, query: &Query, located: &RegionBatch) -> Answer {
        self.base.ranks.answer(SimdLevel::best(), query, located)[0]
    }

    /// Whether this many more changes can be held before the structure has to be rebuilt.
    pub(crate) fn has_room_for(&self, rows: usize) -> bool {
        let room = (self.base.axes.rows as usize / ROWS_PER_CHANGE).max(MIN_CHANGES);
        self.pending_rows() + rows <= room
    }

    /// This index with some rows removed and others added, or `None` if that takes a rebuild. The
    /// rows have the columns of [`Definition::projection`].
    pub(crate) fn changed(
        &self,
        removed: &[RecordBatch],
        added: &[RecordBatch],
    ) -> Result<Option<Self>> {
        let changed = self.with_changes(removed, added);
        let max_bytes = self.definition.max_bytes();
        // The write failed, needs a rebuild, or made the index too large. Any of these needs memory
        // more than the tables of undeclared orders do.
        if !matches!(&changed, Ok(Some(changed)) if changed.bytes() <= max_bytes) {
            self.drop_added_tables();
        }
        changed
    }

    fn with_changes(&self, removed: &[RecordBatch], added: &[RecordBatch]) -> Result<Option<Self>> {
        let rows = removed.iter().chain(added).map(RecordBatch::num_rows).sum();
        if !self.has_room_for(rows) {
            return Ok(None);
        }
        let mut changed = self.clone();
        for (batches, is_removal) in [(removed, true), (added, false)] {
            changed.push(batches, is_removal)?;
        }
        let pending_weight = changed.pending.iter().map(|part| part.weight).sum();
        let stays_exact = self.base.ranks.takes_changes(pending_weight);
        Ok(stays_exact.then_some(changed))
    }

    /// Puts rows on their stack, merged with each part on top that is less than twice their size.
    fn push(&mut self, batches: &[RecordBatch], is_removal: bool) -> Result<()> {
        let mut batches = batches.iter().map(compact).collect::<Result<Vec<_>>>()?;
        let mut rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        if rows == 0 {
            return Ok(());
        }
        let is_in_stack = |part: &Arc<PendingRows>| part.delta.is_removal() == is_removal;
        while let Some(top) = self.pending.iter().rposition(is_in_stack)
            && self.pending[top].len() < 2 * rows
        {
            let top = self.pending.remove(top);
            rows += top.len();
            batches.push(top.batch.clone());
        }
        let batch = concat_batches(batches[0].schema_ref(), &batches)?;
        let part = PendingRows::new(&self.base, &self.definition, batch, is_removal)?;
        self.pending.push(Arc::new(part));
        Ok(())
    }
}
