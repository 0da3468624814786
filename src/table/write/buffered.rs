//! The rows of an `INSERT` on their way to a source outside memory.
//!
//! Such a source cannot take a write back. So all the rows are gathered and checked before it gets the
//! first, and a query that fails halfway changes nothing. Rows that do not fit in memory wait in a
//! temporary file.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, SpillManager};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::Mutex;

use crate::runtime::memory;

/// Rows go to a temporary file once they take more than the memory limit divided by this. The source's
/// own writer needs the rest.
const MEMORY_SHARE: usize = 16;

pub(super) type BatchStream<'a> = BoxStream<'a, Result<RecordBatch>>;

/// Rows that can be read any number of times: those on disk, and then those in memory.
pub(super) struct BufferedRows {
    spills: SpillManager,
    on_disk: Option<Arc<dyn SpillFile>>,
    in_memory: Vec<RecordBatch>,
    _reservation: MemoryReservation,
}

impl BufferedRows {
    /// Reads all of `rows`, and keeps them.
    pub(super) async fn gather(
        runtime: &Arc<RuntimeEnv>,
        schema: SchemaRef,
        mut rows: BatchStream<'_>,
    ) -> Result<Self> {
        let reservation = MemoryConsumer::new("EntropyWrite").register(&runtime.memory_pool);
        let most_bytes = memory::limit(&*runtime.memory_pool) / MEMORY_SHARE;
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        let spills = SpillManager::new(Arc::clone(runtime), metrics, schema);
        let mut in_memory = Vec::new();
        let mut spill = None;
        while let Some(batch) = rows.try_next().await? {
            let is_reserved = reservation.try_grow(batch.get_array_memory_size()).is_ok();
            in_memory.push(batch);
            let may_spill = runtime.disk_manager.tmp_files_enabled();
            if !is_reserved || (may_spill && reservation.size() > most_bytes) {
                let spill = match &mut spill {
                    Some(spill) => spill,
                    none => none.insert(spills.create_in_progress_file("INSERT")?),
                };
                for batch in in_memory.drain(..) {
                    spill.append_batch(&batch)?;
                }
                reservation.free();
            }
        }
        let on_disk = spill.map(|mut spill| spill.finish()).transpose()?.flatten();
        Ok(Self { spills, on_disk, in_memory, _reservation: reservation })
    }

    pub(super) fn read(&self) -> Result<BatchStream<'static>> {
        let in_memory = stream::iter(self.in_memory.clone()).map(Ok);
        Ok(match self.on_disk.clone() {
            Some(file) => self.spills.read_spill_as_stream(file, None)?.chain(in_memory).boxed(),
            None => in_memory.boxed(),
        })
    }

    /// Divides the rows into portions, and returns a plan that gives each. The plans read one shared
    /// stream, so each must run once, and in order.
    ///
    /// The rows of a portion cost at most `budget` together, unless a single row costs more. `cost`
    /// gives the cost of a batch, which is taken to be spread evenly over its rows.
    pub(super) async fn portions(
        &self,
        cost: impl Fn(&RecordBatch) -> usize + Clone + Send + 'static,
        budget: usize,
    ) -> Result<Vec<Arc<dyn ExecutionPlan>>> {
        // A first pass finds how many slices each portion has.
        let mut lengths = Vec::new();
        let mut length = 0;
        let mut spent = 0;
        let mut measured = self.slices(cost.clone(), budget)?;
        while let Some((_, cost)) = measured.try_next().await? {
            if length > 0 && spent + cost > budget {
                lengths.push(std::mem::take(&mut length));
                spent = 0;
            }
            length += 1;
            spent += cost;
        }
        lengths.push(length);

        let slices = self.slices(cost, budget)?.map_ok(|(slice, _)| slice);
        let rows = Arc::new(Mutex::new(slices.boxed()));
        let schema = self.spills.schema();
        let plan = |batches| -> Result<Arc<dyn ExecutionPlan>> {
            let portion = Portion { schema: Arc::clone(schema), rows: Arc::clone(&rows), batches };
            let parts: Vec<Arc<dyn PartitionStream>> = vec![Arc::new(portion)];
            Ok(Arc::new(StreamingTableExec::try_new(
                Arc::clone(schema),
                parts,
                None,
                [],
                false,
                None,
            )?))
        };
        lengths.into_iter().map(plan).collect()
    }

    /// Reads the rows with each batch [`split`] to fit `budget`. Each slice comes with its cost.
    fn slices(
        &self,
        cost: impl Fn(&RecordBatch) -> usize + Send + 'static,
        budget: usize,
    ) -> Result<BoxStream<'static, Result<(RecordBatch, usize)>>> {
        let slices_of =
            move |batch: RecordBatch| stream::iter(split(&batch, cost(&batch), budget)).map(Ok);
        Ok(self.read()?.map_ok(slices_of).try_flatten().boxed())
    }
}

/// Cuts a batch that costs `cost` into slices that each cost at most `budget`, or have only one row.
/// Each slice comes with its cost.
fn split(batch: &RecordBatch, cost: usize, budget: usize) -> Vec<(RecordBatch, usize)> {
    let rows = batch.num_rows();
    let row_cost = cost.div_ceil(rows.max(1)).max(1);
    let most_rows = (budget / row_cost).max(1);
    let piece = |start: usize| {
        let length = most_rows.min(rows - start);
        (batch.slice(start, length), length * row_cost)
    };
    (0..rows).step_by(most_rows).map(piece).collect()
}

/// The next few batches of a stream that all the portions share.
struct Portion {
    schema: SchemaRef,
    rows: Arc<Mutex<BatchStream<'static>>>,
    batches: usize,
}

impl fmt::Debug for Portion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Portion({} batches)", self.batches)
    }
}

impl PartitionStream for Portion {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let rest = stream::unfold(Arc::clone(&self.rows), |rows| async move {
            let batch = rows.lock().await.next().await?;
            Some((batch, rows))
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), rest.take(self.batches)))
    }
}
