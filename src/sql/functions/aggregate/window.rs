//! Entropy over a sliding window.

use std::collections::VecDeque;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::ArgumentReader;
use crate::columns::Palette;
use crate::index::heap_bytes;
use crate::measure::{Amount, Mass, Order, SumsTree};

/// The palette may hold this many colors beyond twice the window's rows.
const SPARE_COLORS: usize = 1024;

#[derive(Debug)]
struct Row {
    color: u32,
    weight: f64,
    /// For an old row, the weight of the later old rows of its color.
    later: Mass,
}

/// A queue made of two stacks, so that no weight is ever subtracted.
///
/// New rows add to `new`. When the first of them has to leave, they all become old, and each notes
/// what its color will weigh once it is gone. A row costs O(log colors), amortized.
#[derive(Debug)]
pub(super) struct EntropyWindowAccumulator {
    reader: ArgumentReader,
    palette: Palette,
    rows: VecDeque<Row>,
    old_rows: usize,
    /// By color.
    old: Vec<Mass>,
    new: Vec<Mass>,
    tree: SumsTree,
}

impl EntropyWindowAccumulator {
    pub(super) fn new(order: Order, reader: ArgumentReader, palette: Palette) -> Self {
        Self {
            reader,
            palette,
            rows: VecDeque::new(),
            old_rows: 0,
            old: Vec::new(),
            new: Vec::new(),
            tree: SumsTree::new(order),
        }
    }

    fn age(&mut self) -> Result<()> {
        if self.old.len() > 2 * self.rows.len() + SPARE_COLORS {
            let values = self.palette.take_values()?;
            let numbers = self.palette.renumber(&values, self.rows.iter().map(|row| row.color))?;
            self.rows.iter_mut().zip(numbers).for_each(|(row, color)| row.color = color);
            self.old = vec![Mass::default(); self.palette.len()];
            self.new = self.old.clone();
            self.tree.clear();
        }
        for row in self.rows.iter_mut().rev() {
            let color = row.color as usize;
            row.later = self.old[color];
            self.old[color].add(row.weight);
            self.new[color] = Mass::default();
        }
        self.old_rows = self.rows.len();
        Ok(())
    }
}

impl Accumulator for EntropyWindowAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let rows = self.reader.read(values, None)?;
        let (numbers, colors) = self.palette.number(&rows.colors)?;
        self.old.resize(colors, Mass::default());
        self.new.resize(colors, Mass::default());
        rows.for_each_amount(numbers.iter(), |&color, weight| {
            self.rows.push_back(Row { color: color as u32, weight, later: Mass::default() });
            self.new[color].add(weight);
            self.tree.touch(color);
        });
        Ok(())
    }

    /// Rows leave a window in the order in which they came, so only their number matters.
    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for _ in 0..self.reader.read(values, None)?.colors.len() {
            if self.old_rows == 0 {
                self.age()?;
            }
            let Some(row) = self.rows.pop_front() else {
                return internal_err!("a row left a window that it never entered");
            };
            self.old_rows -= 1;
            self.old[row.color as usize] = row.later;
            self.tree.touch(row.color as usize);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let weight = |color: usize| {
            let mut weight = self.old[color];
            weight.add(self.new[color].pack());
            weight
        };
        Ok(self.tree.entropy(self.old.len(), weight).into())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding window is never merged")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding window is never merged")
    }

    fn size(&self) -> usize {
        let colors = self.palette.bytes()
            + heap_bytes(&self.old)
            + heap_bytes(&self.new)
            + self.tree.bytes();
        size_of_val(self) + colors + self.rows.capacity() * size_of::<Row>()
    }
}
