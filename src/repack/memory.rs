//! Shares the job's memory out among its parts.
//!
//! | Part | Its share of the limit |
//! |---|---|
//! | Footers | What they take. The shares below are of what is left |
//! | Categories | An eighth |
//! | The sample, while the layout is chosen | An eighth, and as much again for a copy in another order |
//! | Rows that are sorted | Half |
//! | The pages of a row group | An eighth, or else they wait on disk |
//! | Readers and writers of columns | A quarter, and [`SPARE_BYTES`] |
//!
//! A reader or a writer takes up to some megabytes, however few rows it is given at a time. So a file with many
//! columns is gone through in *bands* of them, each from its first row to its last.

use std::ops::Range;

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::human_readable_size;
use datafusion::parquet::basic::Compression;

use super::Repack;
use super::encode::{ChunkFormat, OutputLeaf};
use super::read::ParquetInput;
use crate::runtime::machine_bytes;

/// The least memory that the job can work in.
pub(super) const MIN_LIMIT: usize = 16 << 20;
/// What readers and writers may take beyond the limit. With the program itself, and what the allocator holds
/// back, it makes up the constant that the manual states.
const SPARE_BYTES: usize = 24 << 20;
/// The job uses a thread for each this many bytes, and at least two.
const BYTES_PER_THREAD: usize = 64 << 20;
/// What the footer of the output takes for each chunk, while the chunks wait and while it is written.
const CHUNK_METADATA_BYTES: usize = 2 << 10;
const MAX_SAMPLE_BYTES: usize = 256 << 20;
const MAX_BATCH_BYTES: usize = 64 << 20;
const MAX_LARGE_PAGE_BYTES: usize = 128 << 20;

/// The memory for the work on one file.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    bytes: usize,
}

fn limit(settings: &Repack) -> usize {
    settings.memory_limit.unwrap_or_else(|| machine_bytes() / 2)
}

/// The number of threads that the job has memory for.
pub(super) fn threads(settings: &Repack) -> usize {
    (limit(settings) / BYTES_PER_THREAD).max(2).min(rayon::current_num_threads())
}

impl Budget {
    /// Takes what the footers need from the limit, and keeps the rest. It fails if the user set a
    /// limit that the footers and the largest pages of the input do not fit in.
    pub(super) fn new(settings: &Repack, input: &ParquetInput) -> Result<Self> {
        let groups = settings.row_groups.most_groups(input.rows, input.row_groups().count());
        let chunks = groups.saturating_mul(input.parquet_schema.num_columns());
        let footers =
            input.footer_bytes().saturating_add(chunks.saturating_mul(CHUNK_METADATA_BYTES));
        let budget = Self { bytes: limit(settings).saturating_sub(footers).max(MIN_LIMIT) };
        let widest = input
            .all_columns()
            .into_iter()
            .max_by_key(|&column| input.reader_bytes(column))
            .unwrap_or(0);
        let pages = input.reader_bytes(widest);
        // One column is read even if it takes more than the share of readers, since the rest is then mostly free.
        let needed = footers.saturating_add(2 * pages.saturating_sub(SPARE_BYTES));
        match settings.memory_limit {
            Some(limit) if needed > limit => resources_err!(
                "{} cannot be rewritten within {}, since its old and new footers take {}, and reading the pages of column \"{}\" takes {}: raise --memory-limit to {}m",
                input.name(),
                human_readable_size(limit),
                human_readable_size(footers),
                input.column_name(widest),
                human_readable_size(pages),
                needed.div_ceil(1 << 20)
            ),
            _ => Ok(budget),
        }
    }

    /// The memory for the categories of all categorical columns together.
    pub(super) fn category_bytes(self) -> usize {
        self.bytes / 8
    }

    /// The memory for the rows of the sample.
    pub(super) fn sample_bytes(self) -> usize {
        (self.bytes / 8).min(MAX_SAMPLE_BYTES)
    }

    /// The memory for the pages of one row group. If they may take more, they wait on disk.
    pub(super) fn row_group_bytes(self) -> usize {
        self.bytes / 8
    }

    /// The memory for one batch of rows. A sort that spills holds a batch of each of its files, so
    /// this is small.
    pub(super) fn batch_bytes(self) -> usize {
        (self.bytes / 128).min(MAX_BATCH_BYTES)
    }

    /// The memory for putting rows in a new order.
    pub(super) fn sort_bytes(self) -> usize {
        self.bytes / 2
    }

    /// The memory for the readers and the writers of one band of columns.
    pub(super) fn reader_and_writer_bytes(self) -> usize {
        self.bytes / 4 + SPARE_BYTES
    }

    /// The most that one dictionary or page may take, in a format that has large pages.
    pub(super) fn large_page_bytes(self) -> usize {
        (self.bytes / 16).min(MAX_LARGE_PAGE_BYTES)
    }
}

/// About the memory that a writer takes for a chunk whose values come to `value_bytes`.
pub(super) fn writer_bytes(leaf: &OutputLeaf, format: ChunkFormat, value_bytes: usize) -> usize {
    let page = leaf.page_bytes(format).min(value_bytes);
    // A codec keeps tables for the page that it works on, which grow with its level.
    let codec_pages = match leaf.codec {
        Compression::ZSTD(level) if level.compression_level() > 12 => 20,
        Compression::ZSTD(level) if level.compression_level() > 4 => 8,
        Compression::ZSTD(_) => 2,
        _ => 0,
    };
    // A page grows by doubling, and is copied to be compressed. A dictionary has a hash table too.
    let own_pages = if format.has_dictionary() { 6 } else { 3 };
    (128 << 10) + own_pages * page + codec_pages * page.min(8 << 20)
}

/// Splits columns into bands of neighbors. Each column takes a share of some memory, and the shares of a band
/// come to at most 1, unless it has only one column.
pub(super) fn bands(shares: impl IntoIterator<Item = f64>) -> Vec<Range<usize>> {
    let mut bands: Vec<Range<usize>> = Vec::new();
    let mut taken = 0.0;
    for (column, share) in shares.into_iter().enumerate() {
        taken += share;
        match bands.last_mut() {
            Some(band) if taken <= 1.0 => band.end += 1,
            _ => {
                bands.push(column..column + 1);
                taken = share;
            }
        }
    }
    bands
}
