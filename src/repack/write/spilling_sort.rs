//! Puts rows in a layout's order with DataFusion's sort, which spills to disk.
//!
//! That sort knows nothing of boxes, and does not keep ties in order. So each row gets two more
//! columns to be sorted by: the number of its box, and its position in the input.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, UInt64Array};
use datafusion::arrow::compute::{SortOptions, concat_batches};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;

use crate::repack::context::FileContext;
use crate::repack::plan::{FileLayout, RowGroupBoxes};
use crate::repack::read::ParquetInput;

/// The source of the sort. It streams some of the input's columns, then each row's box, and then its position.
struct NumberedRows {
    input: Arc<ParquetInput>,
    /// The columns that are wanted, and those that they are sorted by, ascending.
    columns: Vec<usize>,
    /// With no boxes, every row is in box 0.
    boxes: Option<Arc<RowGroupBoxes>>,
    schema: SchemaRef,
    batch_rows: usize,
    /// Batches are joined until they have this many bytes. One run of wide rows makes `batch_rows` small for the
    /// whole file, and the sort takes time in proportion to the batches that it holds.
    batch_bytes: usize,
}

impl NumberedRows {
    fn new(context: &FileContext, layout: &FileLayout, wanted: &[usize]) -> Self {
        let mut columns = [wanted, &layout.sort_keys, &layout.coordinates].concat();
        columns.sort_unstable();
        columns.dedup();
        let mut fields: Vec<_> = columns
            .iter()
            .map(|&column| Arc::clone(&context.input.arrow_schema.fields()[column]))
            .collect();
        fields.push(Arc::new(Field::new("box", DataType::UInt32, false)));
        fields.push(Arc::new(Field::new("position", DataType::UInt64, false)));
        Self {
            input: Arc::clone(&context.input),
            boxes: layout.boxes.clone(),
            schema: Arc::new(Schema::new(fields)),
            batch_rows: context.batch_rows(&columns),
            batch_bytes: context.memory.batch_bytes() / 2,
            columns,
        }
    }

    /// Where some of the input's columns stand among those that it streams.
    fn places(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().map(|column| self.columns.partition_point(|own| own < column)).collect()
    }

    /// The order by box if there are boxes, then by `sort_keys`, and then by position.
    fn ordering(&self, sort_keys: &[usize]) -> Result<LexOrdering> {
        let box_column = self.columns.len();
        let position_column = box_column + 1;
        let mut columns = Vec::new();
        if self.boxes.is_some() {
            columns.push(box_column);
        }
        columns.extend(self.places(sort_keys));
        columns.push(position_column);
        let ascending = |index: usize| {
            let column = Column::new(self.schema.field(index).name(), index);
            PhysicalSortExpr::new(Arc::new(column), SortOptions::default())
        };
        LexOrdering::new(columns.into_iter().map(ascending))
            .ok_or_else(|| internal_datafusion_err!("no sort key"))
    }
}

/// Gives the sort its share of the job's memory, and any amount of the disk.
fn sort_task_context(context: &FileContext, batch_rows: usize) -> Result<TaskContext> {
    let memory = context.memory.sort_bytes();
    let config = SessionConfig::new()
        .with_batch_size(batch_rows)
        .with_sort_spill_reservation_bytes(memory / 4);
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(GreedyMemoryPool::new(memory)))
        .with_max_temp_directory_size(u64::MAX);
    Ok(TaskContext::default().with_session_config(config).with_runtime(runtime.build_arc()?))
}

/// Returns some columns of all rows, in the layout's order.
pub(super) fn sorted_batches(
    context: &FileContext,
    layout: &FileLayout,
    columns: &[usize],
) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<>> {
    let rows = NumberedRows::new(context, layout, columns);
    let wanted = rows.places(columns);
    let task_context = Arc::new(sort_task_context(context, rows.batch_rows)?);
    let ordering = rows.ordering(&layout.sort_keys)?;
    let schema = Arc::clone(&rows.schema);
    let scan = StreamingTableExec::try_new(schema, vec![Arc::new(rows)], None, [], false, None)?;

    let handle = context.job.runtime.clone();
    // Starting the plan spawns the reader's task, so it has to happen within the runtime.
    let mut stream = handle
        .block_on(async { SortExec::new(ordering, Arc::new(scan)).execute(0, task_context) })?;
    Ok(std::iter::from_fn(move || {
        let batch = handle.block_on(stream.next())?;
        Some(batch.and_then(|batch| Ok(batch.project(&wanted)?)).map_err(|error| {
            error.context(
                "the rows could not be sorted: raise --memory-limit, or make room in TMPDIR",
            )
        }))
    }))
}

/// The next batches as one, which has at least `bytes` bytes unless it is the last.
fn join_batches(
    batches: &mut impl Iterator<Item = Result<RecordBatch>>,
    bytes: usize,
) -> Result<Option<RecordBatch>> {
    let mut parts = Vec::new();
    let mut taken = 0;
    while taken < bytes
        && let Some(batch) = batches.next().transpose()?
    {
        taken += batch.get_array_memory_size();
        parts.push(batch);
    }
    Ok(parts.first().map(|first| concat_batches(first.schema_ref(), &parts)).transpose()?)
}

impl PartitionStream for NumberedRows {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(Arc::clone(&self.schema), 1);
        let sender = stream.tx();
        let schema = Arc::clone(&self.schema);
        let boxes = self.boxes.clone();
        let columns = self.columns.clone();
        let mut batches = self.input.read_all(columns.clone(), self.batch_rows);
        let batch_bytes = self.batch_bytes;
        stream.spawn_blocking(move || {
            let mut start = 0;
            while let Some(batch) = join_batches(&mut batches, batch_bytes)? {
                let rows = batch.num_rows();
                let box_of_row = match &boxes {
                    Some(boxes) => boxes.box_of_rows(&batch, &columns)?,
                    None => vec![0; rows],
                };
                let positions = UInt64Array::from_iter_values(start..start + rows as u64);
                start += rows as u64;
                let added: [ArrayRef; 2] =
                    [Arc::new(UInt32Array::from(box_of_row)), Arc::new(positions)];
                let batch =
                    RecordBatch::try_new(Arc::clone(&schema), [batch.columns(), &added].concat())?;
                if sender.blocking_send(Ok(batch)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}

impl fmt::Debug for NumberedRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NumberedRows").finish_non_exhaustive()
    }
}
