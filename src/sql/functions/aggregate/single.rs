//! The accumulator for one answer over rows that are only ever added: an aggregate with no
//! `GROUP BY`, or a running window.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::ColorAmounts;
use super::reader::ArgumentReader;
use super::slots::Slots;
use crate::index::heap_bytes;
use crate::measure::{Amount, RunningStatistic, Statistic, StatisticBuffers};

/// Keeps a total for each slot, in O(colors) space. `A` is a count of rows, or a sum of weights.
///
/// A row costs O(1), and an answer O(colors). A running window asks again after every row, so from the
/// second answer on, a [`RunningStatistic`] works out only what has changed.
#[derive(Debug)]
pub(super) struct EntropyAccumulator<A> {
    statistic: Statistic,
    reader: ArgumentReader,
    slots: Slots,
    /// The total of each slot.
    amounts: Vec<A>,
    /// It keeps the answer up to date as rows are added. Most accumulators are asked only once, so the
    /// first answer leaves this empty, and only a second one fills it.
    running: Option<RunningStatistic>,
}

impl<A: Amount> EntropyAccumulator<A> {
    pub(super) fn new(statistic: Statistic, reader: ArgumentReader, slots: Slots) -> Self {
        Self { statistic, reader, slots, amounts: Vec::new(), running: None }
    }

    fn add(&mut self, rows: &ColorAmounts) -> Result<()> {
        let (slots, count) = self.slots.number(&rows.colors)?;
        self.amounts.resize(count, A::default());
        let amounts = self.amounts.as_mut_slice();
        rows.for_each_amount(slots.iter(), |&slot, amount| amounts[slot].add(amount));
        if let Some(running) = &mut self.running {
            slots.iter().for_each(|&slot| running.touch(slot));
        }
        Ok(())
    }
}

impl<A: Amount> Accumulator for EntropyAccumulator<A> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(&self.reader.read(values, None)?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let (entries, _) = ColorAmounts::from_states(states);
        self.add(&entries)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.running = None;
        let amounts = std::mem::take(&mut self.amounts).into_iter().map(A::pack).collect();
        Ok(ColorAmounts::new(self.slots.take_values()?, amounts).into_state())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        if let Some(running) = &mut self.running {
            return Ok(running.value(self.amounts.len(), |slot| self.amounts[slot]).into());
        }
        self.running = Some(RunningStatistic::new(self.statistic));
        let slots = self.amounts.iter().copied().enumerate();
        Ok(self.statistic.of(slots, &mut StatisticBuffers::default()).into())
    }

    fn size(&self) -> usize {
        size_of_val(self)
            + self.slots.bytes()
            + heap_bytes(&self.amounts)
            + self.running.as_ref().map_or(0, RunningStatistic::bytes)
    }
}
