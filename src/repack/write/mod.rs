//! The third stage: writes all rows of the input in the layout that was planned.
//!
//! The columns are taken in [bands](super::memory), of which most files have one. One thread reads a band's
//! rows in the layout's order, while [`row_groups`] encodes them. A new order comes from [`memory_sort`] if the
//! rows fit in memory, and otherwise from [`spilling_sort`].

mod memory_sort;
mod row_groups;
mod sorting_columns;
mod spilling_sort;

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::file::writer::SerializedFileWriter;

use self::memory_sort::MemoryOrder;
use self::row_groups::{BandWriter, Batches, append_row_group};
use super::context::FileContext;
use super::encode::PageSpill;
use super::files::{cannot, created_by};
use super::limits::group_sizes;
use super::memory;
use super::output::FileTask;
use super::plan::FileLayout;

/// A new order can save less on the whole file than on the sample. So unless it saves this share of the
/// bytes, the whole file is also encoded in its old order, to compare the two.
const SAFE_GAIN: f64 = 0.25;

/// A layout that may be written, with the input that it was planned for. Candidates for one file
/// differ in their input if one of them has a column of pandas labels.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub(super) context: &'a FileContext<'a>,
    pub(super) layout: &'a FileLayout,
}

/// A draft that is whole and on the disk, or would be but for a dry run.
pub(super) struct WrittenFile<'a> {
    pub(super) candidate: Candidate<'a>,
    /// Its footer.
    pub(super) metadata: ParquetMetaData,
    /// For each leaf, the distinct encodings that its chunks have.
    pub(super) encodings: Vec<Vec<Encoding>>,
    pub(super) file_bytes: u64,
}

/// Writes the `best` layout to the task's draft.
///
/// If its gain over a `rival` is in doubt, the whole file is also encoded in that. Where that is no larger, it is
/// written over the draft.
pub(super) fn write_file<'a>(
    best: Candidate<'a>,
    rival: Option<Candidate<'a>>,
    task: &FileTask,
) -> Result<WrittenFile<'a>> {
    let written = write_draft(best, task)?;
    let bytes = best.layout.estimated_bytes().max(written.file_bytes as f64);
    let is_close = |rival: &Candidate| bytes > rival.layout.estimated_bytes() * (1.0 - SAFE_GAIN);
    match rival.filter(is_close) {
        Some(rival) if write_layout(rival, io::sink())?.file_bytes <= written.file_bytes => {
            write_draft(rival, task)
        }
        _ => Ok(written),
    }
}

/// Writes one layout to the task's draft in place of what is there, and syncs it to the disk. Errors name the
/// output, which is the path that the user knows.
fn write_draft<'a>(candidate: Candidate<'a>, task: &FileTask) -> Result<WrittenFile<'a>> {
    let Some(draft) = &task.draft else { return write_layout(candidate, io::sink()) };
    let file = File::create(draft).map_err(cannot("write", &task.output))?;
    let written = write_layout(candidate, &file).and_then(|written| {
        file.sync_all()?;
        Ok(written)
    });
    written.map_err(|error| error.context(format!("{} was not written", task.output.display())))
}

/// Writes a whole Parquet file to `sink`.
fn write_layout(candidate: Candidate<'_>, sink: impl Write + Send) -> Result<WrittenFile<'_>> {
    let Candidate { context, layout } = candidate;
    let input = &context.input;
    let mut file = start_file(candidate, sink)?;
    let order = if layout.is_reordered() { MemoryOrder::find(context, layout)? } else { None };
    let group_rows = group_sizes(&layout.group_ends).into_iter().max().unwrap_or(0);
    let bands = writing_bands(candidate, group_rows, order.as_ref());
    // A row group can go into the file only with its last band, so the pages of the others wait on disk.
    let group_bytes: usize =
        context.widths.iter().map(|widths| widths.most_bytes(group_rows)).sum();
    let must_spill = bands.len() > 1 || group_bytes > context.memory.row_group_bytes();
    let spill = must_spill.then(PageSpill::new).transpose()?;
    let mut waiting: Vec<_> = layout.group_ends.iter().map(|_| Vec::new()).collect();
    let mut encodings = vec![Vec::new(); input.parquet_schema.num_columns()];
    for band in &bands {
        let batches =
            ordered_batches(candidate, &band.clone().collect::<Vec<_>>(), order.as_ref())?;
        let writer = BandWriter { context, layout, band: band.clone(), spill: spill.as_ref() };
        writer.write(batches, |group, chunks| {
            waiting[group].extend(chunks);
            if band.end < context.columns.len() {
                return Ok(());
            }
            append_row_group(
                context,
                std::mem::take(&mut waiting[group]),
                &mut file,
                &mut encodings,
            )?;
            // With several bands, the spill still has pages of the later row groups.
            if let Some(spill) = &spill
                && bands.len() == 1
            {
                spill.clear()?;
            }
            Ok(())
        })?;
    }
    let metadata = file.finish()?;
    Ok(WrittenFile { candidate, metadata, encodings, file_bytes: file.bytes_written() as u64 })
}

/// Opens a writer with the input's own schema and key-value metadata, and the sorting columns of the layout.
fn start_file<W: Write + Send>(
    Candidate { context, layout }: Candidate,
    sink: W,
) -> Result<SerializedFileWriter<W>> {
    let input = &context.input;
    let properties = WriterProperties::builder()
        .set_created_by(created_by())
        .set_key_value_metadata(unless_empty(input.key_values.clone()))
        .set_sorting_columns(unless_empty(sorting_columns::for_layout(context, layout)?))
        .build();
    let schema = input.parquet_schema.root_schema_ptr();
    Ok(SerializedFileWriter::new(sink, schema, Arc::new(properties))?)
}

fn unless_empty<T>(list: Vec<T>) -> Option<Vec<T>> {
    if list.is_empty() { None } else { Some(list) }
}

/// All the columns, in bands whose readers and writers fit in memory, for row groups of up to `group_rows` rows.
/// If there is an `order`, the values of a band fit beside that too.
fn writing_bands(
    Candidate { context, layout }: Candidate,
    group_rows: usize,
    order: Option<&MemoryOrder>,
) -> Vec<Range<usize>> {
    let share = |column: usize| {
        let widths = &context.widths[column];
        let mut bytes = context.input.reader_bytes(column);
        for (leaf, formats) in context.columns[column].leaves.iter().zip(&layout.formats[column]) {
            let writers = formats
                .iter()
                .map(|&format| memory::writer_bytes(leaf, format, widths.most_bytes(group_rows)));
            bytes += writers.sum::<usize>();
        }
        let of_values =
            order.map_or(0.0, |order| widths.total_bytes as f64 / order.room_bytes as f64);
        of_values.max(bytes as f64 / context.memory.reader_and_writer_bytes() as f64)
    };
    memory::bands(context.input.all_columns().into_iter().map(share))
}

/// Some columns of all rows, in the layout's order.
fn ordered_batches(
    Candidate { context, layout }: Candidate,
    columns: &[usize],
    order: Option<&MemoryOrder>,
) -> Result<Batches> {
    if !layout.is_reordered() {
        return Ok(Box::new(context.read_all(columns)));
    }
    if let Some(order) = order
        && let Some(batches) = order.sorted_batches(context, columns)?
    {
        return Ok(Box::new(batches));
    }
    context.report_progress("sorting", None);
    Ok(Box::new(spilling_sort::sorted_batches(context, layout, columns)?))
}
