//! An index over ranks, together with the values that its ranks and color numbers stand for.
//!
//! A [`RankIndex`] knows no values. A [`ValueIndex`] keeps beside it the sorted values of each
//! coordinate, which turn a query's bounds into ranks, and the value of each color.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation};
use parking_lot::Mutex;

use super::color_numbers::{ColorNumbers, NewColors};
use super::definition::Definition;
use super::indexed_columns::IndexedColumns;
use super::memory::HeldMemory;
use super::order_tables::OrderTables;
use super::rent::ChangeAccount;
use crate::columns::Axes;
use crate::index::{Points, RankIndex};

/// An index of a fixed set of rows. It is what a build gives, and what a saved index holds.
///
/// It does not hold its [`Definition`], since one loaded shard serves every table that reads its
/// file, wherever their columns stand.
///
/// `colors` has one value for each color of `ranks`. Beyond those two, the index takes a key of 8
/// to 32 bytes for each coordinate of each row, and finding the rank of a bound among `n` rows
/// takes O(log n).
#[derive(Debug)]
pub(crate) struct ValueIndex {
    /// The sorted values of each coordinate, which turn bounds into ranks.
    pub(crate) axes: Axes,
    /// The index that answers boxes, once their bounds have been turned into ranks.
    pub(crate) ranks: RankIndex,
    /// The value of each color, by its number in `ranks`.
    pub(crate) colors: ArrayRef,
    /// Finds the number of a color from its value. It is made at the first write.
    color_numbers: Mutex<Option<ColorNumbers>>,
    pub(super) paid_for_changes: ChangeAccount,
    pub(super) order_tables: OrderTables,
    /// Counts the index against the memory pool for as long as it lives.
    pub(crate) reservation: MemoryReservation,
    /// The pool of that reservation.
    pub(super) pool: Arc<dyn MemoryPool>,
}

/// Rows that are not in an index's structure, ranked among themselves.
pub(super) struct RankedRows {
    pub(super) axes: Axes,
    pub(super) points: Points,
    pub(super) new_colors: NewColors,
}

impl ValueIndex {
    /// The reservation has been grown to the size of `axes`, `ranks` and `colors` together.
    pub(crate) fn new(
        axes: Axes,
        ranks: RankIndex,
        colors: ArrayRef,
        HeldMemory { reservation, pool }: HeldMemory,
    ) -> Self {
        debug_assert_eq!(colors.len(), ranks.colors());
        Self {
            axes,
            ranks,
            colors,
            color_numbers: Mutex::default(),
            paid_for_changes: ChangeAccount::default(),
            order_tables: OrderTables::default(),
            reservation,
            pool,
        }
    }

    /// Ranks some other rows among themselves, and numbers their colors as this index does. They
    /// have the columns of [`Definition::projection`].
    pub(super) fn rank_other_rows(
        &self,
        definition: &Arc<Definition>,
        rows: &RecordBatch,
    ) -> Result<RankedRows> {
        let mut color_numbers = self.color_numbers.lock();
        let color_numbers = match &mut *color_numbers {
            Some(color_numbers) => color_numbers,
            none => {
                let reservation = self.reservation.new_empty();
                none.insert(ColorNumbers::new(definition, &self.colors, reservation)?)
            }
        };
        let mut columns = IndexedColumns::new(definition)?;
        color_numbers.push(rows, &mut columns)?;
        let new_colors = NewColors::among(definition, rows, columns.colors(), self.colors.len())?;
        let (axes, mut points) = columns.rank(|_| {})?;
        color_numbers.translate(&mut points.colors);
        Ok(RankedRows { axes, points, new_colors })
    }

    /// The index's size in memory, with what writes and undeclared orders have added to it.
    pub(super) fn bytes(&self) -> usize {
        self.reservation.size()
            + self.order_tables.bytes()
            + self.color_numbers.lock().as_ref().map_or(0, ColorNumbers::bytes)
    }
}
