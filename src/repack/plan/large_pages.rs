//! Decides which leaves are also tried with a dictionary, or with pages, of more than the usual 1 MB.
//!
//! A dictionary that is full gives way to plain values, so a few megabytes of values that repeat take many times
//! their size. And a codec finds no repeat beyond the page that it is in. But each such format costs time and
//! memory to try, so it needs some sign that it could pay.

use datafusion::common::Result;
use datafusion::parquet::basic::{Compression, Encoding, Type as PhysicalType};

use super::sample::Sample;
use crate::repack::context::FileContext;
use crate::repack::encode::{ChunkFormat, OutputLeaf, USUAL_PAGE_BYTES};

/// Values repeat if the sample has no more than this share of distinct ones.
const MAX_DISTINCT_SHARE: f64 = 0.9;

/// The large formats to try for a leaf of a column.
pub(super) fn large_formats(
    context: &FileContext,
    sample: &Sample,
    column: usize,
    leaf: &OutputLeaf,
) -> Result<Vec<ChunkFormat>> {
    let total_bytes = context.widths[column].total_bytes;
    let has_room = context.memory.large_page_bytes().min(total_bytes) > 2 * USUAL_PAGE_BYTES;
    if !has_room || leaf.categories.is_some() {
        return Ok(Vec::new());
    }
    // Writers let the usual dictionary pass its limit by a little.
    let mut wants_dictionary =
        context.input.pages[leaf.index].largest_dictionary > 3 * USUAL_PAGE_BYTES / 2;
    if context.input.is_flat(column) {
        let distinct = sample.ranks(column)?.distinct as f64;
        let distinct_bytes = distinct * total_bytes as f64 / context.input.rows as f64;
        // A row group has more distinct values than a sample has.
        let could_fill = distinct_bytes * sample.scale.min(4.0) > USUAL_PAGE_BYTES as f64;
        wants_dictionary |= could_fill && distinct <= MAX_DISTINCT_SHARE * sample.len() as f64;
    }
    let looks_far_back = matches!(leaf.codec, Compression::ZSTD(_) | Compression::BROTLI(_));
    let is_wanted = |format: &&ChunkFormat| match format.encoding {
        Encoding::RLE_DICTIONARY => wants_dictionary,
        Encoding::PLAIN => looks_far_back && leaf.physical_type == PhysicalType::BYTE_ARRAY,
        _ => false,
    };
    Ok(leaf
        .formats
        .iter()
        .filter(is_wanted)
        .map(|&format| ChunkFormat { has_large_pages: true, ..format })
        .collect())
}
