//! The accumulator for one entropy over rows that are only ever added: an aggregate with no
//! `GROUP BY`, or a running window.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::{ArgumentReader, ColorAmounts};
use crate::columns::Palette;
use crate::index::heap_bytes;
use crate::measure::{Amount, Order, Sums, SumsTree};

/// Keeps a total for each color, in O(colors) space. `A` is a count of rows, or a sum of weights.
///
/// A row costs O(1), and an answer O(colors). A running window asks again after every row, so from
/// the second answer on they come from a tree, at O(log colors) for each color that has changed.
#[derive(Debug)]
pub(super) struct EntropyAccumulator<A> {
    order: Order,
    reader: ArgumentReader,
    palette: Palette,
    /// The total of each color, by its number in `palette`.
    amounts: Vec<A>,
    /// It is made, empty, by the first answer, and filled by the second.
    tree: Option<SumsTree>,
}

impl<A: Amount> EntropyAccumulator<A> {
    pub(super) fn new(order: Order, reader: ArgumentReader, palette: Palette) -> Self {
        Self { order, reader, palette, amounts: Vec::new(), tree: None }
    }

    fn add(&mut self, rows: &ColorAmounts) -> Result<()> {
        let (numbers, colors) = self.palette.number(&rows.colors)?;
        self.amounts.resize(colors, A::default());
        let amounts = self.amounts.as_mut_slice();
        rows.for_each_amount(numbers.iter(), |&color, amount| amounts[color].add(amount));
        if let Some(tree) = &mut self.tree {
            numbers.iter().for_each(|&color| tree.touch(color));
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
        self.tree = None;
        let amounts = std::mem::take(&mut self.amounts).into_iter().map(A::pack).collect();
        Ok(ColorAmounts::new(self.palette.take_values()?, amounts).into_state())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        if let Some(tree) = &mut self.tree {
            return Ok(tree.entropy(self.amounts.len(), |color| self.amounts[color]).into());
        }
        self.tree = Some(SumsTree::new(self.order));
        let mut sums = Sums::new(self.order);
        A::add_all(self.amounts.iter().copied(), &mut sums, &mut Vec::new());
        Ok(sums.entropy().into())
    }

    fn size(&self) -> usize {
        size_of_val(self)
            + self.palette.bytes()
            + heap_bytes(&self.amounts)
            + self.tree.as_ref().map_or(0, SumsTree::bytes)
    }
}
