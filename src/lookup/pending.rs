//! Changes that an index holds beside its structure until there are enough for a rebuild.
//!
//! Added and removed rows each form a stack of parts, every part at least twice the size of the
//! next, so a row is merged O(log n) times and a lookup reads O(log n) parts.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::definition::Definition;
use super::index::{UpdatableIndex, ValueIndex};
use super::rows::Columns;
use crate::columns::{Axes, Palette, fully_plain};
use crate::index::{Delta, NO_COLOR, heap_bytes, invert};

/// The structure is rebuilt when the changes pass this share of its rows. A thousand rows then cost
/// 0.3% of a rebuild of ten million, amortized.
const ROWS_PER_CHANGE: usize = 32;
/// This many changes are held however small the table is.
const MIN_CHANGES: usize = 1024;

/// Some added rows, or some removed ones.
#[derive(Debug)]
pub(super) struct Pending {
    pub(crate) axes: Axes,
    pub(super) delta: Delta,
    /// The indexed columns, for merging.
    rows: RecordBatch,
    weight: f64,
    reservation: MemoryReservation,
}

/// Gives the colors of a structure their numbers in it, and new colors the numbers after those.
#[derive(Debug)]
pub(super) struct ColorNumbers {
    palette: Palette,
    /// The structure's number for each of the palette's first numbers.
    known: Vec<u32>,
    reservation: MemoryReservation,
}

impl ColorNumbers {
    fn new(base: &ValueIndex, definition: &Definition) -> Result<Self> {
        let mut palette = Palette::new(&definition.color_type)?;
        let numbers = palette.renumber(&base.colors, 0..base.colors.len() as u32)?;
        if palette.len() != numbers.len() {
            return exec_err!("two colors of index \"{}\" have one value", definition.name());
        }
        Ok(Self { palette, known: invert(&numbers), reservation: base.reservation.new_empty() })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.reservation.size()
    }
}

impl Pending {
    fn new(
        base: &ValueIndex,
        definition: &Arc<Definition>,
        rows: RecordBatch,
        is_removal: bool,
    ) -> Result<Self> {
        let mut numbers = base.numbers.lock();
        let numbers = match &mut *numbers {
            Some(numbers) => numbers,
            none => none.insert(ColorNumbers::new(base, definition)?),
        };
        let mut columns = Columns::new(definition)?;
        columns.push(&rows, &mut numbers.palette)?;
        numbers.reservation.try_resize(numbers.palette.bytes() + heap_bytes(&numbers.known))?;

        let (axes, mut points) = columns.rank(|_| {});
        for color in points.colors.iter_mut().filter(|color| **color != NO_COLOR) {
            *color = numbers.known.get(*color as usize).copied().unwrap_or(*color);
        }
        let weight = points.weights.iter().flatten().sum();
        let (delta, reservation) =
            (base.ranks.delta(points, is_removal), base.reservation.new_empty());
        reservation.try_grow(axes.bytes() + delta.bytes() + rows.get_array_memory_size())?;
        Ok(Self { axes, delta, rows, weight, reservation })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.reservation.size()
    }
}

/// The same rows, holding on to no dictionary or string buffer of the batch that they came from.
fn compact(rows: &RecordBatch) -> Result<RecordBatch> {
    let column = |(at, column): (usize, &ArrayRef)| {
        let column = fully_plain(column)?;
        let column: ArrayRef = match column.data_type() {
            DataType::Utf8View => Arc::new(column.as_string_view().gc()),
            DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
            _ => column,
        };
        Ok((at.to_string(), column, true))
    };
    let columns = rows.columns().iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

impl UpdatableIndex {
    /// Whether this many more changes can be held before the structure has to be rebuilt.
    pub(crate) fn has_room_for(&self, rows: usize) -> bool {
        let room = (self.base.axes.rows as usize / ROWS_PER_CHANGE).max(MIN_CHANGES);
        self.pending_rows() + rows <= room
    }

    /// This index with rows removed and added, or `None` if that takes a rebuild. They have the
    /// columns of [`Definition::projection`].
    pub(crate) fn changed(
        &self,
        definition: &Arc<Definition>,
        removed: &[RecordBatch],
        added: &[RecordBatch],
    ) -> Result<Option<Self>> {
        let rows: usize = removed.iter().chain(added).map(RecordBatch::num_rows).sum();
        if !self.has_room_for(rows) {
            return Ok(None);
        }
        let mut pending = self.pending.clone();
        for (batches, is_removal) in [(removed, true), (added, false)] {
            let mut batches = batches.iter().map(compact).collect::<Result<Vec<_>>>()?;
            let mut rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
            while let Some(last) =
                pending.iter().rposition(|part| part.delta.is_removal() == is_removal)
                && pending[last].rows.num_rows() < 2 * rows
            {
                rows += pending[last].rows.num_rows();
                batches.push(pending.remove(last).rows.clone());
            }
            if rows > 0 {
                let rows = concat_batches(batches[0].schema_ref(), &batches)?;
                pending.push(Arc::new(Pending::new(&self.base, definition, rows, is_removal)?));
            }
        }
        let exact = self.base.ranks.takes_changes(pending.iter().map(|part| part.weight).sum());
        Ok(exact.then(|| Self { base: Arc::clone(&self.base), pending }))
    }
}
