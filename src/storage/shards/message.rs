//! Sending a value between the machines of a cluster, as a *message* of bytes.
//!
//! A plan can send back nothing but rows. So a job on shards gives rows of one binary column, and each
//! row is one message.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use crate::stored::{CURRENT_VERSION, Reader, Stored, Writer};

/// The one column of a job's rows.
pub(super) fn message_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("message", DataType::LargeBinary, false)]))
}

/// Decodes the message in each row of a batch that a job gave.
pub(super) fn messages<T: Stored>(rows: &RecordBatch) -> impl Iterator<Item = Result<T>> {
    rows.column(0).as_binary::<i64>().iter().flatten().map(from_message)
}

/// A batch of one row, which holds `message`.
pub(super) fn message_row(message: &impl Stored) -> Result<RecordBatch> {
    let bytes = to_message(message)?;
    let column =
        LargeBinaryArray::new(OffsetBuffer::from_lengths([bytes.len()]), bytes.into(), None);
    Ok(RecordBatch::try_new(message_schema(), vec![Arc::new(column)])?)
}

/// Encodes a value as a message: the length of its outline, the outline, and its long arrays.
///
/// Those are the parts in which [`crate::stored`] writes a saved index. But a message is never kept,
/// and only the same release reads it, so its bytes are free to change.
pub(super) fn to_message(value: &impl Stored) -> Result<Vec<u8>> {
    let Writer { outline, arrays, failure } = Writer::of(value);
    if let Some(failure) = failure {
        return exec_err!("work on shards cannot be put in a message: {failure}");
    }
    let length = (outline.len() as u64).to_le_bytes();
    let parts = [&[&length[..], &outline], &arrays[..]].concat();
    Ok(parts.concat())
}

/// Reads what [`to_message`] wrote.
pub(super) fn from_message<T: Stored>(bytes: &[u8]) -> Result<T> {
    let parts = bytes
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(u64::from_le_bytes(*length) as usize));
    let value = parts.and_then(|(outline, arrays)| {
        Reader::whole(CURRENT_VERSION, outline, &arrays, 0..arrays.len() as u64).ok()
    });
    value.ok_or_else(|| {
        exec_datafusion_err!(
            "a message cannot be decoded: run the same release on the client, the scheduler and the executors"
        )
    })
}
