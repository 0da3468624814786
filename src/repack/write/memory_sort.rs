//! Putting rows in a layout's order where they fit in memory. Sorting ranks, and moving each value
//! once, is several times quicker than a sort that is ready to spill.

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, take};
use datafusion::common::Result;
use rayon::prelude::*;

use crate::repack::context::Job;
use crate::repack::plan::{Layout, Ranks, Sorted};

/// What sorting takes for each row, beside the rows themselves.
const SORTING_BYTES: usize = 48;

/// All rows in the layout's order, or `None` if they do not fit.
pub(crate) fn sorted(
    job: &Job,
    layout: &Layout,
) -> Result<Option<impl Iterator<Item = Result<RecordBatch>> + Send + use<>>> {
    let (rows, batch_rows, columns) = (job.input.rows, job.batch_rows, job.input.columns());
    // Joining the batches holds the rows twice.
    let mut room = job.memory.saturating_sub(rows * SORTING_BYTES) / 3;
    if rows * job.row_bytes > room || u32::try_from(rows).is_err() {
        return Ok(None);
    }
    let (mut batches, mut boxes) = (Vec::new(), Vec::new());
    for batch in job.input.read_all(columns.clone(), batch_rows) {
        let batch = batch?;
        let Some(left) = room.checked_sub(batch.get_array_memory_size()) else { return Ok(None) };
        room = left;
        boxes.extend(
            layout
                .boxes
                .as_ref()
                .map_or(Ok(vec![0; batch.num_rows()]), |boxes| boxes.of(&batch, &columns))?,
        );
        batches.push(batch);
        job.report("reading", Some(boxes.len()));
    }
    let join = |&column: &usize| {
        concat(&batches.iter().map(|batch| &**batch.column(column)).collect::<Vec<&dyn Array>>())
    };
    // One array holds only so many bytes of text.
    let Ok(values) = columns.par_iter().map(join).collect::<Result<Vec<ArrayRef>, _>>() else {
        return Ok(None);
    };
    drop(batches);

    let (mut sorted, mut key) =
        (Sorted::unsorted(rows), Ranks { of_row: boxes, distinct: layout.ends.len() });
    for keys in layout.keys.chunks(rayon::current_num_threads().min(4)) {
        job.report("sorting", None);
        for later in
            keys.par_iter().map(|&column| Ranks::of(&values[column])).collect::<Result<Vec<_>>>()?
        {
            if !key.absorb(&later) {
                sorted = sorted.then(&std::mem::replace(&mut key, later).of_row);
            }
        }
    }
    let (order, schema) =
        (UInt32Array::from(sorted.then(&key.of_row).order), job.input.arrow.clone());
    Ok(Some((0..rows).step_by(batch_rows).map(move |start| {
        let order = order.slice(start, batch_rows.min(rows - start));
        let columns =
            values.par_iter().map(|values| take(values, &order, None)).collect::<Result<_, _>>()?;
        Ok(RecordBatch::try_new(schema.clone(), columns)?)
    })))
}
