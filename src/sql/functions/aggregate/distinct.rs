//! The accumulator for a call with `DISTINCT`, where each pair of a color and a weight counts once. In a
//! divergence, it counts once on each side that has it.

use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{HashMap, Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::ColorAmounts;
use super::reader::ArgumentReader;
use super::slots::Slots;
use crate::measure::{Amount, Mass, Statistic, StatisticBuffers};

/// Keeps the distinct pairs of a color and a weight in a hash table. With no weight, each row weighs 1.
///
/// A row costs O(1). With `p` pairs, the space is O(p) beside the colors, and an answer sorts them in
/// O(p log p).
#[derive(Debug)]
pub(super) struct EntropyDistinctAccumulator {
    statistic: Statistic,
    reader: ArgumentReader,
    slots: Slots,
    /// The number of rows for each pair of a slot and a weight's bits. No count is 0. A
    /// sliding window needs the counts, to know when the last row of a pair has left.
    pairs: HashMap<(u32, u64), i64>,
}

impl EntropyDistinctAccumulator {
    pub(super) fn new(statistic: Statistic, reader: ArgumentReader, slots: Slots) -> Self {
        Self { statistic, reader, slots, pairs: HashMap::new() }
    }

    /// Adds `step` to the count of each row's pair: 1 for rows that come, and -1 for rows that leave.
    fn count_pairs(&mut self, rows: &ColorAmounts, step: i64) -> Result<()> {
        let (slots, _) = self.slots.number(&rows.colors)?;
        rows.for_each_amount(slots.iter(), |&slot, weight| {
            let pair = (slot as u32, weight.to_bits());
            let count = self.pairs.entry(pair).or_default();
            *count += step;
            if *count == 0 {
                self.pairs.remove(&pair);
            }
        });
        Ok(())
    }
}

impl Accumulator for EntropyDistinctAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count_pairs(&self.reader.read(values, None)?, 1)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count_pairs(&self.reader.read(values, None)?, -1)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let (entries, _) = ColorAmounts::from_states(states);
        self.count_pairs(&entries, 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let pairs = std::mem::take(&mut self.pairs).into_keys();
        let (slots, weights): (Vec<_>, _) =
            pairs.map(|(slot, weight)| (slot, f64::from_bits(weight))).unzip();
        let colors = take(&self.slots.take_values()?, &UInt32Array::from(slots), None)?;
        Ok(ColorAmounts::new(colors, weights).into_state())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut pairs: Vec<_> = self.pairs.keys().copied().collect();
        pairs.sort_unstable();
        let masses = pairs.chunk_by(|a, b| a.0 == b.0).map(|pairs| {
            let mut mass = Mass::default();
            pairs.iter().for_each(|&(_, weight)| mass.add(f64::from_bits(weight)));
            (pairs[0].0 as usize, mass)
        });
        Ok(self.statistic.of(masses, &mut StatisticBuffers::default()).into())
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.slots.bytes() + self.pairs.allocation_size()
    }
}
