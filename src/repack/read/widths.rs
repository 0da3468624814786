//! Measures the memory that rows take once they are decoded, by which batches and the sample are sized.
//!
//! No footer tells that: a page of a few bytes may stand for a long run of one long string. An average does not
//! help either, since the long values may all come together, or be sorted together. So each column whose values
//! differ in length is read once, and its rows are counted by their width.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::ParquetInput;
use crate::runtime::CancelToken;

/// A column is read up to this many rows at a time. Nested rows are taken to be as wide as their batch's average.
const MAX_BATCH_ROWS: usize = 1024;
/// What a text's offset takes.
const OFFSET_BYTES: usize = 4;

/// The rows of one column, in classes by the power of two of their width.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnWidths {
    /// From the narrowest class up.
    classes: Vec<WidthClass>,
    pub(crate) total_bytes: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct WidthClass {
    rows: usize,
    widest: usize,
}

impl ColumnWidths {
    /// Measures one column. It reads about `batch_bytes` at a time, at the most.
    pub(crate) fn of(
        input: &Arc<ParquetInput>,
        column: usize,
        batch_bytes: usize,
        cancel: &CancelToken,
    ) -> Result<Self> {
        let mut widths = Self::default();
        let fixed_width = match input.arrow_schema.field(column).data_type() {
            DataType::Boolean => Some(1),
            DataType::FixedSizeBinary(width) => Some(width.unsigned_abs() as usize),
            other => other.primitive_width(),
        };
        if let Some(width) = fixed_width {
            widths.add(input.rows, width);
            return Ok(widths);
        }
        // No value is longer than the page that it is in.
        let pages = input.leaves_of(column).map(|leaf| &input.pages[leaf]);
        let longest: usize =
            pages.map(|pages| pages.largest_page.max(pages.largest_dictionary)).sum();
        let batch_rows = (batch_bytes / longest.max(1)).clamp(1, MAX_BATCH_ROWS);
        for batch in input.read_all(vec![column], batch_rows) {
            cancel.check();
            widths.add_values(batch?.column(0))?;
        }
        Ok(widths)
    }

    fn add_values(&mut self, values: &ArrayRef) -> Result<()> {
        match values.as_binary_opt::<i32>() {
            Some(texts) => {
                texts.offsets().lengths().for_each(|length| self.add(1, length + OFFSET_BYTES))
            }
            None => self.add(
                values.len(),
                values.to_data().get_slice_memory_size()?.div_ceil(values.len()),
            ),
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, rows: usize, width: usize) {
        let at = width.max(1).ilog2() as usize;
        if at >= self.classes.len() {
            self.classes.resize(at + 1, WidthClass::default());
        }
        let class = &mut self.classes[at];
        class.rows += rows;
        class.widest = class.widest.max(width);
        self.total_bytes = self.total_bytes.saturating_add(rows.saturating_mul(width));
    }

    /// The most bytes that any `rows` of its rows take together.
    pub(crate) fn most_bytes(&self, mut rows: usize) -> usize {
        let mut bytes = 0_usize;
        for class in self.classes.iter().rev() {
            let taken = rows.min(class.rows);
            bytes = bytes.saturating_add(taken.saturating_mul(class.widest));
            rows -= taken;
        }
        bytes.min(self.total_bytes)
    }
}
