//! Building an index from Arrow batches.
//!
//! A build has two halves. An [`IndexBuilder`] turns each batch into keys, color numbers and weights,
//! and keeps no batch. The [`GatheredRows`] that it ends with are then sorted into ranks and handed
//! to a structure. Between the halves a caller can take the rows' digest, and skip the second half if
//! a saved index has the same one.
//!
//! Every step blocks its thread, and brings the build's memory reservation up to date. The
//! structure itself is limited to the memory that is free when it is begun, and is reserved once it
//! is built.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, resources_datafusion_err};
use datafusion::execution::memory_pool::{MemoryPool, human_readable_size};

use super::definition::Definition;
use super::indexed_columns::{IndexedColumns, check_row_count};
use super::memory::IndexMemory;
use super::spec::IndexSpec;
use super::value_index::ValueIndex;
use crate::columns::{Palette, digest};
use crate::index::{BuildError, BuildSettings, Method, RankIndex, TARGET_BYTES_PER_ROW};
use crate::runtime::{CancelToken, Listener, Stage};

/// The memory that a build of this many rows works in: the rows as ranks, colors and weights, and as
/// much again while they are rearranged.
pub(crate) fn working_bytes(definition: &Definition, rows: usize) -> usize {
    let rank_bytes = size_of::<u32>() * definition.coordinates.len();
    let color_bytes = size_of::<u32>();
    let weight_bytes = if definition.weight.is_some() { size_of::<f64>() } else { 0 };
    2 * rows * (rank_bytes + color_bytes + weight_bytes)
}

/// The first half of a build, which takes the rows one batch at a time.
pub(crate) struct IndexBuilder {
    definition: Arc<Definition>,
    columns: IndexedColumns,
    palette: Palette,
    memory: IndexMemory,
    listener: Listener,
}

impl IndexBuilder {
    /// Starts a build that counts against `pool`, and reports its progress to `listener`.
    pub(crate) fn new(
        definition: &Arc<Definition>,
        pool: &Arc<dyn MemoryPool>,
        listener: Listener,
    ) -> Result<Self> {
        Ok(Self {
            definition: Arc::clone(definition),
            columns: IndexedColumns::new(definition)?,
            palette: Palette::new(&definition.color_type)?,
            memory: IndexMemory::new(definition.name(), pool),
            listener,
        })
    }

    /// Reserves the memory to gather and sort this many rows, before any of them is read. It fails
    /// if that does not fit, or if an index cannot hold so many.
    pub(crate) fn reserve_for_rows(&mut self, rows: usize) -> Result<()> {
        check_row_count(rows)?;
        let key_bytes = size_of::<i64>() * self.definition.coordinates.len();
        let gathered_bytes = rows * (key_bytes + size_of::<u32>());
        self.memory.resize(working_bytes(&self.definition, rows) + gathered_bytes)?;
        self.columns.reserve(rows);
        Ok(())
    }

    /// Takes rows that have the columns of [`Definition::projection`].
    pub(crate) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        self.columns.push(batch, &mut self.palette)?;
        let rows = self.columns.len();
        let gathered_bytes = self.columns.bytes() + self.palette.bytes();
        self.memory.resize(working_bytes(&self.definition, rows) / 2 + gathered_bytes)?;
        self.listener.report(self.definition.name(), Stage::Reading, rows, None);
        Ok(())
    }

    /// Ends the first half, once every row has been pushed.
    pub(crate) fn finish(self) -> Result<GatheredRows> {
        let Self { definition, columns, mut palette, memory, listener } = self;
        Ok(GatheredRows { definition, columns, colors: palette.take_values()?, memory, listener })
    }
}

/// All the rows of an index, not yet sorted.
pub(crate) struct GatheredRows {
    definition: Arc<Definition>,
    columns: IndexedColumns,
    /// The value of each color number in `columns`.
    colors: ArrayRef,
    memory: IndexMemory,
    listener: Listener,
}

impl GatheredRows {
    /// A number that stands for these rows, whatever order they came in.
    pub(crate) fn digest(&self) -> Result<u64> {
        Ok(self.digest_with_colors(&digest::of_colors(&self.colors)?))
    }

    /// The digest that these rows would have if each of their [colors](Self::colors) had the given digest.
    pub(crate) fn digest_with_colors(&self, color_digests: &[u64]) -> u64 {
        self.columns.digest(color_digests)
    }

    pub(crate) fn count(&self) -> usize {
        self.columns.len()
    }

    /// The distinct colors.
    pub(crate) fn colors(&self) -> &ArrayRef {
        &self.colors
    }

    /// The second half of a build, which sorts the rows and builds the structure on all cores.
    pub(crate) fn build(self, cancel: &CancelToken) -> Result<ValueIndex> {
        let Self { definition, columns, colors, memory, listener } = self;
        let spec = &definition.spec;
        let rows = columns.len();
        let coordinates = definition.coordinates.len();
        let report = |stage, done| listener.report(definition.name(), stage, done, Some(rows));

        let working_bytes = working_bytes(&definition, rows);
        memory.resize(working_bytes + columns.bytes() + colors.get_buffer_memory_size())?;
        let (axes, points) = columns.rank(|sorted| {
            cancel.check();
            report(Stage::Sorting, rows * sorted / coordinates);
        })?;

        // The values of the coordinates and colors are part of the index, whatever its structure.
        let value_bytes = axes.bytes() + colors.get_buffer_memory_size();
        memory.resize(working_bytes + value_bytes)?;
        let limit = (value_bytes + memory.free_bytes()).min(definition.max_bytes());
        let target_bytes = rows * TARGET_BYTES_PER_ROW[coordinates - 1];
        let rows_done = AtomicUsize::new(0);
        let defaults = BuildSettings::new(spec.method, &definition.orders);
        let settings = BuildSettings {
            t: spec.t,
            epsilon: spec.epsilon.unwrap_or(defaults.epsilon),
            approximate: spec.approximate,
            target_bytes: target_bytes.saturating_sub(value_bytes),
            max_bytes: limit.saturating_sub(value_bytes),
            progress: &|more| {
                cancel.check();
                report(Stage::Building, rows_done.fetch_add(more, Ordering::Relaxed) + more);
            },
            ..defaults
        };
        report(Stage::Building, 0);
        let (ranks, old_color_numbers) = RankIndex::build(points, &settings)
            .map_err(|error| explain(&error, spec, value_bytes, limit))?;
        memory.resize(value_bytes + ranks.bytes())?;
        report(Stage::Done, rows);

        // The structure has numbered the colors anew, so their values are put in its order.
        let colors = take(&colors, &UInt32Array::from(old_color_numbers), None)?;
        Ok(ValueIndex::new(axes, ranks, colors, memory.into_held()))
    }
}

/// Tells the user why a structure was not built, and what to change. `limit` is the most that the
/// whole index could take, and `value_bytes` is what it takes beside its structure.
fn explain(
    error: &BuildError,
    spec: &IndexSpec,
    value_bytes: usize,
    limit: usize,
) -> DataFusionError {
    match *error {
        BuildError::TooLarge { bytes, t } => {
            let bytes = bytes.saturating_add(value_bytes);
            let limit_name =
                if spec.max_bytes == Some(limit) { "max_bytes" } else { "the memory limit" };
            let other_remedy = match (spec.method, t) {
                (Method::Blocks, Some(t)) => format!("use t = {t} or more, or "),
                (_, Some(t)) => format!("use t = {t} or less, or "),
                (Method::Staircase, _) => "raise epsilon, or ".to_owned(),
                _ => String::new(),
            };
            resources_datafusion_err!(
                "index \"{}\" needs at least {} ({bytes} bytes) with method '{}', but {limit_name} allows {}: {other_remedy}raise {limit_name}",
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
