//! Building an index: read its columns, rank them, and hand the ranks to a structure.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, plan_err, resources_datafusion_err,
};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryPool, MemoryReservation, human_readable_size,
};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, StatisticsArgs, StatisticsContext,
};
use futures::TryStreamExt;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::definition::Definition;
use super::index::{IndexState, TableIndex, ValueIndex};
use super::rows::{Columns, check_rows};
use crate::columns::Palette;
use crate::index::{BuildError, BuildSettings, Method, RankIndex, TARGET_BYTES_PER_ROW};
use crate::runtime::{CancelToken, Listener, Stage, in_background, memory};
use crate::storage::{Shards, SourceVersion, has_adapter, saved};

/// How many batches may be decoded ahead of the one that is being numbered.
const READ_AHEAD: usize = 8;

/// Why an index is built, which decides what becomes of its saved file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BuildReason {
    /// It is loaded, or else saved. A failure to save it is an error.
    Create,
    /// The same, but a failure to save it is a notice.
    Refresh,
    /// Its own table's writes are taken in. The file is left for the next session to replace.
    Merge,
}

/// An index over what a scan of `source` now returns. `before` are the shards that it had.
pub(crate) async fn build(
    state: &dyn Session,
    source: &Arc<dyn TableProvider>,
    definition: &Arc<Definition>,
    reason: BuildReason,
    before: Option<&Shards>,
) -> Result<TableIndex> {
    let index =
        |contents, version| TableIndex { definition: Arc::clone(definition), contents, version };
    if let (Some(folder), Some(table)) = (&definition.spec.shards, source.downcast_ref()) {
        let version = SourceVersion::for_scan(state, &**source).await?;
        let shards = Shards::open(state, table, definition, folder, &version, before).await?;
        return Ok(index(IndexState::Sharded(Arc::new(shards)), version));
    }
    let (mut build, version) = Build::of_table(state, source, definition).await?;
    let path = definition.spec.path.clone().filter(|_| reason != BuildReason::Merge);
    let files = path.as_ref().and_then(|_| build.describe_files(&version, &**source));
    let base = in_background(move |cancel| {
        if let Some(path) = path {
            return Ok(saved::open(build, &path, files, reason == BuildReason::Create, cancel)?.0);
        }
        let rows = build.read(cancel)?;
        build.finish(rows, cancel)
    });
    Ok(index(IndexState::from(base.await?), version))
}

/// The rows as ranks, colors and weights, and as much again while they are rearranged.
pub(crate) fn working_bytes(definition: &Definition, rows: usize) -> usize {
    let weight = if definition.weight.is_some() { 8 } else { 0 };
    2 * rows * (4 * definition.coordinates.len() + 4 + weight)
}

/// A build, whose steps block, and so are for [`in_background`].
pub(crate) struct Build {
    pub(crate) definition: Arc<Definition>,
    /// Of the columns of [`Definition::projection`].
    scan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    pool: Arc<dyn MemoryPool>,
    /// The pool's limit, or the machine's.
    limit: usize,
    pub(crate) reservation: MemoryReservation,
    pub(crate) listener: Listener,
}

/// The indexed columns, as they were read.
pub(crate) struct Rows {
    columns: Columns,
    /// The value of each color number.
    colors: ArrayRef,
}

impl Rows {
    pub(crate) fn digest(&self) -> Result<u64> {
        self.columns.digest(&self.colors)
    }
}

impl Build {
    pub(crate) fn new(
        definition: &Arc<Definition>,
        scan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
        pool: &Arc<dyn MemoryPool>,
    ) -> Self {
        Self {
            definition: Arc::clone(definition),
            scan,
            pool: Arc::clone(pool),
            limit: memory::limit(&**pool),
            reservation: MemoryConsumer::new(format!("EntropyIndex[{}]", definition.name()))
                .register(pool),
            listener: Listener::of(context.session_config()),
            context,
        }
    }

    /// The stamp is taken first, so that a change during the build shows as one after it.
    pub(crate) async fn of_table(
        state: &dyn Session,
        source: &Arc<dyn TableProvider>,
        definition: &Arc<Definition>,
    ) -> Result<(Self, SourceVersion)> {
        let version = SourceVersion::for_scan(state, &**source).await?;
        let scan = source.scan(state, Some(&definition.projection()), &[], None).await?;
        if scan.boundedness().is_unbounded() {
            return plan_err!(
                "a stream that never ends cannot be indexed: copy its rows into a table, and index that"
            );
        }
        Ok((
            Self::new(definition, scan, state.task_ctx(), &state.runtime_env().memory_pool),
            version,
        ))
    }

    /// What a saved index records of the table's files, if they alone decide its rows.
    pub(crate) fn describe_files(
        &self,
        version: &SourceVersion,
        source: &dyn TableProvider,
    ) -> Option<String> {
        version.describe(source, None).filter(|_| !has_adapter(&self.scan))
    }

    fn working_bytes(&self, rows: usize) -> usize {
        working_bytes(&self.definition, rows)
    }

    pub(crate) fn read(&mut self, cancel: &CancelToken) -> Result<Rows> {
        // A scan that has run once has handed out all its files, and would give no rows.
        self.scan = reset_plan_states(Arc::clone(&self.scan))?;
        // Where the number of rows is known, a table that is too large is refused before it is read.
        if let Precision::Exact(rows) =
            StatisticsContext::new().compute(&*self.scan, &StatisticsArgs::new())?.num_rows
        {
            check_rows(rows)?;
            self.reserve(
                self.working_bytes(rows) + rows * (8 * self.definition.coordinates.len() + 4),
            )?;
        }
        let (mut columns, mut palette) =
            (Columns::new(&self.definition)?, Palette::new(&self.definition.color_type)?);
        // One partition after another, so that the same table gives the same index and the same samples.
        for partition in 0..self.scan.output_partitioning().partition_count() {
            let mut reader = RecordBatchReceiverStream::builder(self.scan.schema(), READ_AHEAD);
            let (mut batches, sender) =
                (self.scan.execute(partition, Arc::clone(&self.context))?, reader.tx());
            reader.spawn(async move {
                while let Some(batch) = batches.try_next().await?
                    && sender.send(Ok(batch)).await.is_ok()
                {}
                Ok(())
            });
            let mut batches = reader.build();
            while let Some(batch) = Handle::current().block_on(cancel.during(batches.try_next()))? {
                columns.push(&batch, &mut palette)?;
                self.reserve(
                    self.working_bytes(columns.len()) / 2 + columns.bytes() + palette.bytes(),
                )?;
                self.report(Stage::Reading, columns.len(), None);
            }
        }
        Ok(Rows { columns, colors: palette.take_values()? })
    }

    pub(crate) fn finish(
        mut self,
        Rows { columns, colors }: Rows,
        cancel: &CancelToken,
    ) -> Result<ValueIndex> {
        let definition = Arc::clone(&self.definition);
        let (spec, rows, axes) = (&definition.spec, columns.len(), definition.coordinates.len());
        let working = self.working_bytes(rows);
        self.reserve(working + columns.bytes() + colors.get_buffer_memory_size())?;
        let (sorted, points) = columns.rank(|axis| {
            cancel.check();
            self.report(Stage::Sorting, rows * axis / axes, Some(rows));
        });

        let keys = sorted.bytes() + colors.get_buffer_memory_size();
        self.reserve(working + keys)?;
        let free = self.limit.saturating_sub(self.pool.reserved());
        let limit = (keys + free).min(spec.max_bytes.unwrap_or(usize::MAX));
        let (done, defaults) =
            (AtomicUsize::new(0), BuildSettings::new(spec.method, &definition.orders));
        let settings = BuildSettings {
            t: spec.t,
            epsilon: spec.epsilon.unwrap_or(defaults.epsilon),
            approximate: spec.approximate,
            target_bytes: (rows * TARGET_BYTES_PER_ROW[axes - 1]).saturating_sub(keys),
            max_bytes: limit.saturating_sub(keys),
            progress: &|step| {
                cancel.check();
                self.report(
                    Stage::Building,
                    done.fetch_add(step, Ordering::Relaxed) + step,
                    Some(rows),
                );
            },
            ..defaults
        };
        self.report(Stage::Building, 0, Some(rows));
        let (ranks, given) = RankIndex::build(points, &settings)
            .map_err(|refusal| self.explain(&refusal, keys, limit))?;
        self.reserve(keys + ranks.bytes())?;
        self.report(Stage::Done, rows, Some(rows));
        let colors = take(&colors, &UInt32Array::from(given), None)?;
        Ok(ValueIndex {
            axes: sorted,
            ranks,
            colors,
            numbers: Mutex::default(),
            reservation: self.reservation,
        })
    }

    /// A pool with no limit takes anything, so the machine's own is checked here.
    pub(crate) fn reserve(&mut self, bytes: usize) -> Result<()> {
        let reserved =
            self.reservation.try_resize(bytes).and_then(|()| match self.pool.reserved() {
                all if all > self.limit => Err(resources_datafusion_err!(
                    "{} is needed, and the machine has {}",
                    human_readable_size(all),
                    human_readable_size(self.limit)
                )),
                _ => Ok(()),
            });
        reserved.map_err(|error| {
            error.context(format!("index \"{}\" does not fit in the memory limit: raise the limit, or index a folder of files WITH (shards = 'folder')", self.definition.name()))
        })
    }

    fn report(&self, stage: Stage, rows: usize, total_rows: Option<usize>) {
        self.listener.report(self.definition.name(), stage, rows, total_rows);
    }

    fn explain(&self, refusal: &BuildError, keys: usize, limit: usize) -> DataFusionError {
        let spec = &self.definition.spec;
        match *refusal {
            BuildError::TooLarge { bytes, t } => {
                let bytes = bytes.saturating_add(keys);
                let source =
                    if spec.max_bytes == Some(limit) { "max_bytes" } else { "the memory limit" };
                let or_t = match (spec.method, t) {
                    (Method::Blocks, Some(t)) => format!("use t = {t} or more, or "),
                    (_, Some(t)) => format!("use t = {t} or less, or "),
                    (Method::Staircase, _) => "raise epsilon, or ".to_owned(),
                    _ => String::new(),
                };
                resources_datafusion_err!(
                    "index \"{}\" needs at least {} ({bytes} bytes) with method '{}', but {source} allows {}: {or_t}raise {source}",
                    spec.name,
                    human_readable_size(bytes),
                    spec.method,
                    human_readable_size(limit)
                )
            }
            BuildError::WeightRange => exec_datafusion_err!(
                "the weights in \"{}\" add up to more than 1e308 and some are below 1e-297, which is too wide a range to index: round the smallest to 0",
                spec.weight.as_deref().unwrap_or_default()
            ),
        }
    }
}
