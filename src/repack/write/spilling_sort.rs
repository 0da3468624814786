//! Putting rows in a layout's order with DataFusion's sort, which spills to disk.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, UInt64Array};
use datafusion::arrow::compute::SortOptions;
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

use crate::repack::context::Job;
use crate::repack::plan::{Boxes, Layout};
use crate::repack::read::Input;

/// The input's columns, then each row's box, and then its position, which keeps ties in order.
struct Numbered {
    input: Arc<Input>,
    boxes: Option<Arc<Boxes>>,
    schema: SchemaRef,
    batch_rows: usize,
}

/// All rows in the layout's order. They have two more columns than the input, at the end.
pub(crate) fn sorted(
    job: &Job,
    layout: &Layout,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<>> {
    let (input, columns) = (Arc::clone(&job.input), job.input.arrow.fields().len());
    let more = [("box", DataType::UInt32), ("position", DataType::UInt64)]
        .map(|(name, kind)| Arc::new(Field::new(name, kind, false)));
    let schema =
        Arc::new(Schema::new(input.arrow.fields().iter().cloned().chain(more).collect::<Vec<_>>()));
    let key = |at: usize| {
        PhysicalSortExpr::new(
            Arc::new(Column::new(schema.field(at).name(), at)),
            SortOptions::default(),
        )
    };
    let keys = layout
        .boxes
        .iter()
        .map(|_| columns)
        .chain(layout.keys.iter().copied())
        .chain([columns + 1]);
    let ordering =
        LexOrdering::new(keys.map(key)).ok_or_else(|| internal_datafusion_err!("no sort key"))?;

    let rows = Numbered {
        input,
        boxes: layout.boxes.clone(),
        schema: Arc::clone(&schema),
        batch_rows: job.batch_rows,
    };
    let rows = StreamingTableExec::try_new(schema, vec![Arc::new(rows)], None, [], false, None)?;
    let memory = job.memory / 2;
    let config = SessionConfig::new()
        .with_batch_size(job.batch_rows)
        .with_sort_spill_reservation_bytes(memory / 4);
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(GreedyMemoryPool::new(memory)))
        .with_max_temp_directory_size(u64::MAX);
    let context =
        TaskContext::default().with_session_config(config).with_runtime(runtime.build_arc()?);

    let handle = job.runtime.clone();
    let mut stream = handle.block_on(async {
        SortExec::new(ordering, Arc::new(rows)).execute(0, Arc::new(context))
    })?;
    Ok(std::iter::from_fn(move || {
        let batch = handle.block_on(stream.next())?;
        Some(batch.map_err(|error| {
            error.context(
                "the rows could not be sorted: raise --memory-limit, or make room in TMPDIR",
            )
        }))
    }))
}

impl PartitionStream for Numbered {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(Arc::clone(&self.schema), 1);
        let (sender, schema, boxes) = (stream.tx(), Arc::clone(&self.schema), self.boxes.clone());
        let (columns, mut start) = (self.input.columns(), 0);
        let batches = self.input.read_all(columns.clone(), self.batch_rows);
        stream.spawn_blocking(move || {
            for batch in batches {
                let batch = batch?;
                let rows = batch.num_rows();
                let boxes =
                    boxes.as_ref().map_or(Ok(vec![0; rows]), |boxes| boxes.of(&batch, &columns))?;
                let positions = UInt64Array::from_iter_values(start..start + rows as u64);
                start += rows as u64;
                let more: [ArrayRef; 2] = [Arc::new(UInt32Array::from(boxes)), Arc::new(positions)];
                let batch =
                    RecordBatch::try_new(Arc::clone(&schema), [batch.columns(), &more].concat())?;
                if sender.blocking_send(Ok(batch)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}

impl fmt::Debug for Numbered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Numbered").finish_non_exhaustive()
    }
}
