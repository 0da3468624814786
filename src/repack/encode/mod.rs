//! Encodes columns into Parquet chunks, both to measure the sample and to write the output.
//!
//! The job tries several [formats] of a leaf and keeps the smallest chunk. A Parquet file's writer
//! has one encoding for each leaf, so here each chunk gets a writer of its own, made for a schema of
//! that leaf alone. [`OutputColumn`] holds what those writers take over from the input, and
//! [`ChunkWriters`] runs them.

mod category_pages;
mod chunks;
mod formats;
mod hybrid;
mod leaf;
mod nan;
mod page_spill;

pub(super) use self::chunks::{Chunk, ChunkWriters, ColumnFormats};
pub(super) use self::formats::ChunkFormat;
pub(super) use self::leaf::{
    OutputChunkSettings, OutputColumn, OutputLeaf, OutputSettings, USUAL_PAGE_BYTES,
};
pub(super) use self::page_spill::PageSpill;
