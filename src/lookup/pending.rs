//! Rows that were added to an index, or removed from it, since its structure was built.
//!
//! A structure cannot be changed, so such rows get a small index of their own, with its own ranks.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;

use super::color_numbers::NewColors;
use super::definition::Definition;
use super::value_index::{RankedRows, ValueIndex};
use crate::columns::{Axes, fully_plain, without_spare_buffers};
use crate::index::Delta;

/// Some added rows, or some removed ones.
#[derive(Debug)]
pub(super) struct PendingRows {
    /// The sorted coordinates of these rows alone.
    pub(super) axes: Axes,
    pub(super) delta: Delta,
    pub(super) new_colors: NewColors,
    /// The indexed columns, which are kept to be merged with later rows.
    pub(super) batch: RecordBatch,
    /// The sum of the weight column, or 0 if the index has none.
    pub(super) weight: f64,
    reservation: MemoryReservation,
}

impl PendingRows {
    /// Indexes a change to `base`. `batch` has the columns of [`Definition::projection`].
    pub(super) fn new(
        base: &ValueIndex,
        definition: &Arc<Definition>,
        batch: RecordBatch,
        is_removal: bool,
    ) -> Result<Self> {
        let RankedRows { axes, points, new_colors } = base.rank_other_rows(definition, &batch)?;
        let weight = points.weights.iter().flatten().sum();
        let delta = base.ranks.delta(points, is_removal);
        let reservation = base.reservation.new_empty();
        reservation.try_grow(axes.bytes() + delta.bytes() + batch.get_array_memory_size())?;
        Ok(Self { axes, delta, new_colors, batch, weight, reservation })
    }

    /// The number of rows.
    pub(super) fn len(&self) -> usize {
        self.batch.num_rows()
    }

    pub(super) fn bytes(&self) -> usize {
        self.reservation.size()
    }
}

/// Returns the same rows in a form that can be kept, and joined to those of other writes. The
/// columns lose their encodings and their spare buffers, and are named for their places.
pub(super) fn compact(batch: &RecordBatch) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (place, column) in batch.columns().iter().enumerate() {
        let column = without_spare_buffers(fully_plain(column)?);
        let is_nullable = true;
        columns.push((place.to_string(), column, is_nullable));
    }
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}
