//! Cuts a stream of rows into a layout's row groups, and encodes them.
//!
//! Where the sample left two formats of a leaf close, each chunk is encoded in both, and only the
//! smaller goes into the file.

use std::io::Write;
use std::ops::Range;
use std::sync::mpsc::{Receiver, sync_channel};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::parquet::basic::{Encoding, Type as PhysicalType};
use datafusion::parquet::file::writer::SerializedFileWriter;
use rayon::prelude::*;

use crate::repack::context::FileContext;
use crate::repack::encode::{Chunk, ChunkFormat, ChunkWriters, OutputChunkSettings, PageSpill};
use crate::repack::limits::group_sizes;
use crate::repack::plan::FileLayout;
use crate::repack::read::physical;

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// For each of some leaves, the chunk that is to go into the file, and its format.
type ChosenChunks = Vec<(Chunk, ChunkFormat)>;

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

/// Encodes one band of columns.
pub(super) struct BandWriter<'a> {
    pub(super) context: &'a FileContext<'a>,
    pub(super) layout: &'a FileLayout,
    pub(super) band: Range<usize>,
    pub(super) spill: Option<&'a PageSpill>,
}

impl BandWriter<'_> {
    /// Hands `take` the number and the chunks of each row group in turn. `batches` are all the rows of the band,
    /// in the layout's order.
    pub(super) fn write(
        &self,
        batches: Batches,
        mut take: impl FnMut(usize, ChosenChunks) -> Result<()>,
    ) -> Result<()> {
        std::thread::scope(|scope| {
            let (sender, receiver) = sync_channel(1);
            scope.spawn(move || {
                for batch in batches {
                    // The receiver is gone once the writer has ended, as it does on an error.
                    if sender.send(batch).is_err() {
                        break;
                    }
                }
            });
            let mut feed = RowFeed { batches: receiver, leftover: None, rows_taken: 0 };
            for (group, rows) in group_sizes(&self.layout.group_ends).into_iter().enumerate() {
                take(group, self.encode_row_group(&mut feed, rows)?)?;
            }
            Ok(())
        })
    }

    /// Encodes the feed's next rows in each format that the layout gives a leaf, and keeps the smallest chunks.
    fn encode_row_group(&self, feed: &mut RowFeed, group_rows: usize) -> Result<ChosenChunks> {
        let formats = &self.layout.formats[self.band.clone()];
        let settings = OutputChunkSettings { group_rows, spill: self.spill };
        let mut writers = Vec::new();
        for (column, formats) in self.context.columns[self.band.clone()].iter().zip(formats) {
            writers.push(ChunkWriters::new(column, formats, Some(settings))?);
        }
        let end = feed.rows_taken + group_rows;
        while feed.rows_taken < end {
            let batch = feed.take(end - feed.rows_taken)?;
            let columns = writers.par_iter_mut().zip(batch.columns()).with_max_len(1);
            columns.try_for_each(|(writers, values)| writers.write(values))?;
            self.context.report_progress("writing", Some(self.rows_done(feed.rows_taken)));
        }
        let by_column =
            writers.into_par_iter().map(ChunkWriters::close).collect::<Result<Vec<_>>>()?;
        let cost = |(chunk, format): &(Chunk, ChunkFormat)| format.cost(chunk.bytes() as f64);
        let smallest = |(chunks, formats): (Vec<Chunk>, &Vec<ChunkFormat>)| {
            let chosen = chunks
                .into_iter()
                .zip(formats.iter().copied())
                .min_by(|a, b| cost(a).total_cmp(&cost(b)));
            chosen.ok_or_else(|| internal_datafusion_err!("a leaf has no format"))
        };
        by_column.into_iter().flatten().zip(formats.iter().flatten()).map(smallest).collect()
    }

    /// The progress of the whole file in rows, once this band is done with `band_rows`. A row
    /// counts by the share of its columns that have been written.
    fn rows_done(&self, band_rows: usize) -> usize {
        (self.band.start * self.context.input.rows + self.band.len() * band_rows)
            / self.context.columns.len()
    }
}

/// Appends a row group that has a chunk for every leaf, and adds each one's encoding to its leaf's `encodings`.
pub(super) fn append_row_group(
    context: &FileContext,
    chunks: ChosenChunks,
    file: &mut SerializedFileWriter<impl Write + Send>,
    encodings: &mut [Vec<Encoding>],
) -> Result<()> {
    let mut group = file.next_row_group()?;
    for (leaf, (mut chunk, format)) in chunks.into_iter().enumerate() {
        if !encodings[leaf].contains(&format.encoding) {
            encodings[leaf].push(format.encoding);
        }
        // INT96 is encoded as twelve plain bytes, and gets its own type back here.
        let descriptor = context.input.parquet_schema.column(leaf);
        if descriptor.physical_type() == PhysicalType::INT96 {
            let close = chunk.close_mut();
            close.metadata = physical::relabel(&close.metadata, &descriptor)?;
        }
        chunk.append_to(&mut group)?;
    }
    group.close()?;
    Ok(())
}
