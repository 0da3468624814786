//! Puts rows in a layout's order where they fit in memory.
//!
//! It sorts the keys' ranks, and then moves each value once. That is several times quicker than a
//! sort that is ready to spill. Only the order and one band of columns have to fit at a time.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, take};
use datafusion::common::Result;
use rayon::prelude::*;

use crate::repack::context::FileContext;
use crate::repack::plan::{DenseRanks, FileLayout, RowOrder};

/// The bytes that sorting takes for each row, beside the values of a key.
const SORTING_BYTES_PER_ROW: usize = 48;
/// A key's values are held as they are read, once joined, and once more as they are ranked.
const KEY_COPIES: usize = 3;
/// At most this many keys are ranked side by side.
const MAX_KEYS_AT_ONCE: usize = 4;

/// The rows of a file in a layout's order. It takes four bytes a row.
pub(super) struct MemoryOrder {
    rows: UInt32Array,
    /// The bytes of the values that can be put in this order at once.
    pub(super) room_bytes: usize,
}

impl MemoryOrder {
    /// Orders the rows by their box, and then by the layout's sort keys. Returns `None` if that does not fit in
    /// memory.
    pub(super) fn find(context: &FileContext, layout: &FileLayout) -> Result<Option<Self>> {
        let rows = context.input.rows;
        let widest_key =
            layout.sort_keys.iter().map(|&key| context.widths[key].total_bytes).max().unwrap_or(0);
        let bytes_per_key = rows
            .saturating_mul(SORTING_BYTES_PER_ROW)
            .saturating_add(KEY_COPIES.saturating_mul(widest_key));
        let keys_at_once = (context.memory.sort_bytes() / bytes_per_key).min(MAX_KEYS_AT_ONCE);
        if keys_at_once == 0 || u32::try_from(rows).is_err() {
            return Ok(None);
        }

        let mut order = RowOrder::unsorted(rows);
        // Keys are packed into one number for as long as they fit, so that one sort serves them all.
        let mut packed =
            DenseRanks { of_row: box_of_rows(context, layout)?, distinct: layout.group_ends.len() };
        for keys in layout.sort_keys.chunks(keys_at_once) {
            context.report_progress("sorting", None);
            let rank = |&key: &usize| {
                read_whole_column(context, key)?.as_ref().map(DenseRanks::of).transpose()
            };
            let Some(ranked) = keys.par_iter().map(rank).collect::<Result<Option<Vec<_>>>>()?
            else {
                return Ok(None);
            };
            for key in ranked {
                if !packed.append_key(&key) {
                    order = order.then_by(&packed.of_row);
                    packed = key;
                }
            }
        }
        // Joining a column's batches holds it twice.
        let room_bytes = (context.memory.sort_bytes() - rows * size_of::<u32>()) / 2;
        Ok(Some(Self { rows: order.then_by(&packed.of_row).rows.into(), room_bytes }))
    }

    /// Returns some columns in this order, or `None` if they do not fit in memory.
    pub(super) fn sorted_batches(
        &self,
        context: &FileContext,
        columns: &[usize],
    ) -> Result<Option<impl Iterator<Item = Result<RecordBatch>> + Send + use<>>> {
        if columns.iter().map(|&column| context.widths[column].total_bytes).sum::<usize>()
            > self.room_bytes
        {
            return Ok(None);
        }
        context.report_progress("reading", None);
        let loaded = columns.par_iter().map(|&column| read_whole_column(context, column));
        let Some(arrays) = loaded.collect::<Result<Option<Vec<_>>>>()? else { return Ok(None) };
        let schema = Arc::new(context.input.arrow_schema.project(columns)?);
        let order = self.rows.clone();
        let batch_rows = context.batch_rows(columns);
        Ok(Some((0..order.len()).step_by(batch_rows).map(move |start| {
            let batch_order = order.slice(start, batch_rows.min(order.len() - start));
            let arrays = arrays.par_iter().map(|values| take(values, &batch_order, None));
            Ok(RecordBatch::try_new(Arc::clone(&schema), arrays.collect::<Result<_, _>>()?)?)
        })))
    }
}

/// A whole column, or `None` if it has more bytes of text than one array can hold.
fn read_whole_column(context: &FileContext, column: usize) -> Result<Option<ArrayRef>> {
    let mut parts = Vec::new();
    for batch in context.read_all(&[column]) {
        context.job.cancel.check();
        parts.push(Arc::clone(batch?.column(0)));
    }
    Ok(concat(&parts.iter().map(|part| &**part).collect::<Vec<&dyn Array>>()).ok())
}

/// The number of each row's box, which is 0 if the layout has no boxes.
fn box_of_rows(context: &FileContext, layout: &FileLayout) -> Result<Vec<u32>> {
    let Some(boxes) = &layout.boxes else { return Ok(vec![0; context.input.rows]) };
    let mut columns = boxes.coordinates.clone();
    columns.sort_unstable();
    let mut numbers = Vec::with_capacity(context.input.rows);
    for batch in context.read_all(&columns) {
        numbers.extend(boxes.box_of_rows(&batch?, &columns)?);
        context.report_progress("reading", Some(numbers.len()));
    }
    Ok(numbers)
}
