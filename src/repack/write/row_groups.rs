//! Cuts a stream of rows into a layout's row groups, and encodes them into the file.
//!
//! Where the sample left two encodings of a leaf close, each chunk is encoded in both, and only the
//! smaller goes into the file.

use std::io::Write;
use std::sync::mpsc::Receiver;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::parquet::arrow::arrow_writer::ArrowColumnChunk;
use datafusion::parquet::basic::{Encoding, Type as PhysicalType};
use datafusion::parquet::file::writer::SerializedFileWriter;
use rayon::prelude::*;

use crate::repack::context::FileContext;
use crate::repack::encode::{ChunkWriters, FinalWrite, PageSpill, chunk_bytes};
use crate::repack::limits::group_sizes;
use crate::repack::plan::FileLayout;
use crate::repack::read::physical;

/// A summary of the chunks that went into a file.
pub(crate) struct WrittenChunks {
    /// The bytes of the chunks alone, without the footer, page indexes and bloom filters.
    pub(super) bytes: u64,
    /// For each leaf, the distinct encodings that its chunks have.
    pub(crate) encodings: Vec<Vec<Encoding>>,
}

/// Batches from the thread that reads them, which can be split where a row group ends.
struct RowFeed {
    batches: Receiver<Result<RecordBatch>>,
    /// The rows of the last batch that are not taken yet, if there are any.
    leftover: Option<RecordBatch>,
    rows_taken: usize,
}

impl RowFeed {
    /// Takes the next batch, or its first `max_rows` rows if it has more.
    fn take(&mut self, max_rows: usize) -> Result<RecordBatch> {
        let batch = match self.leftover.take() {
            Some(leftover) => leftover,
            None => self
                .batches
                .recv()
                .map_err(|_| internal_datafusion_err!("the rows ended early"))??,
        };
        let rows = batch.num_rows().min(max_rows);
        if rows < batch.num_rows() {
            self.leftover = Some(batch.slice(rows, batch.num_rows() - rows));
        }
        self.rows_taken += rows;
        Ok(batch.slice(0, rows))
    }
}

/// Appends the layout's row groups to `file`. `batches` are all the rows, in the layout's order.
pub(super) fn write_row_groups(
    context: &FileContext,
    layout: &FileLayout,
    batches: Receiver<Result<RecordBatch>>,
    file: &mut SerializedFileWriter<impl Write + Send>,
) -> Result<WrittenChunks> {
    let mut feed = RowFeed { batches, leftover: None, rows_taken: 0 };
    let sizes = group_sizes(&layout.group_ends);
    // If a row group could outgrow its share of the memory, pages wait on disk.
    let largest_bytes = sizes.iter().max().map_or(0, |rows| rows * context.row_bytes);
    let spill =
        if largest_bytes > context.memory_limit / 8 { Some(PageSpill::new()?) } else { None };
    let leaf_count = context.input.parquet_schema.num_columns();
    let mut written = WrittenChunks { bytes: 0, encodings: vec![Vec::new(); leaf_count] };
    for group_rows in sizes {
        let final_write = FinalWrite { group_rows, spill: spill.as_ref() };
        let candidates = encode_row_group(context, layout, &mut feed, final_write)?;
        append_smallest_chunks(context, layout, candidates, file, &mut written)?;
        if let Some(spill) = &spill {
            spill.clear()?;
        }
    }
    Ok(written)
}

/// Encodes the feed's next row group. For each leaf, it returns a chunk in each of the encodings
/// that the layout gives that leaf.
fn encode_row_group(
    context: &FileContext,
    layout: &FileLayout,
    feed: &mut RowFeed,
    final_write: FinalWrite,
) -> Result<Vec<Vec<ArrowColumnChunk>>> {
    let mut writers = Vec::with_capacity(context.columns.len());
    for (column, encodings) in context.columns.iter().zip(&layout.encodings) {
        writers.push(ChunkWriters::new(column, encodings, Some(final_write))?);
    }
    let end = feed.rows_taken + final_write.group_rows;
    while feed.rows_taken < end {
        let batch = feed.take(end - feed.rows_taken)?;
        let columns = writers.par_iter_mut().zip(batch.columns()).with_max_len(1);
        columns.try_for_each(|(writers, values)| writers.write(values))?;
        context.report_progress("writing", Some(feed.rows_taken));
    }
    let by_column = writers.into_par_iter().map(ChunkWriters::close).collect::<Result<Vec<_>>>()?;
    Ok(by_column.into_iter().flatten().collect())
}

/// Appends a row group that has the smallest of each leaf's `candidates`, and adds it to `written`.
fn append_smallest_chunks(
    context: &FileContext,
    layout: &FileLayout,
    candidates: Vec<Vec<ArrowColumnChunk>>,
    file: &mut SerializedFileWriter<impl Write + Send>,
    written: &mut WrittenChunks,
) -> Result<()> {
    let mut group = file.next_row_group()?;
    let leaves = candidates.into_iter().zip(layout.encodings.iter().flatten());
    for (leaf, (chunks, encodings)) in leaves.enumerate() {
        let smallest =
            chunks.into_iter().zip(encodings).min_by_key(|(chunk, _)| chunk_bytes(chunk));
        let (mut chunk, encoding) =
            smallest.ok_or_else(|| internal_datafusion_err!("a leaf has no encoding"))?;
        written.bytes += chunk_bytes(&chunk);
        if !written.encodings[leaf].contains(encoding) {
            written.encodings[leaf].push(*encoding);
        }
        // INT96 is encoded as twelve plain bytes, and gets its own type back here.
        let descriptor = context.input.parquet_schema.column(leaf);
        if descriptor.physical_type() == PhysicalType::INT96 {
            chunk.close_mut().metadata = physical::relabel(&chunk.close().metadata, &descriptor)?;
        }
        chunk.append_to_row_group(&mut group)?;
    }
    group.close()?;
    Ok(())
}
