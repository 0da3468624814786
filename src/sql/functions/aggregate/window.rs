//! The accumulator for an entropy over a sliding window.
//!
//! Subtracting the weight of a row that leaves would leave its rounding error behind, which can swamp
//! the lighter rows that remain. So the window is a queue made of two stacks, which only ever adds.

use std::collections::VecDeque;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use super::color_amounts::ArgumentReader;
use crate::columns::Palette;
use crate::index::heap_bytes;
use crate::measure::{Amount, Mass, Order, SumsTree};

/// The palette may hold this many colors beyond twice the window's rows before it is cleared out.
const SPARE_COLORS: usize = 1024;

/// One row that is in the window.
#[derive(Debug)]
struct WindowRow {
    color: u32,
    weight: f64,
    /// For an old row, the weight of the later old rows of its color. For a new row, it is 0.
    later: Mass,
}

/// The rows in a window, as a run of old rows and then a run of new ones.
///
/// A row that enters is new, and adds to its color's total in `new_weights`. When a new row has to
/// leave, all rows become old, and each notes what its color's old rows will weigh once it is gone.
/// An old row that leaves puts that note in `old_weights`. A color's weight is the sum of the two.
///
/// A row costs O(log colors), amortized, and the space is O(rows in the window + colors in the palette).
#[derive(Debug)]
pub(super) struct EntropyWindowAccumulator {
    reader: ArgumentReader,
    palette: Palette,
    /// The rows, in the order in which they entered.
    rows: VecDeque<WindowRow>,
    /// How many rows at the front of `rows` are old.
    old_rows: usize,
    /// The weight of the old rows of each color, by its number in `palette`.
    old_weights: Vec<Mass>,
    /// The weight of the new rows of each color. It is as long as `old_weights`.
    new_weights: Vec<Mass>,
    tree: SumsTree,
}

impl EntropyWindowAccumulator {
    pub(super) fn new(order: Order, reader: ArgumentReader, palette: Palette) -> Self {
        Self {
            reader,
            palette,
            rows: VecDeque::new(),
            old_rows: 0,

            old_weights: Vec::new(),

            new_weights: Vec::new(),
            tree: SumsTree::new(order),
        }
    }

    /// Drops from the palette the colors that have left the window, and numbers the rest anew. Every
    /// total is reset to 0, for [`Self::make_rows_old`] to fill in.
    fn shrink_palette(&mut self) -> Result<()> {
        let values = self.palette.take_values()?;
        let numbers = self.palette.renumber(&values, self.rows.iter().map(|row| row.color))?;
        for (row, color) in self.rows.iter_mut().zip(numbers) {
            row.color = color;
        }
        self.old_weights = vec![Mass::default(); self.palette.len()];
        self.new_weights = self.old_weights.clone();
        self.tree.clear();
        Ok(())
    }

    /// Makes every row old. All the rows that were old before must have left.
    fn make_rows_old(&mut self) -> Result<()> {
        debug_assert_eq!(self.old_rows, 0);
        debug_assert_eq!(self.old_weights.len(), self.new_weights.len());
        if self.old_weights.len() > 2 * self.rows.len() + SPARE_COLORS {
            self.shrink_palette()?;
        }
        for row in self.rows.iter_mut().rev() {
            let color = row.color as usize;
            row.later = self.old_weights[color];
            self.old_weights[color].add(row.weight);
            self.new_weights[color] = Mass::default();
        }
        self.old_rows = self.rows.len();
        Ok(())
    }
}

impl Accumulator for EntropyWindowAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let rows = self.reader.read(values, None)?;
        let (numbers, colors) = self.palette.number(&rows.colors)?;
        self.old_weights.resize(colors, Mass::default());
        self.new_weights.resize(colors, Mass::default());
        rows.for_each_amount(numbers.iter(), |&color, weight| {
            self.rows.push_back(WindowRow { color: color as u32, weight, later: Mass::default() });
            self.new_weights[color].add(weight);
            self.tree.touch(color);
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
            self.old_weights[row.color as usize] = row.later;
            self.tree.touch(row.color as usize);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let weight = |color: usize| {
            let mut weight = self.old_weights[color];
            weight.add(self.new_weights[color].pack());
            weight
        };
        Ok(self.tree.entropy(self.old_weights.len(), weight).into())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding window is never merged")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding window is never merged")
    }

    fn size(&self) -> usize {
        let colors = self.palette.bytes()
            + heap_bytes(&self.old_weights)
            + heap_bytes(&self.new_weights)
            + self.tree.bytes();
        size_of_val(self) + colors + self.rows.capacity() * size_of::<WindowRow>()
    }
}
