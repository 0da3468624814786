//! An index as one saved shard for each file of its table.
//!
//! A table can be too large for one index in memory. So each of its files gets a saved index of its own,
//! and [`Shards`] keeps only their headers. A lookup skips the shards whose values lie outside its box.
//! It asks each of the others for its colors' weights, and an ordinary aggregate then adds those up.
//!
//! Both building and asking are a [`ShardJob`]. [`ShardJobTable`] runs one as a plan that needs nothing but
//! paths, and so runs on a cluster as it does here. [`ShardCache`] keeps shards loaded between queries.

mod cache;
mod exec;
mod shard;
mod task;
#[cfg(feature = "cluster")]
mod wire;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, new_empty_array};
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err};
use datafusion::datasource::listing::{ListingTable, PartitionedFile};
use datafusion::datasource::physical_plan::FileGroup;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::collect;

pub(crate) use self::cache::ShardCache;
#[cfg(feature = "cluster")]
pub(crate) use self::exec::ShardExec;
pub(crate) use self::exec::ShardJobTable;
use self::shard::ShardRef;
use self::task::{BuildReport, Work};
pub(crate) use self::task::{ShardJob, weights_schema};
use super::files::FileScanPlanner;
use super::saved::{Header, SavedDefinition};
use super::source_version::SourceVersion;
use crate::columns::{Axes, Condition, digest};
use crate::lookup::Definition;
use crate::runtime::{Listener, Stage};
use crate::stored::{CURRENT_VERSION, Reader, Writer};

/// A cluster sends a whole plan with each of its tasks, so no plan builds more shards than this.
const SHARDS_PER_PLAN: usize = 64;

/// The shards of one index, without their contents.
#[derive(Debug)]
pub(crate) struct Shards {
    /// One for each file of the table, sorted by the file's location.
    entries: Vec<Arc<ShardEntry>>,
    cache: Arc<ShardCache>,
}

/// What is known of one shard while it is not loaded.
#[derive(Debug)]
struct ShardEntry {
    shard: ShardRef,
    header: Header,
    /// The description that the table's file had when the shard was checked against it. While the file
    /// has the same one, [`Shards::open`] keeps this entry with no check.
    file: Option<String>,
    /// The least and greatest value of each coordinate.
    extremes: Axes,
}

/// Where the shard of a file is saved. The name starts as the file's does, and ends in a digest of the
/// file's location and the index's definition, so that many indexes can share a folder.
fn shard_path(
    folder: &Path,
    table: &ListingTable,
    file: &PartitionedFile,
    definition: &Definition,
) -> Result<String> {
    let location = &file.object_meta.location;
    let definition = SavedDefinition::of(definition);
    let source = format!("{}{location}", table.table_paths()[0].object_store());
    let digest = digest::of_bytes(&[source.as_bytes(), &Writer::of(&definition).outline].concat());
    let safe = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let name: String = location.filename().unwrap_or_default().chars().take(48).map(safe).collect();
    let path = folder.join(format!("{name}-{digest:016x}.entropy"));
    path.to_str().map(str::to_owned).ok_or_else(|| {
        exec_datafusion_err!("{} is not UTF-8: name another folder for shards", path.display())
    })
}

/// Runs a job that builds shards, and returns what it says of each.
async fn run_build(state: &dyn Session, job: ShardJobTable) -> Result<Vec<BuildReport>> {
    let scan = LogicalPlanBuilder::scan("shards", provider_as_source(Arc::new(job)), None)?;
    let plan = state.create_physical_plan(&scan.build()?).await?;
    let batches = collect(plan, state.task_ctx()).await?;
    let reports = batches.iter().flat_map(|batch| batch.column(0).as_binary::<i32>()).flatten();
    let decode = |report: &[u8]| {
        Reader::whole(CURRENT_VERSION, report, &Vec::new(), 0..0)
            .map_err(|error| internal_datafusion_err!("a shard's header {error}"))
    };
    reports.map(decode).collect()
}

impl Shards {
    /// Checks each file's shard, and builds it if need be, wherever the session runs its plans. Those
    /// of `before` whose files have not changed are kept with no check.
    pub(crate) async fn open(
        state: &dyn Session,
        table: &ListingTable,
        definition: &Arc<Definition>,
        folder: &Path,
        version: &SourceVersion,
        before: Option<&Self>,
    ) -> Result<Self> {
        let groups = table.list_files_for_scan(state, &[], None).await?.file_groups;
        let mut files: Vec<_> = groups.into_iter().flat_map(FileGroup::into_inner).collect();
        files.sort_by(|a, b| a.object_meta.location.cmp(&b.object_meta.location));
        let cache = ShardCache::of(Arc::clone(&state.runtime_env().memory_pool));

        let mut shards = Self { entries: Vec::new(), cache };
        let listener = Listener::of(state.config());
        let known: HashMap<_, _> = before
            .iter()
            .flat_map(|before| &before.entries)
            .filter_map(|entry| Some((entry.file.as_ref()?, entry)))
            .collect();
        let describe = |file: &PartitionedFile| version.describe(table, Some(&file.object_meta));
        let mut unchecked = Vec::new();
        for file in files {
            match describe(&file).and_then(|description| known.get(&description)) {
                Some(&entry) => shards.entries.push(Arc::clone(entry)),
                None => unchecked.push(file),
            }
        }

        let reader = FileScanPlanner::new(state, table).await?;
        for files in unchecked.chunks(SHARDS_PER_PLAN) {
            listener.report(definition.name(), Stage::Reading, shards.rows(), None);
            let mut wanted = Vec::new();
            let mut scans = Vec::new();
            for file in files {
                wanted.push(ShardRef {
                    path: shard_path(folder, table, file, definition)?,
                    source: file.object_meta.location.to_string(),
                    files: describe(file).filter(|_| !reader.has_adapter()),
                    digest: 0,
                });
                scans.push(reader.scan(state, vec![file.clone()], definition.projection()).await?);
            }
            let job = ShardJob {
                definition: Arc::clone(definition),
                shards: wanted,
                work: Work::Build(scans),
            };
            let scan = ShardJobTable::new(job, Arc::clone(&shards.cache));
            for BuildReport { place, header, notices } in run_build(state, scan.clone()).await? {
                notices.iter().for_each(|notice| listener.notice(notice));
                shards.entries.push(Arc::new(ShardEntry {
                    shard: ShardRef {
                        files: None,
                        digest: header.digest,
                        ..scan.job.shards[place].clone()
                    },
                    file: describe(&files[place]),
                    extremes: Axes::of_extremes(&header.extremes)?,
                    header,
                }));
            }
        }
        shards.entries.sort_by(|a, b| a.shard.source.cmp(&b.shard.source));
        listener.report(definition.name(), Stage::Done, shards.rows(), Some(shards.rows()));
        Ok(shards)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn rows(&self) -> usize {
        self.entries.iter().map(|entry| entry.header.rows).sum()
    }

    /// What all the shards would take in memory.
    pub(crate) fn bytes(&self) -> usize {
        self.entries.iter().map(|entry| entry.header.bytes).sum()
    }

    /// Whether a lookup would select exactly the rows that a scan would, in every shard.
    pub(crate) fn can_select_box(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        let can_select_box = |axes: &Axes| axes.can_select_box(&definition.coordinates, conditions);
        // The types alone can rule a condition out, even where there is no shard.
        let empty: Vec<ArrayRef> =
            definition.coordinate_types.iter().map(new_empty_array).collect();
        Axes::of_extremes(&empty).is_ok_and(|axes| can_select_box(&axes))
            && self.entries.iter().all(|entry| can_select_box(&entry.extremes))
    }

    /// Plans the job that asks each shard that a box touches for its colors' weights in that box. No
    /// shard is read until the returned table is scanned. With `None` for its `conditions`, the box is
    /// empty.
    pub(crate) fn plan_weights(
        &self,
        definition: &Arc<Definition>,
        conditions: Option<&[Condition]>,
    ) -> Result<ShardJobTable> {
        let mut shards = Vec::new();
        if let Some(conditions) = conditions {
            for entry in &self.entries {
                if entry.is_touched_by(definition, conditions)? {
                    shards.push(entry.shard.clone());
                }
            }
        }
        let work = Work::Weigh(conditions.unwrap_or_default().to_vec());
        let job = ShardJob { definition: Arc::clone(definition), shards, work };
        Ok(ShardJobTable::new(job, Arc::clone(&self.cache)))
    }
}

impl ShardEntry {
    /// Whether a box may hold any of this shard's rows. Each condition is a bound on one side only, so
    /// if any row passes it, then the shard's least or greatest value does too.
    fn is_touched_by(&self, definition: &Definition, conditions: &[Condition]) -> Result<bool> {
        let mut is_touched = true;
        for side in conditions {
            let kept = self.extremes.region(&definition.coordinates, std::slice::from_ref(side))?;
            is_touched &= kept.iter().all(|span| !span.is_empty());
        }
        Ok(is_touched)
    }
}
