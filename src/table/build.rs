//! Building an index: read its columns, rank them, and hand the ranks to a structure.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, StructArray};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, plan_err, resources_datafusion_err, resources_err,
};
use datafusion::datasource::provider_as_source;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation, human_readable_size,
};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::{ExecutionPlanProperties, execute_stream};
use futures::TryStreamExt;

use super::coordinate::{CoordinateBuilder, coordinate_builder};
use super::{Built, Definition, Observer, Palette, Progress, Stage, read_weights};
use crate::index::{
    NO_COLOR, Points, RankIndex, Refusal, Settings, TARGET_BYTES_PER_ROW, gather, heap_bytes,
    invert,
};

/// Ranks are 32 bits, and so is the one after the last.
const MAX_ROWS: usize = u32::MAX as usize - 1;

/// Builds an index over what a scan of `source` now returns.
pub(super) async fn build(
    state: &dyn Session,
    source: &Arc<dyn TableProvider>,
    definition: &Arc<Definition>,
) -> Result<Built> {
    let mut projection =
        [&definition.coordinates, &definition.color, definition.weight.as_slice()].concat();
    projection.sort_unstable();
    projection.dedup();
    let scan = LogicalPlanBuilder::scan(
        "source",
        provider_as_source(Arc::clone(source)),
        Some(projection.clone()),
    )?;
    let scan = state.create_physical_plan(&scan.build()?).await?;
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
    let mut columns = Columns::new(definition, &source.schema())?;
    let mut batches = execute_stream(scan, state.task_ctx())?;
    while let Some(batch) = batches.try_next().await? {
        columns.push(definition, &batch, &projection)?;
        build.reserve(columns.bytes())?;
        build.report(Stage::Reading, columns.colors.len(), None);
    }
    let joined = SpawnedTask::spawn_blocking(move || build.finish(columns)).join_unwind().await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// The color column of an index: its one column, or a struct of several.
pub(super) fn color_column(
    definition: &Definition,
    column: impl Fn(usize) -> ArrayRef,
) -> ArrayRef {
    match definition.color[..] {
        [only] => column(only),
        ref joint => {
            let columns: Vec<_> = joint.iter().map(|&at| column(at)).collect();
            let fields: Fields = columns
                .iter()
                .zip(joint)
                .map(|(values, at)| Field::new(at.to_string(), values.data_type().clone(), true))
                .collect();
            Arc::new(StructArray::new(fields, columns, None))
        }
    }
}

/// The indexed columns, as keys and numbers. No batch is kept.
struct Columns {
    coordinates: Vec<Box<dyn CoordinateBuilder>>,
    palette: Palette,
    colors: Vec<u32>,
    weights: Option<Vec<f64>>,
}

impl Columns {
    fn new(definition: &Definition, schema: &Schema) -> Result<Self> {
        let data_type = |column: usize| -> &DataType { schema.field(column).data_type() };
        let no_colors = color_column(definition, |column| {
            datafusion::arrow::array::new_empty_array(data_type(column))
        });
        Ok(Self {
            coordinates: definition
                .coordinates
                .iter()
                .map(|&column| coordinate_builder(data_type(column)))
                .collect::<Result<_>>()?,
            palette: Palette::new(no_colors.data_type())?,
            colors: Vec::new(),
            weights: definition.weight.map(|_| Vec::new()),
        })
    }

    /// `batch` holds the table's columns at `projection`, which is sorted.
    fn push(
        &mut self,
        definition: &Definition,
        batch: &RecordBatch,
        projection: &[usize],
    ) -> Result<()> {
        if self.colors.len() + batch.num_rows() > MAX_ROWS {
            return resources_err!("an index holds at most {MAX_ROWS} rows: split the table");
        }
        let column = |column: usize| {
            Arc::clone(batch.column(projection.partition_point(|&read| read < column)))
        };
        for (coordinate, &at) in self.coordinates.iter_mut().zip(&definition.coordinates) {
            coordinate.push(&column(at))?;
        }
        let colors = color_column(definition, column);
        let (first, nulls) = (self.colors.len(), colors.logical_nulls());
        self.colors.extend(self.palette.number(&colors)?.0.iter().map(|&number| number as u32));
        if let Some(nulls) = &nulls {
            (!nulls.inner()).set_indices().for_each(|row| self.colors[first + row] = NO_COLOR);
        }
        if let (Some(weights), Some(at), Some(name)) =
            (&mut self.weights, definition.weight, &definition.spec.weight)
        {
            weights.extend(
                read_weights(name, &column(at), nulls.as_ref())?
                    .iter()
                    .map(Option::unwrap_or_default),
            );
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        let coordinates: usize = self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum();
        coordinates
            + self.palette.bytes()
            + heap_bytes(&self.colors)
            + self.weights.as_ref().map_or(0, heap_bytes)
    }
}

struct Build {
    definition: Arc<Definition>,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
    observer: Option<Arc<Observer>>,
}

impl Build {
    fn finish(mut self, columns: Columns) -> Result<Built> {
        let Columns { coordinates, colors, weights, palette } = columns;
        drop(palette);
        let (rows, axes) = (colors.len(), coordinates.len());
        // The rows as ranks, colors and weights, and as much again while they are rearranged.
        let working = 2 * rows * (4 * axes + 4 + if weights.is_some() { 8 } else { 0 });
        self.reserve(
            working + coordinates.iter().map(|coordinate| coordinate.bytes()).sum::<usize>(),
        )?;

        let mut points = Points { ranks: Vec::new(), colors, weights, universe: rows };
        let (mut sorted, mut first_order) = (Vec::new(), Vec::new());
        for (axis, coordinate) in coordinates.into_iter().enumerate() {
            self.report(Stage::Sorting, rows * axis / axes, Some(rows));
            let (coordinate, order) = coordinate.sort();
            sorted.push(coordinate);
            if axis == 0 {
                points.ranks.push((0..rows as u32).collect());
                points.colors = gather(&points.colors, &order);
                points.weights = points.weights.map(|weights| gather(&weights, &order));
                first_order = order;
            } else {
                points.ranks.push(gather(&invert(&order), &first_order));
            }
        }
        drop(first_order);

        let keys: usize = sorted.iter().map(|coordinate| coordinate.bytes()).sum();
        self.reserve(working + keys)?;
        let limit =
            (keys + self.free_bytes()).min(self.definition.spec.max_bytes.unwrap_or(usize::MAX));
        let done = AtomicUsize::new(0);
        let settings = Settings {
            method: self.definition.spec.method,
            orders: &self.definition.orders,
            t: self.definition.spec.t,
            target_bytes: (rows * TARGET_BYTES_PER_ROW[axes - 1]).saturating_sub(keys),
            max_bytes: limit.saturating_sub(keys),
            progress: &|step| {
                self.report(
                    Stage::Building,
                    done.fetch_add(step, Ordering::Relaxed) + step,
                    Some(rows),
                )
            },
        };
        self.report(Stage::Building, 0, Some(rows));
        let ranks = RankIndex::build(points, &settings)
            .map_err(|refusal| self.explain(&refusal, keys, limit))?;
        self.reserve(keys + ranks.bytes())?;
        self.report(Stage::Done, rows, Some(rows));
        Ok(Built { coordinates: sorted, ranks, rows: rows as u32, reservation: self.reservation })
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
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        let total = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
        // An unknown system reports 0.
        usize::try_from(system.total_memory().min(total))
            .ok()
            .filter(|&bytes| bytes > 0)
            .unwrap_or(usize::MAX / 2)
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
                let or_t = t.map(|t| format!("use t = {t} or more, or ")).unwrap_or_default();
                resources_datafusion_err!(
                    "index \"{}\" needs {} ({bytes} bytes) with method '{}', but {source} allows {}: {or_t}raise {source}",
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
