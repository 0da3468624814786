//! What is done to one shard: building it, or weighing its colors in a box.
//!
//! Either may happen on another machine, so each gives its result as a batch of rows, which is all that a
//! plan can send back.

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
use crate::stored::{Writer, stored};

/// The most that the weights of one shard may add up to. It keeps sums over many shards from
/// overflowing. It is also below the total at which an index scales its weights down, after which they
/// could not be added to those of another shard.
const MAX_WEIGHT: f64 = 1e290;

/// What a job does to each of its shards.
#[derive(Clone, Debug)]
pub(super) enum Work {
    /// Checks the shard, and builds it if need be. This holds a scan of each shard's file, and gives one
    /// row for each shard, with a [`BuildReport`] as bytes.
    Build(Vec<Arc<dyn ExecutionPlan>>),
    /// Weighs the colors in the box that these conditions make. It gives a row for each color, and a
    /// last one, with no color, that has the counts of rows.
    Weigh(Vec<Condition>),
}

/// What came of checking or building one shard.
pub(super) struct BuildReport {
    /// The shard's place in its job.
    pub(super) place: usize,
    pub(super) header: Header,
    /// What the user is to be told, such as why the shard was rebuilt.
    pub(super) notices: Vec<String>,
}

stored! {
    BuildReport {
        1 => place: usize,
        2 => header: Header,
        3 => notices: Vec<String>,
    }
}

/// The same work on each of some shards of one index.
#[derive(Clone, Debug)]
pub(crate) struct ShardJob {
    pub(super) definition: Arc<Definition>,
    pub(super) shards: Vec<ShardRef>,
    pub(super) work: Work,
}

/// The columns of the rows that [`Work::Weigh`] gives.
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

    /// Does the work on the shard at place `at`. Returns its rows, and whether a lookup had to load it.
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

    /// The columns that [`Work::Weigh`] gives for one loaded shard.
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
        let in_last_row = |count: i64| {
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
            in_last_row(rows),
            in_last_row(colored),
        ])
    }

    /// The column that [`Work::Build`] gives for the shard at place `at`, whose file `scan` reads.
    fn build(
        &self,
        at: usize,
        scan: &Arc<dyn ExecutionPlan>,
        cache: &ShardCache,
        context: Arc<TaskContext>,
        cancel: &CancelToken,
    ) -> Result<Vec<ArrayRef>> {
        let ShardRef { path, files, .. } = &self.shards[at];
        let path = Path::new(path);
        let notices = Arc::new(Mutex::new(Vec::new()));
        let header = if let Some(header) = saved::peek(path, &self.definition, files.as_deref()) {
            header
        } else {
            let folder = atomic::folder_of(path);
            std::fs::create_dir_all(folder).map_err(|error| {
                exec_datafusion_err!("cannot make the folder {}: {error}", folder.display())
            })?;
            let told = Arc::clone(&notices);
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
        let report = BuildReport { place: at, header, notices: notices.lock().clone() };
        Ok(vec![Arc::new(BinaryArray::from_iter_values([Writer::of(&report).outline]))])
    }
}
