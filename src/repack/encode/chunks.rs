//! Encoding one row group of a column, in several ways at once.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, compute_leaves,
};
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::{Column, Extras, nan};

/// For each leaf of a column, the encodings to write it in.
pub(crate) type Encodings = Vec<Vec<Encoding>>;

pub(crate) struct Chunks<'a> {
    column: &'a Column,
    /// By leaf, and then by encoding.
    writers: Vec<Vec<ArrowColumnWriter>>,
    has_nan: bool,
}

impl<'a> Chunks<'a> {
    pub(crate) fn new(
        column: &'a Column,
        encodings: &Encodings,
        extras: Option<Extras>,
    ) -> Result<Self> {
        let writers = encodings.iter().enumerate().map(|(leaf, encodings)| {
            encodings.iter().map(|&encoding| column.writer(leaf, encoding, extras)).collect()
        });
        Ok(Self { column, writers: writers.collect::<Result<_>>()?, has_nan: false })
    }

    pub(crate) fn write(&mut self, values: &ArrayRef) -> Result<()> {
        self.has_nan |= nan::is_in(values);
        for (writers, leaf) in
            self.writers.iter_mut().zip(compute_leaves(&self.column.field, values)?)
        {
            writers.par_iter_mut().try_for_each(|writer| writer.write(&leaf))?;
        }
        Ok(())
    }

    /// By leaf, and then by encoding.
    pub(crate) fn close(self) -> Result<Vec<Vec<ArrowColumnChunk>>> {
        let close = |writers: Vec<ArrowColumnWriter>| {
            writers.into_par_iter().map(ArrowColumnWriter::close).collect()
        };
        let mut chunks: Vec<Vec<ArrowColumnChunk>> =
            self.writers.into_iter().map(close).collect::<Result<_, _>>()?;
        for (chunks, leaf) in chunks.iter_mut().zip(&self.column.leaves).filter(|_| self.has_nan) {
            chunks.iter_mut().try_for_each(|chunk| {
                nan::drop_bounds(chunk.close_mut(), leaf.is_always_bounded)
            })?;
        }
        Ok(chunks)
    }
}

pub(crate) fn bytes(chunk: &ArrowColumnChunk) -> u64 {
    chunk.close().metadata.compressed_size().unsigned_abs()
}

pub(crate) fn dictionary_bytes(chunk: &ArrowColumnChunk) -> u64 {
    let metadata = &chunk.close().metadata;
    // The dictionary is encoded last, and only later moved before the data.
    metadata.dictionary_page_offset().map_or(0, |start| match metadata.data_page_offset() - start {
        length @ 1.. => length.unsigned_abs(),
        _ => (metadata.compressed_size() - start).unsigned_abs(),
    })
}
