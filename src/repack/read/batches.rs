//! Streams rows out of the input, one file after another.

use std::iter::Flatten;
use std::ops::Range;
use std::sync::Arc;
use std::vec::IntoIter;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_err};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use super::ParquetInput;
use super::file::clip_ranges;

/// An iterator over some columns of some rows of the input. It has one file open at a time.
pub(crate) struct InputBatches {
    input: Arc<ParquetInput>,
    /// The columns to read, ascending.
    columns: Vec<usize>,
    /// The rows to read, ascending.
    ranges: Vec<Range<usize>>,
    /// If the last of the columns is that of pandas labels, the numbers of the rows that are still
    /// to come. The labels are worked out from those, since no file has them.
    labelled_rows: Option<Flatten<IntoIter<Range<usize>>>>,
    /// The schema of the batches, which is made with the first of them.
    schema: Option<SchemaRef>,
    batch_rows: usize,
    /// The number of the file after the current one.
    next_file: usize,
    /// The number of that file's first row.
    next_file_start: usize,
    /// The readers of the current file.
    readers: Vec<ParquetRecordBatchReader>,
    /// The rows that are still to come from the current file, going by its footer.
    rows_left: usize,
}

impl InputBatches {
    pub(super) fn new(
        input: Arc<ParquetInput>,
        columns: Vec<usize>,
        ranges: Vec<Range<usize>>,
        batch_rows: usize,
    ) -> Self {
        debug_assert!(columns.is_sorted());
        let has_labels =
            input.pandas_label_column().is_some_and(|labels| columns.contains(&labels));
        Self {
            labelled_rows: has_labels.then(|| ranges.clone().into_iter().flatten()),
            schema: None,
            input,
            columns,
            ranges,
            batch_rows,
            next_file: 0,
            next_file_start: 0,
            readers: Vec::new(),
            rows_left: 0,
        }
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while self.rows_left == 0 {
            if self.next_file == self.input.files.len() {
                return Ok(None);
            }
            self.open_next_file()?;
        }
        let file = &self.input.files[self.next_file - 1];
        let fits_footer = |arrays: &[ArrayRef]| {
            arrays.iter().all(|array| array.len() == arrays[0].len().min(self.rows_left))
        };
        let mut arrays = match file.next_arrays(&mut self.readers)? {
            Some(arrays) if fits_footer(&arrays) => arrays,
            _ => {
                return exec_err!(
                    "{} is damaged: its rows are not as many as its footer says",
                    file.path.display()
                );
            }
        };
        let rows = arrays.first().map_or(self.batch_rows.min(self.rows_left), |first| first.len());
        self.rows_left -= rows;
        if let Some((numbers, index)) = self.labelled_rows.as_mut().zip(self.input.labels.as_ref())
        {
            let labels: Int64Array = numbers.take(rows).map(|row| Some(index.label(row))).collect();
            arrays.push(Arc::new(labels));
        }
        let schema = match &self.schema {
            Some(schema) => Arc::clone(schema),
            None => Arc::clone(
                self.schema.insert(Arc::new(self.input.arrow_schema.project(&self.columns)?)),
            ),
        };
        Ok(Some(RecordBatch::try_new(schema, arrays)?))
    }

    /// Moves on to the next file, and opens it if it has any of the rows to read.
    fn open_next_file(&mut self) -> Result<()> {
        let file = &self.input.files[self.next_file];
        let start = self.next_file_start;
        let ranges = clip_ranges(&self.ranges, start..start + file.rows);
        self.next_file += 1;
        self.next_file_start += file.rows;
        self.rows_left = ranges.iter().map(Range::len).sum();
        let stored =
            &self.columns[..self.columns.len() - usize::from(self.labelled_rows.is_some())];
        self.readers = if self.rows_left > 0 && !stored.is_empty() {
            file.readers(stored, &ranges, self.batch_rows)?
        } else {
            Vec::new()
        };
        Ok(())
    }
}

impl Iterator for InputBatches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}
