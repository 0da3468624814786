//! Puts rows in a layout's order where they fit in memory.
//!
//! It sorts the keys' ranks, and then moves each value once. That is several times quicker than a
//! sort that is ready to spill.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, take};
use datafusion::common::Result;
use rayon::prelude::*;

use crate::repack::context::FileContext;
use crate::repack::plan::{DenseRanks, FileLayout, RowOrder};

/// The bytes that sorting takes for each row, beside the rows themselves.
const SORTING_BYTES_PER_ROW: usize = 48;
/// At most this many keys are ranked side by side.
const MAX_KEYS_AT_ONCE: usize = 4;

/// All rows of the input, in its own order.
struct LoadedRows {
    /// One array for each column.
    columns: Vec<ArrayRef>,
    /// The number of each row's box, which is 0 if the layout has no boxes.
    box_of_row: Vec<u32>,
}

/// Returns all rows in the layout's order, or `None` if they do not fit in memory.
pub(super) fn sorted_batches(
    context: &FileContext,
    layout: &FileLayout,
) -> Result<Option<impl Iterator<Item = Result<RecordBatch>> + Send + use<>>> {
    let Some(LoadedRows { columns, box_of_row }) = load_rows(context, layout)? else {
        return Ok(None);
    };
    let order = UInt32Array::from(sort_rows(context, layout, &columns, box_of_row)?.rows);
    let schema = Arc::clone(&context.input.arrow_schema);
    let rows = context.input.rows;
    let batch_rows = context.batch_rows;
    Ok(Some((0..rows).step_by(batch_rows).map(move |start| {
        let batch_order = order.slice(start, batch_rows.min(rows - start));
        let arrays = columns.par_iter().map(|values| take(values, &batch_order, None));
        Ok(RecordBatch::try_new(Arc::clone(&schema), arrays.collect::<Result<_, _>>()?)?)
    })))
}

/// Reads the whole input. It returns `None` as soon as the rows turn out not to fit.
fn load_rows(context: &FileContext, layout: &FileLayout) -> Result<Option<LoadedRows>> {
    let rows = context.input.rows;
    // The rows get a third of the memory, since joining the batches holds them twice.
    let mut room = context.memory_limit.saturating_sub(rows * SORTING_BYTES_PER_ROW) / 3;
    if rows * context.row_bytes > room || u32::try_from(rows).is_err() {
        return Ok(None);
    }
    let all_columns = context.input.all_columns();
    let mut batches = Vec::new();
    let mut box_of_row = Vec::new();
    for batch in context.input.read_all(all_columns.clone(), context.batch_rows) {
        let batch = batch?;
        let Some(left) = room.checked_sub(batch.get_array_memory_size()) else { return Ok(None) };
        room = left;
        box_of_row.extend(match &layout.boxes {
            Some(boxes) => boxes.box_of_rows(&batch, &all_columns)?,
            None => vec![0; batch.num_rows()],
        });
        batches.push(batch);
        context.report_progress("reading", Some(box_of_row.len()));
    }
    let join = |&column: &usize| {
        let arrays: Vec<&dyn Array> = batches.iter().map(|batch| &**batch.column(column)).collect();
        concat(&arrays)
    };
    // Joining can fail, since one array holds only so many bytes of text.
    let Ok(columns) = all_columns.par_iter().map(join).collect() else { return Ok(None) };
    Ok(Some(LoadedRows { columns, box_of_row }))
}

/// Orders the rows by their box, and then by the layout's sort keys.
fn sort_rows(
    context: &FileContext,
    layout: &FileLayout,
    columns: &[ArrayRef],
    box_of_row: Vec<u32>,
) -> Result<RowOrder> {
    let mut order = RowOrder::unsorted(context.input.rows);
    // Keys are packed into one number for as long as they fit, so that one sort serves them all.
    let mut packed = DenseRanks { of_row: box_of_row, distinct: layout.group_ends.len() };
    for keys in layout.sort_keys.chunks(rayon::current_num_threads().min(MAX_KEYS_AT_ONCE)) {
        context.report_progress("sorting", None);
        let ranked = keys.par_iter().map(|&column| DenseRanks::of(&columns[column]));
        for key in ranked.collect::<Result<Vec<_>>>()? {
            if !packed.absorb(&key) {
                order = order.then_by(&packed.of_row);
                packed = key;
            }
        }
    }
    Ok(order.then_by(&packed.of_row))
}
