//! Encodes one row group of a column in several formats at once, so that their sizes can be compared.

use std::io::Write;

use bytes::Bytes;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, compute_leaves,
};
use datafusion::parquet::column::writer::ColumnCloseResult;
use datafusion::parquet::file::writer::SerializedRowGroupWriter;
use rayon::prelude::*;

use super::category_pages::CategoryPages;
use super::formats::ChunkFormat;
use super::leaf::{OutputChunkSettings, OutputColumn};
use super::nan;
use super::page_spill::{PageSpill, SpillRange};

/// For each leaf of one column, the formats to write it in.
pub(crate) type ColumnFormats = Vec<Vec<ChunkFormat>>;

/// The open chunks of one column in one row group: one for each leaf and each of its formats.
///
/// Every value is encoded once for each format, in parallel. The pages stay in memory, unless there is a
/// [`PageSpill`].
pub(crate) struct ChunkWriters<'a> {
    column: &'a OutputColumn,
    /// The writers by leaf, and then by format.
    writers: Vec<Vec<ArrowColumnWriter>>,
    /// For a column that has categories, the pages that go into the file in the place of those from
    /// `writers`. Such a column has one leaf, in one format.
    category_pages: Option<CategoryPages<'a>>,
    spill: Option<&'a PageSpill>,
    has_nan: bool,
}

/// A finished chunk.
pub(crate) struct Chunk {
    written: ArrowColumnChunk,
    /// Any pages that take the place of those in `written`.
    replacement_pages: Option<ReplacementPages>,
}

enum ReplacementPages {
    InMemory(Bytes),
    Spilled(PageSpill, SpillRange),
}

impl<'a> ChunkWriters<'a> {
    /// Opens the chunks. `output` is `None` if they are not for the output, but only for measuring
    /// the sample.
    pub(crate) fn new(
        column: &'a OutputColumn,
        formats: &ColumnFormats,
        output: Option<OutputChunkSettings<'a>>,
    ) -> Result<Self> {
        debug_assert_eq!(formats.len(), column.leaves.len());
        let writers = column.leaves.iter().zip(formats).map(|(leaf, formats)| {
            formats.iter().map(|&format| leaf.writer(format, output)).collect()
        });
        let leaf = &column.leaves[0];
        let category_pages = leaf.categories.as_deref().map(|categories| {
            CategoryPages::new(categories, leaf.codec, column.field.is_nullable(), leaf.page_rows)
        });
        Ok(Self {
            column,
            writers: writers.collect::<Result<_>>()?,
            category_pages: category_pages.transpose()?,
            spill: output.and_then(|output| output.spill),
            has_nan: false,
        })
    }

    /// Appends the column's next values to every chunk.
    pub(crate) fn write(&mut self, values: &ArrayRef) -> Result<()> {
        self.has_nan |= nan::has_nan(values);
        let mut start = 0;
        while start < values.len() {
            // The writer of the `parquet` crate is given no more values than fill the open page of categories, so
            // that both end their page at the same row.
            let room = self.category_pages.as_ref().map_or(usize::MAX, CategoryPages::room);
            let part = values.slice(start, room.min(values.len() - start));
            start += part.len();
            if let Some(pages) = &mut self.category_pages {
                pages.write(&part)?;
            }
            for (writers, leaf) in
                self.writers.iter_mut().zip(compute_leaves(&self.column.field, &part)?)
            {
                writers.par_iter_mut().try_for_each(|writer| writer.write(&leaf))?;
            }
        }
        Ok(())
    }

    /// Returns the finished chunks by leaf, and then by format.
    pub(crate) fn close(self) -> Result<Vec<Vec<Chunk>>> {
        let close = |writer: ArrowColumnWriter| {
            Ok(Chunk { written: writer.close()?, replacement_pages: None })
        };
        let by_leaf =
            self.writers.into_iter().map(|writers| writers.into_par_iter().map(close).collect());
        let mut chunks: Vec<Vec<Chunk>> = by_leaf.collect::<Result<_>>()?;
        if let Some(pages) = self.category_pages {
            let chunk = &mut chunks[0][0];
            let bytes = pages.close(chunk.close_mut())?;
            chunk.replacement_pages = Some(match self.spill {
                Some(spill) => ReplacementPages::Spilled(spill.clone(), spill.put(&bytes)?),
                None => ReplacementPages::InMemory(bytes),
            });
        }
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

impl Chunk {
    /// What the footer and the indexes are to say of it.
    pub(crate) fn close_mut(&mut self) -> &mut ColumnCloseResult {
        self.written.close_mut()
    }

    /// The bytes that it takes in the file.
    pub(crate) fn bytes(&self) -> u64 {
        self.written.close().metadata.compressed_size().unsigned_abs()
    }

    /// The part of [`Self::bytes`] that is its dictionary page.
    pub(crate) fn dictionary_bytes(&self) -> u64 {
        let metadata = &self.written.close().metadata;
        let Some(start) = metadata.dictionary_page_offset() else { return 0 };
        match metadata.data_page_offset() - start {
            length @ 1.. => length.unsigned_abs(),
            // The dictionary is encoded last, and only later moved before the data.
            _ => (metadata.compressed_size() - start).unsigned_abs(),
        }
    }

    pub(crate) fn append_to(
        self,
        group: &mut SerializedRowGroupWriter<impl Write + Send>,
    ) -> Result<()> {
        let bytes = match self.replacement_pages {
            None => return Ok(self.written.append_to_row_group(group)?),
            Some(ReplacementPages::InMemory(bytes)) => bytes,
            Some(ReplacementPages::Spilled(spill, range)) => spill.get(range)?,
        };
        Ok(group.append_column(&bytes, self.written.close().clone())?)
    }
}
