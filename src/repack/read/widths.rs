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

/// A column is read up to this many rows at a time.
const MAX_BATCH_ROWS: usize = 1024;
/// What a text's offset takes.
const OFFSET_BYTES: usize = 4;
/// What readers and writers keep for each item of a list, beside its value: its levels and its place.
const ITEM_BYTES: usize = 16;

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
        if let Some(width) = fixed_width(input.arrow_schema.field(column).data_type()) {
            widths.add(input.rows, width);
            return Ok(widths);
        }
        // No value is longer than the page that it is in, and a list seldom goes on over several pages.
        let longest_row = |leaf: usize| {
            let pages = &input.pages[leaf];
            let items = if input.parquet_schema.column(leaf).max_rep_level() > 0 {
                pages.most_values
            } else {
                0
            };
            pages.largest_page.max(pages.largest_dictionary) + items * ITEM_BYTES
        };
        let longest: usize = input.leaves_of(column).map(longest_row).sum();
        let batch_rows = (batch_bytes / longest.max(1)).clamp(1, MAX_BATCH_ROWS);
        for batch in input.read_all(vec![column], batch_rows) {
            cancel.check();
            row_widths(batch?.column(0)).into_iter().for_each(|width| widths.add(1, width));
        }
        Ok(widths)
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

fn fixed_width(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Boolean => Some(1),
        DataType::FixedSizeBinary(width) => Some(width.unsigned_abs() as usize),
        other => other.primitive_width(),
    }
}

/// The bytes of each value of an array that has only physical types.
fn row_widths(values: &ArrayRef) -> Vec<usize> {
    match values.data_type() {
        DataType::Binary => values
            .as_binary::<i32>()
            .offsets()
            .lengths()
            .map(|length| length + OFFSET_BYTES)
            .collect(),
        DataType::List(_) => {
            let lists = values.as_list::<i32>();
            let items = row_widths(lists.values());
            let width = |ends: &[i32]| {
                let own = &items[ends[0] as usize..ends[1] as usize];
                own.iter().sum::<usize>() + own.len() * ITEM_BYTES + OFFSET_BYTES
            };
            lists.offsets().windows(2).map(width).collect()
        }
        DataType::Struct(_) => {
            let mut widths = vec![0; values.len()];
            for field in values.as_struct().columns() {
                widths.iter_mut().zip(row_widths(field)).for_each(|(sum, width)| *sum += width);
            }
            widths
        }
        other => vec![fixed_width(other).unwrap_or(0); values.len()],
    }
}
