//! Building an index: read its columns, rank them, and hand the ranks to a structure.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, plan_err, resources_datafusion_err,
};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation, human_readable_size,
};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::columns::{Columns, palette_for};
use super::index::Base;
use super::{Built, Definition, Observer, Palette, Progress, Stage};
use crate::index::{Method, RankIndex, Refusal, Settings, TARGET_BYTES_PER_ROW};

/// How many batches may be decoded ahead of the one that is being numbered.
const READ_AHEAD: usize = 8;

/// Builds an index over what a scan of `source` now returns.
pub(super) async fn build(
    state: &dyn Session,
    source: &Arc<dyn TableProvider>,
    definition: &Arc<Definition>,
) -> Result<Built> {
    let scan = source.scan(state, Some(&definition.projection()), &[], None).await?;
    if scan.boundedness().is_unbounded() {
        return plan_err!(
            "a stream that never ends cannot be indexed: copy its rows into a table, and index that"
        );
    }
    let pool = Arc::clone(&state.runtime_env().memory_pool);
    let mut build = Build {
        reservation: MemoryConsumer::new(format!("EntropyIndex[{}]", definition.name()))
            .register(&pool),
        pool,
        definition: Arc::clone(definition),
        observer: state.config().get_extension(),
    };
    let (mut columns, mut palette) =
        (Columns::new(definition, &source.schema())?, palette_for(definition, &source.schema())?);
    // One partition after another, so that the same table gives the same index and the same samples.
    for partition in 0..scan.output_partitioning().partition_count() {
        let mut reader = RecordBatchReceiverStream::builder(scan.schema(), READ_AHEAD);
        let (mut batches, sender) = (scan.execute(partition, state.task_ctx())?, reader.tx());
        reader.spawn(async move {
            while let Some(batch) = batches.try_next().await?
                && sender.send(Ok(batch)).await.is_ok()
            {}
            Ok(())
        });
        let mut batches = reader.build();
        while let Some(batch) = batches.try_next().await? {
            columns.push(&batch, &mut palette)?;
            build.reserve(columns.bytes() + palette.bytes())?;
            build.report(Stage::Reading, columns.len(), None);
        }
    }
    let joined =
        SpawnedTask::spawn_blocking(move || build.finish(columns, palette)).join_unwind().await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

struct Build {
    definition: Arc<Definition>,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
    observer: Option<Arc<Observer>>,
}

impl Build {
    fn finish(mut self, columns: Columns, mut palette: Palette) -> Result<Built> {
        let definition = Arc::clone(&self.definition);
        let (spec, rows, axes) = (&definition.spec, columns.len(), definition.coordinates.len());
        let values = palette.take_values()?;
        // The rows as ranks, colors and weights, and as much again while they are rearranged.
        let working = 2 * rows * (4 * axes + 4 + if spec.weight.is_some() { 8 } else { 0 });
        self.reserve(working + columns.bytes() + values.get_buffer_memory_size())?;
        let (sorted, points) =
            columns.rank(|axis| self.report(Stage::Sorting, rows * axis / axes, Some(rows)));

        let keys = sorted.bytes() + values.get_buffer_memory_size();
        self.reserve(working + keys)?;
        let limit = (keys + self.free_bytes()).min(spec.max_bytes.unwrap_or(usize::MAX));
        let (done, defaults) =
            (AtomicUsize::new(0), Settings::new(spec.method, &definition.orders));
        let settings = Settings {
            t: spec.t,
            epsilon: spec.epsilon.unwrap_or(defaults.epsilon),
            approximate: spec.approximate,
            target_bytes: (rows * TARGET_BYTES_PER_ROW[axes - 1]).saturating_sub(keys),
            max_bytes: limit.saturating_sub(keys),
            progress: &|step| {
                self.report(
                    Stage::Building,
                    done.fetch_add(step, Ordering::Relaxed) + step,
                    Some(rows),
                )
            },
            ..defaults
        };
        self.report(Stage::Building, 0, Some(rows));
        let (ranks, given) = RankIndex::build(points, &settings)
            .map_err(|refusal| self.explain(&refusal, keys, limit))?;
        self.reserve(keys + ranks.bytes())?;
        self.report(Stage::Done, rows, Some(rows));
        let colors = take(&values, &UInt32Array::from(given), None)?;
        let base = Base {
            axes: sorted,
            ranks,
            colors,
            numbers: Mutex::default(),
            reservation: self.reservation,
        };
        Ok(Built { base: Arc::new(base), pending: Vec::new() })
    }

    fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.reservation.try_resize(bytes).map_err(|error| {
            error.context(format!("index \"{}\" does not fit in the memory limit: raise the limit, or index fewer rows", self.definition.name()))
        })
    }

    /// What the memory pool has left, or the machine if the pool has no limit.
    fn free_bytes(&self) -> usize {
        if let MemoryLimit::Finite(limit) = self.pool.memory_limit() {
            return limit.saturating_sub(self.pool.reserved());
        }
        super::machine_bytes()
    }

    fn report(&self, stage: Stage, rows: usize, total_rows: Option<usize>) {
        if let Some(observer) = &self.observer {
            observer.0(Progress { index: self.definition.name(), stage, rows, total_rows });
        }
    }

    fn explain(&self, refusal: &Refusal, keys: usize, limit: usize) -> DataFusionError {
        let spec = &self.definition.spec;
        match *refusal {
            Refusal::TooLarge { bytes, t } => {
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
            Refusal::WeightRange => exec_datafusion_err!(
                "the weights in \"{}\" add up to more than 1e308 and some are below 1e-297, which is too wide a range to index: round the smallest to 0",
                spec.weight.as_deref().unwrap_or_default()
            ),
        }
    }
}
