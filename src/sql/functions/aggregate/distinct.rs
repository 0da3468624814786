//! Entropy with `DISTINCT`: each pair of a color and a weight counts once.

use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{HashMap, Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::{ArgumentReader, ColorAmounts};
use crate::columns::Palette;
use crate::measure::{Amount, Mass, Order, Sums};

#[derive(Debug)]
pub(super) struct EntropyDistinctAccumulator {
    order: Order,
    reader: ArgumentReader,
    palette: Palette,
    /// How many rows have each color and weight. The number matters only to sliding windows.
    pairs: HashMap<(u32, u64), i64>,
}

impl EntropyDistinctAccumulator {
    pub(super) fn new(order: Order, reader: ArgumentReader, palette: Palette) -> Self {
        Self { order, reader, palette, pairs: HashMap::new() }
    }

    fn change(&mut self, rows: &ColorAmounts, step: i64) -> Result<()> {
        let (numbers, _) = self.palette.number(&rows.colors)?;
        rows.for_each_amount(numbers.iter(), |&color, weight| {
            let pair = (color as u32, weight.to_bits());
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
        self.change(&self.reader.read(values, None)?, 1)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.change(&self.reader.read(values, None)?, -1)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.change(&ColorAmounts::from_states(states).0, 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let pairs = std::mem::take(&mut self.pairs).into_keys();
        let (colors, weights): (Vec<_>, _) =
            pairs.map(|(color, weight)| (color, f64::from_bits(weight))).unzip();
        Ok(ColorAmounts::new(
            take(&self.palette.take_values()?, &UInt32Array::from(colors), None)?,
            weights,
        )
        .into_state())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut pairs: Vec<_> = self.pairs.keys().copied().collect();
        pairs.sort_unstable();
        let masses = pairs.chunk_by(|a, b| a.0 == b.0).map(|pairs| {
            let mut mass = Mass::default();
            pairs.iter().for_each(|&(_, weight)| mass.add(f64::from_bits(weight)));
            mass
        });
        let mut sums = Sums::new(self.order);
        Mass::add_all(masses, &mut sums, &mut Vec::new());
        Ok(sums.entropy().into())
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.palette.bytes() + self.pairs.allocation_size()
    }
}
