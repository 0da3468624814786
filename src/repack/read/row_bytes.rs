//! Estimates the memory that a row takes, by which batches and the sample are sized.
//!
//! The footer covers every row group, but its sizes may be of encoded values. Decoded rows give true
//! sizes, but only a few can be read. So the estimate is the larger of the two.

use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::common::Result;
use datafusion::parquet::file::metadata::RowGroupMetaData;

use super::ParquetInput;

/// Rows are decoded at this many places in the input.
const PROBES: usize = 4;
const ROWS_PER_PROBE: usize = 64;

impl ParquetInput {
    /// About the bytes that a row takes in memory where rows are widest. It is never 0.
    pub(crate) fn estimate_row_bytes(self: &Arc<Self>) -> Result<usize> {
        let mut widest = self.row_groups().map(row_bytes_by_footer).max().unwrap_or(0) as usize;
        let probes = (0..PROBES).map(|probe| {
            let start = self.rows * probe / PROBES;
            let next_start = self.rows * (probe + 1) / PROBES;
            start..next_start.min(start + ROWS_PER_PROBE)
        });
        for batch in self.read(self.all_columns(), probes.collect(), ROWS_PER_PROBE) {
            let batch = batch?;
            let mut batch_bytes = 0;
            for column in batch.columns() {
                batch_bytes += column.to_data().get_slice_memory_size()?;
            }
            widest = widest.max(batch_bytes / batch.num_rows());
        }
        // A row also has a rank in each column, and a place in an order.
        Ok(widest + 4 * self.arrow_schema.fields().len() + 32)
    }
}

/// The uncompressed bytes of a row group's average row. A damaged footer may hold any numbers, so
/// the result is kept from 0 to `i32::MAX`.
fn row_bytes_by_footer(group: &RowGroupMetaData) -> i64 {
    let chunk_bytes = group.columns().iter().map(|chunk| {
        chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0))
    });
    let most_bytes = group.num_rows().saturating_mul(i32::MAX.into()).max(0);
    chunk_bytes.fold(0, i64::saturating_add).clamp(0, most_bytes) / group.num_rows().max(1)
}
