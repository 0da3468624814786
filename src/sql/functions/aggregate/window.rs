//! The accumulator for a sliding window.
//!
//! Subtracting the weight of a row that leaves would leave its rounding error behind, which can swamp
//! the lighter rows that remain. So the window is a queue made of two stacks, which only ever adds.

use std::collections::VecDeque;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use super::reader::ArgumentReader;
use super::slots::Slots;
use crate::index::heap_bytes;
use crate::measure::{Amount, Mass, RunningStatistic, Statistic};

/// A color keeps its slot when it leaves the window. Such slots are cleared out once there are more
/// slots than twice the rows in the window plus this number.
const SPARE_SLOTS: usize = 1024;

/// One row that is in the window. A row on both sides of a divergence makes two.
#[derive(Debug)]
struct WindowRow {
    slot: u32,
    weight: f64,
    /// For an old row, the weight of the later old rows of its slot. For a new row, it is 0.
    weight_after: Mass,
}

/// The rows in a window, as a run of old rows and then a run of new ones.
///
/// A row that enters is new, and adds to its slot's total in `new_weights`. When a new row has to
/// leave, all rows become old, and each notes what its slot's old rows will weigh once it is gone.
/// An old row that leaves puts that note in `old_weights`. A slot's weight is the sum of the two.
///
/// A row costs one change to a [`RunningStatistic`], amortized, and the space is O(rows in the window).
#[derive(Debug)]
pub(super) struct EntropyWindowAccumulator {
    reader: ArgumentReader,
    slots: Slots,
    /// The rows, in the order in which they entered.
    rows: VecDeque<WindowRow>,
    /// How many rows at the front of `rows` are old.
    old_rows: usize,
    /// The weight of the old rows of each slot.
    old_weights: Vec<Mass>,
    /// The weight of the new rows of each slot. It is as long as `old_weights`.
    new_weights: Vec<Mass>,
    running: RunningStatistic,
}

impl EntropyWindowAccumulator {
    pub(super) fn new(statistic: Statistic, reader: ArgumentReader, slots: Slots) -> Self {
        Self {
            reader,
            slots,
            rows: VecDeque::new(),
            old_rows: 0,
            old_weights: Vec::new(),
            new_weights: Vec::new(),
            running: RunningStatistic::new(statistic),
        }
    }

    /// Drops the slots of the colors that have left the window, and numbers the rest anew. Every
    /// total is reset to 0, for [`Self::make_rows_old`] to fill in.
    fn shrink_slots(&mut self) -> Result<()> {
        let values = self.slots.take_values()?;
        let numbers = self.slots.renumber(&values, self.rows.iter().map(|row| row.slot))?;
        for (row, slot) in self.rows.iter_mut().zip(numbers) {
            row.slot = slot;
        }
        self.old_weights = vec![Mass::default(); self.slots.len()];
        self.new_weights = self.old_weights.clone();
        self.running.clear();
        Ok(())
    }

    /// Makes every row old. All the rows that were old before must have left.
    fn make_rows_old(&mut self) -> Result<()> {
        debug_assert_eq!(self.old_rows, 0);
        debug_assert_eq!(self.old_weights.len(), self.new_weights.len());
        if self.old_weights.len() > 2 * self.rows.len() + SPARE_SLOTS {
            self.shrink_slots()?;
        }
        for row in self.rows.iter_mut().rev() {
            let slot = row.slot as usize;
            row.weight_after = self.old_weights[slot];
            self.old_weights[slot].add(row.weight);
            self.new_weights[slot] = Mass::default();
        }
        self.old_rows = self.rows.len();
        Ok(())
    }
}

impl Accumulator for EntropyWindowAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let rows = self.reader.read(values, None)?;
        let (slots, count) = self.slots.number(&rows.colors)?;
        self.old_weights.resize(count, Mass::default());
        self.new_weights.resize(count, Mass::default());
        rows.for_each_amount(slots.iter(), |&slot, weight| {
            self.rows.push_back(WindowRow {
                slot: slot as u32,
                weight,
                weight_after: Mass::default(),
            });
            self.new_weights[slot].add(weight);
            self.running.touch(slot);
        });
        Ok(())
    }

    /// Rows leave a window in the order in which they came, so only their number matters.
    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let leaving = self.reader.read(values, None)?.colors.len();
        for _ in 0..leaving {
            if self.old_rows == 0 {
                self.make_rows_old()?;
            }
            let Some(row) = self.rows.pop_front() else {
                return internal_err!("a row left a window that it never entered");
            };
            self.old_rows -= 1;
            self.old_weights[row.slot as usize] = row.weight_after;
            self.running.touch(row.slot as usize);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let weight = |slot: usize| {
            let mut weight = self.old_weights[slot];
            weight.add(self.new_weights[slot].pack());
            weight
        };
        Ok(self.running.value(self.old_weights.len(), weight).into())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding window is never merged")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding window is never merged")
    }

    fn size(&self) -> usize {
        let slots = self.slots.bytes()
            + heap_bytes(&self.old_weights)
            + heap_bytes(&self.new_weights)
            + self.running.bytes();
        size_of_val(self) + slots + self.rows.capacity() * size_of::<WindowRow>()
    }
}
