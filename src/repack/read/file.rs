//! Opens and decodes one Parquet file of the input.
//!
//! A Parquet reader decodes on one core, so the columns are shared among several readers, which go
//! through the same rows side by side.

use std::fs::File;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::error::ArrowError;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy,
};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use rayon::prelude::*;

use super::pages::LeafPages;
use super::{obstacles, physical, thrift};
use crate::repack::files::cannot;

/// The footer of a file that can be rewritten without loss. The file itself is not kept open.
#[derive(Clone)]
pub(super) struct InputFile {
    pub(super) path: PathBuf,
    /// The footer as the file has it.
    pub(super) metadata: Arc<ParquetMetaData>,
    /// The footer that rows are read by, which has only [physical] types.
    pub(super) bare_metadata: ArrowReaderMetadata,
    pub(super) rows: usize,
    /// The size of the file on disk.
    pub(super) bytes: u64,
}

impl InputFile {
    /// Reads a file's footer, and refuses the file if it has one of the [obstacles]. It adds the pages of each leaf to `pages`.
    pub(super) fn open(path: &Path, pages: &mut Vec<LeafPages>) -> Result<Self> {
        let file = File::open(path).map_err(cannot("read", path))?;
        let unreadable = |error| {
            exec_datafusion_err!(
                "{} is not a whole, unencrypted Parquet file with text for metadata: {error}",
                path.display()
            )
        };
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&file).or_else(|error| {
            ParquetMetaDataReader::decode_metadata(
                &thrift::repaired_empty_footer(&file).ok_or(error)?,
            )
        });
        let metadata = metadata.map_err(unreadable)?;
        let bytes = file.metadata()?.len();
        let leaves = metadata.file_metadata().schema_descr().num_columns();
        pages.resize(leaves.max(pages.len()), LeafPages::default());
        if let Some(obstacle) = obstacles::find(&file, &metadata, pages)? {
            return exec_err!(
                "{} cannot be rewritten without loss, since {obstacle}: keep it as it is",
                path.display()
            );
        }
        let bare = Arc::new(physical::bare_metadata(&metadata).map_err(unreadable)?);
        let rows = usize::try_from(bare.file_metadata().num_rows())
            .map_err(cannot("count the rows of", path))?;
        let bare_metadata =
            ArrowReaderMetadata::try_new(bare, ArrowReaderOptions::new()).map_err(unreadable)?;
        Ok(Self { path: path.to_owned(), metadata: Arc::new(metadata), bare_metadata, rows, bytes })
    }

    /// Makes readers of the rows in `ranges`, each of some of the `columns`.
    pub(super) fn readers(
        &self,
        columns: &[usize],
        ranges: &[Range<usize>],
        batch_rows: usize,
    ) -> Result<Vec<ParquetRecordBatchReader>> {
        let columns_per_reader = columns.len().div_ceil(4 * rayon::current_num_threads());
        let shares = columns.chunks(columns_per_reader);
        shares.map(|columns| self.reader(columns, ranges, batch_rows)).collect()
    }

    fn reader(
        &self,
        columns: &[usize],
        ranges: &[Range<usize>],
        batch_rows: usize,
    ) -> Result<ParquetRecordBatchReader> {
        let file = File::open(&self.path).map_err(cannot("read", &self.path))?;
        // Row groups with none of the rows are left out whole, since skipping rows still decodes
        // pages. The reader's selection then counts only the rows of the groups that are kept.
        let mut kept_groups = Vec::new();
        let mut kept_rows = 0;
        let mut selected = Vec::new();
        let mut group_start = 0;
        for (index, group) in self.metadata.row_groups().iter().enumerate() {
            let group_rows = group.num_rows() as usize;
            let within = clip_ranges(ranges, group_start..group_start + group_rows);
            group_start += group_rows;
            if !within.is_empty() {
                for range in within {
                    selected.push(kept_rows + range.start..kept_rows + range.end);
                }
                kept_groups.push(index);
                kept_rows += group_rows;
            }
        }
        let projection =
            ProjectionMask::roots(self.bare_metadata.parquet_schema(), columns.iter().copied());
        let mut builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.bare_metadata.clone())
                .with_projection(projection)
                .with_row_groups(kept_groups)
                .with_batch_size(batch_rows);
        if selected.iter().map(Range::len).sum::<usize>() < kept_rows {
            let selection = RowSelection::from_consecutive_ranges(selected.into_iter(), kept_rows);
            builder = builder
                .with_row_selection(selection)
                .with_row_selection_policy(RowSelectionPolicy::Selectors);
        }
        builder.build().map_err(cannot("read", &self.path))
    }

    /// Decodes the next batch of each of this file's readers, in parallel, and returns all their
    /// columns. It returns `None` if a reader has no more rows.
    pub(super) fn next_arrays(
        &self,
        readers: &mut [ParquetRecordBatchReader],
    ) -> Result<Option<Vec<ArrayRef>>> {
        let batches: Result<Option<Vec<_>>, _> = readers.par_iter_mut().map(next_batch).collect();
        let batches = batches.map_err(cannot("read", &self.path))?;
        Ok(batches.map(|batches| batches.iter().flat_map(RecordBatch::columns).cloned().collect()))
    }
}

/// Decodes a batch. The reader panics on some damaged pages, which is made an error here.
fn next_batch(reader: &mut ParquetRecordBatchReader) -> Result<Option<RecordBatch>, ArrowError> {
    catch_unwind(AssertUnwindSafe(|| reader.next().transpose()))
        .unwrap_or_else(|_| Err(ArrowError::ParquetError("a page is damaged".to_owned())))
}

/// The parts of `ranges` that lie within `window`, counted from its start.
pub(super) fn clip_ranges(ranges: &[Range<usize>], window: Range<usize>) -> Vec<Range<usize>> {
    let clip = |row: usize| row.clamp(window.start, window.end) - window.start;
    ranges
        .iter()
        .map(|range| clip(range.start)..clip(range.end))
        .filter(|range| !range.is_empty())
        .collect()
}
