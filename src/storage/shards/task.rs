//! What is done to one shard: building it, or weighing its colors in a box.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BinaryArray, Float64Array, Int64Array, RecordBatch, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

use super::cache::ShardCache;
use super::shard::ShardRef;
use crate::columns::Condition;
use crate::lookup::{Definition, ValueIndex};
use crate::runtime::{CancelToken, Listener};
use crate::simd::SimdLevel;
use crate::storage::atomic;
use crate::storage::saved::{self, Header};
use crate::storage::scan::SourceScan;
use crate::stored::Writer;

/// Sums over shards must not overflow, and a shard's weights must be in the unit they came in.
const MAX_WEIGHT: f64 = 1e290;

#[derive(Clone, Debug)]
pub(super) enum Work {
    /// With a scan of each shard's file. It gives a [`Built`] for each shard.
    Build(Vec<Arc<dyn ExecutionPlan>>),
    /// It gives a row for each color in the box, and one with no color that has the counts.
    Weigh(Vec<Condition>),
}

/// A shard's place in its job, its header, and notices for the user.
pub(super) type Built = (usize, (Header, Vec<String>));

#[derive(Clone, Debug)]
pub(crate) struct ShardJob {
    pub(super) definition: Arc<Definition>,
    pub(super) shards: Vec<ShardRef>,
    pub(super) work: Work,
}

/// The rows of [`Work::Weigh`].
pub(crate) fn weights_schema(definition: &Definition) -> SchemaRef {
    let kinds =
        [definition.color_type.clone(), DataType::Float64, DataType::Int64, DataType::Int64];
    let fields = ["color", "weight", "rows", "colored_rows"].into_iter().zip(kinds);
    Arc::new(Schema::new(
        fields.map(|(name, kind)| Field::new(name, kind, true)).collect::<Vec<_>>(),
    ))
}

impl ShardJob {
    pub(super) fn schema(&self) -> SchemaRef {
        match self.work {
            Work::Build(_) => {
                Arc::new(Schema::new(vec![Field::new("built", DataType::Binary, true)]))
            }
            Work::Weigh(_) => weights_schema(&self.definition),
        }
    }

    /// The rows for one of the shards, and whether it was read from its file.
    pub(super) fn run(
        &self,
        at: usize,
        cache: &ShardCache,
        context: Arc<TaskContext>,
        cancel: &CancelToken,
    ) -> Result<(RecordBatch, bool)> {
        let (columns, is_read) = match &self.work {
            Work::Build(scans) => (self.build(at, &scans[at], cache, context, cancel)?, false),
            Work::Weigh(conditions) => {
                cache.with(&self.shards[at], &self.definition, |index, is_read| {
                    Ok((self.weigh(index, conditions)?, is_read))
                })?
            }
        };
        Ok((RecordBatch::try_new(self.schema(), columns)?, is_read))
    }

    fn weigh(&self, index: &ValueIndex, conditions: &[Condition]) -> Result<Vec<ArrayRef>> {
        if index.ranks.weight() > MAX_WEIGHT {
            return exec_err!(
                "the weights of a shard add up to more than {MAX_WEIGHT:e}: scale them down"
            );
        }
        let region = index.axes.region(&self.definition.coordinates, conditions)?;
        let (colors, weights): (Vec<_>, Vec<_>) =
            index.ranks.weights(SimdLevel::best(), &region).into_iter().unzip();
        let (rows, colored) = index.ranks.count(&vec![region].into(), 0);
        let last = |count: i64| {
            Arc::new(Int64Array::from_iter_values(
                std::iter::repeat_n(0, weights.len()).chain([count]),
            ))
        };
        let numbers: UInt32Array = colors.into_iter().map(Some).chain([None]).collect();
        let colors = if numbers.len() == 1 {
            new_null_array(index.colors.data_type(), 1)
        } else {
            take(&index.colors, &numbers, None)?
        };
        Ok(vec![
            colors,
            Arc::new(Float64Array::from_iter_values(weights.iter().copied().chain([0.0]))),
            last(rows),
            last(colored),
        ])
    }

    fn build(
        &self,
        at: usize,
        scan: &Arc<dyn ExecutionPlan>,
        cache: &ShardCache,
        context: Arc<TaskContext>,
        cancel: &CancelToken,
    ) -> Result<Vec<ArrayRef>> {
        let (ShardRef { path, files, .. }, notices) =
            (&self.shards[at], Arc::new(Mutex::new(Vec::new())));
        let (path, told) = (Path::new(path), Arc::clone(&notices));
        let header = if let Some(header) = saved::peek(path, &self.definition, files.as_deref()) {
            header
        } else {
            let folder = atomic::folder_of(path);
            std::fs::create_dir_all(folder).map_err(|error| {
                exec_datafusion_err!("cannot make the folder {}: {error}", folder.display())
            })?;
            let scan = SourceScan {
                definition: Arc::clone(&self.definition),
                plan: Arc::clone(scan),
                context,
                pool: Arc::clone(&cache.pool),
                listener: Listener::default()
                    .with_notices(move |notice| told.lock().push(notice.to_owned())),
            };
            cache.run_exclusively(|| {
                saved::open(&scan, path, files.clone(), true, cancel).map(|(_, header)| header)
            })?
        };
        let built: Built = (at, (header, notices.lock().clone()));
        Ok(vec![Arc::new(BinaryArray::from_iter_values([Writer::of(&built).outline]))])
    }
}
