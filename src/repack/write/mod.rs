//! The third stage: writes all rows of the input in the layout that was planned.
//!
//! One thread reads the rows in the layout's order, while [`row_groups`] encodes them. A new order
//! comes from [`memory_sort`] if the rows fit in memory, and otherwise from [`spilling_sort`].

mod memory_sort;
mod row_groups;
mod sorting_columns;
mod spilling_sort;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::file::writer::SerializedFileWriter;

use self::row_groups::{WrittenChunks, write_row_groups};
use super::context::FileContext;
use super::files::cannot;
use super::plan::{FileLayout, FilePlan};

/// A new order can save less on the whole file than on the sample. So unless it saves this share of the
/// bytes, the whole file is also encoded in its old order, to compare the two.
const SAFE_GAIN: f64 = 0.25;

/// A draft that is whole and on the disk.
pub(super) struct WrittenFile<'a> {
    /// The plan's layout that the file has.
    pub(super) layout: &'a FileLayout,
    pub(super) chunks: WrittenChunks,
    /// The size of the whole file.
    pub(super) file_bytes: u64,
}

/// Writes the plan's best layout to `draft`. Errors name `output`, the path that the user knows.
///
/// If that layout is a new order whose gain is in doubt, the whole file is also encoded in its old
/// order. Where that is no larger, it is written over the draft.
pub(super) fn write_file<'a>(
    context: &FileContext,
    plan: &'a FilePlan,
    draft: &Path,
    output: &Path,
) -> Result<WrittenFile<'a>> {
    let mut layout = plan.best();
    let mut chunks = write_draft(context, layout, draft, output)?;
    if is_new_order_in_doubt(plan, chunks.bytes) {
        let in_order_bytes = write_layout(context, &plan.in_order, io::sink())?.bytes;
        if in_order_bytes <= chunks.bytes {
            layout = &plan.in_order;
            chunks = write_draft(context, layout, draft, output)?;
        }
    }
    Ok(WrittenFile { layout, chunks, file_bytes: fs::metadata(draft)?.len() })
}

/// Whether a new order was chosen on only a part of the file, and saves under [`SAFE_GAIN`] either
/// by that estimate or by the `written_bytes` of its chunks.
fn is_new_order_in_doubt(plan: &FilePlan, written_bytes: u64) -> bool {
    let Some(reordered) = &plan.reordered else { return false };
    let bytes = reordered.estimated_bytes().max(written_bytes as f64);
    !plan.is_sample_whole && bytes > plan.in_order.estimated_bytes() * (1.0 - SAFE_GAIN)
}

/// Writes one layout to `draft` in place of what is there, and syncs it to the disk.
fn write_draft(
    context: &FileContext,
    layout: &FileLayout,
    draft: &Path,
    output: &Path,
) -> Result<WrittenChunks> {
    let file = File::create(draft).map_err(cannot("write", output))?;
    let written = write_layout(context, layout, &file).and_then(|chunks| {
        file.sync_all()?;
        Ok(chunks)
    });
    written.map_err(|error| error.context(format!("{} was not written", output.display())))
}

/// Writes a whole Parquet file to `sink`, under the input's own schema and key-value metadata.
fn write_layout(
    context: &FileContext,
    layout: &FileLayout,
    sink: impl Write + Send,
) -> Result<WrittenChunks> {
    let input = &context.input;
    let properties = WriterProperties::builder()
        .set_key_value_metadata(unless_empty(input.key_values.clone()))
        .set_sorting_columns(unless_empty(sorting_columns::for_layout(context, layout)?))
        .build();
    let schema = input.parquet_schema.root_schema_ptr();
    let mut file = SerializedFileWriter::new(sink, schema, Arc::new(properties))?;
    let batches = ordered_batches(context, layout)?;
    let chunks = std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel(1);
        scope.spawn(move || {
            for batch in batches {
                // The receiver is gone once the writer has ended, as it does on an error.
                if sender.send(batch).is_err() {
                    break;
                }
            }
        });
        write_row_groups(context, layout, receiver, &mut file)
    })?;
    file.close()?;
    Ok(chunks)
}

fn unless_empty<T>(list: Vec<T>) -> Option<Vec<T>> {
    if list.is_empty() { None } else { Some(list) }
}

/// All rows in the layout's order. A batch starts with the input's columns, and may have more.
fn ordered_batches(
    context: &FileContext,
    layout: &FileLayout,
) -> Result<Box<dyn Iterator<Item = Result<RecordBatch>> + Send>> {
    if !layout.is_reordered() {
        let input = &context.input;
        return Ok(Box::new(input.read_all(input.all_columns(), context.batch_rows)));
    }
    if let Some(batches) = memory_sort::sorted_batches(context, layout)? {
        return Ok(Box::new(batches));
    }
    context.report_progress("sorting", None);
    Ok(Box::new(spilling_sort::sorted_batches(context, layout)?))
}
