//! Encodes one row group of a column in several encodings at once, so that their sizes can be
//! compared.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, compute_leaves,
};
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::{FinalWrite, OutputColumn, nan};

/// For each leaf of one column, the encodings to write it in.
pub(crate) type ColumnEncodings = Vec<Vec<Encoding>>;

/// The open chunks of one column in one row group: one for each leaf and each of its encodings.
///
/// Every value is encoded once for each encoding, in parallel. The pages stay in memory, unless
/// there is a [`PageSpill`](super::PageSpill).
pub(crate) struct ChunkWriters<'a> {
    column: &'a OutputColumn,
    /// The writers by leaf, and then by encoding.
    writers: Vec<Vec<ArrowColumnWriter>>,
    has_nan: bool,
}

impl<'a> ChunkWriters<'a> {
    /// Opens the chunks. `final_write` is `None` if they are only for measuring the sample.
    pub(crate) fn new(
        column: &'a OutputColumn,
        encodings: &ColumnEncodings,
        final_write: Option<FinalWrite>,
    ) -> Result<Self> {
        debug_assert_eq!(encodings.len(), column.leaves.len());
        let writers = column.leaves.iter().zip(encodings).map(|(leaf, encodings)| {
            let writer = |&encoding| leaf.writer(encoding, column.page_rows, final_write);
            encodings.iter().map(writer).collect()
        });
        Ok(Self { column, writers: writers.collect::<Result<_>>()?, has_nan: false })
    }

    /// Appends the column's next values to every chunk.
    pub(crate) fn write(&mut self, values: &ArrayRef) -> Result<()> {
        self.has_nan |= nan::has_nan(values);
        let leaves = compute_leaves(&self.column.field, values)?;
        for (writers, leaf) in self.writers.iter_mut().zip(leaves) {
            writers.par_iter_mut().try_for_each(|writer| writer.write(&leaf))?;
        }
        Ok(())
    }

    /// Returns the finished chunks by leaf, and then by encoding.
    pub(crate) fn close(self) -> Result<Vec<Vec<ArrowColumnChunk>>> {
        let close = |writers: Vec<ArrowColumnWriter>| {
            writers.into_par_iter().map(ArrowColumnWriter::close).collect()
        };
        let mut chunks: Vec<Vec<ArrowColumnChunk>> =
            self.writers.into_iter().map(close).collect::<Result<_, _>>()?;
        if self.has_nan {
            for (leaf_chunks, leaf) in chunks.iter_mut().zip(&self.column.leaves) {
                for chunk in leaf_chunks {
                    nan::drop_bounds(chunk.close_mut(), leaf.input_always_has_bounds)?;
                }
            }
        }
        Ok(chunks)
    }
}

/// The bytes that a chunk takes in the file.
pub(crate) fn chunk_bytes(chunk: &ArrowColumnChunk) -> u64 {
    chunk.close().metadata.compressed_size().unsigned_abs()
}

/// The part of [`chunk_bytes`] that is the chunk's dictionary page.
pub(crate) fn dictionary_bytes(chunk: &ArrowColumnChunk) -> u64 {
    let metadata = &chunk.close().metadata;
    let Some(start) = metadata.dictionary_page_offset() else { return 0 };
    match metadata.data_page_offset() - start {
        length @ 1.. => length.unsigned_abs(),
        // The dictionary is encoded last, and only later moved before the data.
        _ => (metadata.compressed_size() - start).unsigned_abs(),
    }
}
