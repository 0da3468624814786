//! The rows that lookups take their bounds from, read into memory.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::{Stream, StreamExt, TryStreamExt, stream};

use crate::query::one_empty_row;
use crate::runtime::memory;

/// The input of an operator, as it runs.
pub(super) struct InputStream {
    pub(super) batches: SendableRecordBatchStream,
    /// Whether it is a stream that never ends.
    pub(super) is_endless: bool,
}

/// Some batches, which count against the memory pool for as long as this lives.
pub(super) struct GatheredInput {
    batches: Vec<RecordBatch>,
    bytes: usize,
    reservation: MemoryReservation,
}

impl GatheredInput {
    fn new(context: &TaskContext) -> Self {
        let reservation = MemoryConsumer::new("EntropyLookup").register(context.memory_pool());
        Self { batches: Vec::new(), bytes: 0, reservation }
    }

    /// All of an input. A query that has none gets one row with no columns.
    pub(super) async fn of(input: Option<InputStream>, context: &TaskContext) -> Result<Self> {
        let mut gathered = Self::new(context);
        let Some(InputStream { mut batches, .. }) = input else {
            gathered.batches.push(one_empty_row()?);
            return Ok(gathered);
        };
        while let Some(batch) = batches.try_next().await? {
            gathered.push(batch)?;
        }
        Ok(gathered)
    }

    /// Reads an input in parts. A part ends once it has `most_rows` rows, or has taken its share of
    /// the memory.
    pub(super) fn in_parts(
        batches: SendableRecordBatchStream,
        most_rows: usize,
        context: Arc<TaskContext>,
    ) -> impl Stream<Item = Result<Self>> {
        stream::try_unfold((batches.fuse(), context), move |(mut batches, context)| async move {
            let mut part = Self::new(&context);
            // The shards, and the boxes that these rows become, need most of the memory.
            let most_bytes =
                (memory::limit(&**context.memory_pool()) / 16).max(memory::OVERLOOKED_BYTES);
            let mut rows = 0;
            while rows < most_rows
                && part.bytes < most_bytes
                && let Some(batch) = batches.try_next().await?
            {
                rows += batch.num_rows();
                // The batch is kept even if the pool has no room for it, and ends this part.
                if part.push(batch).is_err() {
                    break;
                }
            }
            Ok((rows > 0).then_some((part, (batches, context))))
        })
    }

    /// Adds a batch. The batch is kept even if its memory cannot be reserved, and this returns an
    /// error.
    fn push(&mut self, batch: RecordBatch) -> Result<()> {
        let sizes = batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
        let bytes = sizes.sum::<Result<usize, _>>();
        self.batches.push(batch);
        self.bytes += bytes?;
        memory::reserve_if_large(&self.reservation, self.bytes)
    }

    pub(super) fn batches(&self) -> &[RecordBatch] {
        &self.batches
    }
}
