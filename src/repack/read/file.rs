//! One Parquet file of the input.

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

use super::{obstacles, physical};
use crate::repack::files::cannot;

pub(super) struct Part {
    pub(super) path: PathBuf,
    pub(super) metadata: ParquetMetaData,
    pub(super) bare: ArrowReaderMetadata,
    pub(super) rows: usize,
    pub(super) bytes: u64,
}

impl Part {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(cannot("read", path))?;
        let unreadable = |error| {
            exec_datafusion_err!(
                "{} is not a whole, unencrypted Parquet file with text for metadata: {error}",
                path.display()
            )
        };
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&file).map_err(unreadable)?;
        let bytes = file.metadata()?.len();
        if let Some(obstacle) = obstacles::find(&file, &metadata)? {
            return exec_err!(
                "{} cannot be rewritten without loss, since {obstacle}: keep it as it is",
                path.display()
            );
        }
        let bare = Arc::new(physical::bare(&metadata).map_err(unreadable)?);
        let rows = usize::try_from(bare.file_metadata().num_rows())
            .map_err(cannot("count the rows of", path))?;
        let bare =
            ArrowReaderMetadata::try_new(bare, ArrowReaderOptions::new()).map_err(unreadable)?;
        Ok(Self { path: path.to_owned(), metadata, bare, rows, bytes })
    }

    /// Readers of some columns each, which can decode side by side.
    pub(super) fn readers(
        &self,
        columns: &[usize],
        rows: &[Range<usize>],
        batch_rows: usize,
    ) -> Result<Vec<ParquetRecordBatchReader>> {
        let reader = |columns: &[usize]| {
            let file = File::open(&self.path).map_err(cannot("read", &self.path))?;
            // Whole row groups are left out, since skipping rows still decodes pages.
            let (mut groups, mut kept, mut start, mut length) = (Vec::new(), Vec::new(), 0, 0);
            for (at, group) in self.metadata.row_groups().iter().enumerate() {
                let within = clip(rows, start..start + group.num_rows() as usize);
                start += group.num_rows() as usize;
                if !within.is_empty() {
                    kept.extend(
                        within.into_iter().map(|rows| length + rows.start..length + rows.end),
                    );
                    groups.push(at);
                    length += group.num_rows() as usize;
                }
            }
            let mut builder =
                ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.bare.clone())
                    .with_projection(ProjectionMask::roots(
                        self.bare.parquet_schema(),
                        columns.iter().copied(),
                    ))
                    .with_row_groups(groups)
                    .with_batch_size(batch_rows);
            if kept.iter().map(Range::len).sum::<usize>() < length {
                builder = builder
                    .with_row_selection(RowSelection::from_consecutive_ranges(
                        kept.into_iter(),
                        length,
                    ))
                    .with_row_selection_policy(RowSelectionPolicy::Selectors);
            }
            builder.build().map_err(cannot("read", &self.path))
        };
        columns
            .chunks(columns.len().div_ceil(4 * rayon::current_num_threads()))
            .map(reader)
            .collect()
    }

    pub(super) fn next(
        &self,
        readers: &mut [ParquetRecordBatchReader],
    ) -> Result<Option<Vec<ArrayRef>>> {
        // The reader panics on some damaged pages.
        let next = |reader: &mut ParquetRecordBatchReader| {
            catch_unwind(AssertUnwindSafe(|| reader.next().transpose()))
                .unwrap_or_else(|_| Err(ArrowError::ParquetError("a page is damaged".to_owned())))
        };
        let batches = readers.par_iter_mut().map(next);
        let batches =
            batches.collect::<Result<Option<Vec<_>>, _>>().map_err(cannot("read", &self.path))?;
        Ok(batches.map(|batches| batches.iter().flat_map(RecordBatch::columns).cloned().collect()))
    }
}

/// The parts of `ranges` that lie within `window`, counted from its start.
pub(super) fn clip(ranges: &[Range<usize>], window: Range<usize>) -> Vec<Range<usize>> {
    let clip = |at: usize| at.clamp(window.start, window.end) - window.start;
    ranges
        .iter()
        .map(|rows| clip(rows.start)..clip(rows.end))
        .filter(|rows| !rows.is_empty())
        .collect()
}
