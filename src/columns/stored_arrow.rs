//! Arrow's arrays, types and scalars as a saved index holds them.
//!
//! Each is written as a stream of one column in Arrow's IPC format, which is stable, and then a
//! checksum. A type is an empty array, and a scalar is an array of one value.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, new_empty_array};
use datafusion::arrow::datatypes::{DataType, i256};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::ScalarValue;

use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// Writes an array. An error, whether given or met here, becomes the writer's failure.
fn store_array(array: Result<ArrayRef, ArrowError>, to: &mut Writer) {
    let stream = array.and_then(|array| {
        let batch = RecordBatch::try_from_iter([("", array)])?;
        let mut stream = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
        stream.write(&batch)?;
        stream.into_inner()
    });
    match stream {
        Ok(stream) => {
            to.blob(&stream);
            to.bytes(&crc32fast::hash(&stream).to_le_bytes());
        }
        Err(error) => to.failure = Some(error.to_string()),
    }
}

impl Stored for ArrayRef {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        store_array(Ok(Arc::clone(self)), to);
    }

    /// Arrow's reader trusts the lengths in a stream, so the stream's checksum is checked before
    /// Arrow sees it.
    fn load(from: &mut Reader) -> LoadResult<Self> {
        let stream = from.blob()?;
        if from.read::<u32>()? != crc32fast::hash(stream) {
            return Err(LoadError::Checksum);
        }
        let mut batches = StreamReader::try_new(stream, None).map_err(|_| LoadError::Malformed)?;
        let Some(Ok(batch)) = batches.next() else { return Err(LoadError::Malformed) };
        batch.columns().first().cloned().ok_or(LoadError::Malformed)
    }
}

impl Stored for DataType {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        store_array(Ok(new_empty_array(self)), to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(from.read::<ArrayRef>()?.data_type().clone())
    }
}

impl Stored for ScalarValue {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        store_array(self.to_array().map_err(ArrowError::from), to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let array: ArrayRef = from.read()?;
        if array.len() != 1 {
            return Err(LoadError::Malformed);
        }
        Self::try_from_array(&array, 0).map_err(|_| LoadError::Malformed)
    }
}

impl Stored for i256 {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.bytes(&self.to_le_bytes());
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        from.bytes(32)?.try_into().map(Self::from_le_bytes).map_err(|_| LoadError::Malformed)
    }
}
