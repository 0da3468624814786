//! Reading the indexed columns of a table, or of one of its files.
//!
//! Rows are read to build an index, and also to check that a saved one has the same rows. Both run
//! on a blocking thread, while the scan that feeds them runs on the async runtime.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, StatisticsArgs, StatisticsContext,
};
use futures::TryStreamExt;
use tokio::runtime::Handle;

use super::files::has_adapter;
use super::saved::RowSource;
use super::source_version::SourceVersion;
use crate::lookup::{Definition, GatheredRows, IndexBuilder};
use crate::runtime::{CancelToken, Listener};

/// How many batches may be decoded ahead of the one that the builder is taking.
const READ_AHEAD: usize = 8;

/// A planned scan of the columns that an index reads. It can be read any number of times.
pub(crate) struct SourceScan {
    pub(super) definition: Arc<Definition>,
    /// The scan itself, which gives the columns of [`Definition::projection`].
    pub(super) plan: Arc<dyn ExecutionPlan>,
    pub(super) context: Arc<TaskContext>,
    /// The pool that the rows, and then the index, count against.
    pub(super) pool: Arc<dyn MemoryPool>,
    pub(super) listener: Listener,
}

impl SourceScan {
    /// Plans a scan of a whole table, and returns it with the version of the table.
    ///
    /// The version is taken first. If the table changes during the scan, the version no longer matches
    /// it, and so the index is found to be stale.
    pub(crate) async fn of_table(
        state: &dyn Session,
        source: &dyn TableProvider,
        definition: &Arc<Definition>,
    ) -> Result<(Self, SourceVersion)> {
        let version = SourceVersion::for_scan(state, source).await?;
        let plan = source.scan(state, Some(&definition.projection()), &[], None).await?;
        if plan.boundedness().is_unbounded() {
            return plan_err!(
                "a stream that never ends cannot be indexed: copy its rows into a table, and index that"
            );
        }
        let scan = Self {
            definition: Arc::clone(definition),
            plan,
            context: state.task_ctx(),
            pool: Arc::clone(&state.runtime_env().memory_pool),
            listener: Listener::of(state.config()),
        };
        Ok((scan, version))
    }

    /// The text that a saved index keeps to recognize the table's files, from
    /// [`SourceVersion::describe`]. It is `None` if the source is not a table of files, or if an
    /// expression adapter also decides its rows.
    pub(crate) fn describe_files(
        &self,
        version: &SourceVersion,
        source: &dyn TableProvider,
    ) -> Option<String> {
        if has_adapter(&self.plan) { None } else { version.describe(source, None) }
    }
}

impl RowSource for SourceScan {
    fn definition(&self) -> &Definition {
        &self.definition
    }

    fn pool(&self) -> &Arc<dyn MemoryPool> {
        &self.pool
    }

    fn listener(&self) -> &Listener {
        &self.listener
    }

    /// This blocks while it waits for the async runtime, so it must be called through
    /// [`in_background`](crate::runtime::in_background).
    fn read(&self, cancel: &CancelToken) -> Result<GatheredRows> {
        // A plan that has run once has handed out all its files, and would give no rows.
        let plan = reset_plan_states(Arc::clone(&self.plan))?;
        let mut builder = IndexBuilder::new(&self.definition, &self.pool, self.listener.clone())?;
        let statistics = StatisticsContext::new().compute(&*plan, &StatisticsArgs::new())?;
        if let Precision::Exact(rows) = statistics.num_rows {
            builder.reserve_for_rows(rows)?;
        }
        // Partitions are read in turn, so that the same table gives the same index and the same samples.
        for partition in 0..plan.output_partitioning().partition_count() {
            let mut batches = read_ahead(plan.execute(partition, Arc::clone(&self.context))?);
            while let Some(batch) = Handle::current().block_on(cancel.during(batches.try_next()))? {
                builder.push(&batch)?;
            }
        }
        builder.finish()
    }
}

/// The same batches, decoded by a task of their own while earlier ones are being used.
fn read_ahead(mut batches: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let mut receiver = RecordBatchReceiverStream::builder(batches.schema(), READ_AHEAD);
    let sender = receiver.tx();
    receiver.spawn(async move {
        while let Some(batch) = batches.try_next().await? {
            if sender.send(Ok(batch)).await.is_err() {
                break;
            }
        }
        Ok(())
    });
    receiver.build()
}
