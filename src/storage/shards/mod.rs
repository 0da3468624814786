//! An index as one saved shard for each file of its table.
//!
//! The table keeps only each shard's header. Shards are built and asked by [`ShardScan`], a plan
//! that needs nothing but paths, and so runs on a cluster as it does here.

mod cache;
mod exec;
mod shard;
mod task;
#[cfg(feature = "cluster")]
mod wire;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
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
pub(crate) use self::exec::ShardScan;
use self::shard::ShardRef;
use self::task::Work;
pub(crate) use self::task::{ShardJob, weights_schema};
use super::files::FileReader;
use super::saved::{Header, SavedDefinition};
use super::source_version::SourceVersion;
use crate::columns::{Axes, Condition, digest};
use crate::lookup::Definition;
use crate::runtime::{Listener, Stage};
use crate::stored::{CURRENT_VERSION, Reader, Writer};

/// A cluster sends a whole plan with each of its tasks, so no plan builds more shards than this.
const SHARDS_PER_PLAN: usize = 64;

#[derive(Debug)]
pub(crate) struct Shards {
    entries: Vec<Arc<ShardEntry>>,
    cache: Arc<ShardCache>,
}

#[derive(Debug)]
struct ShardEntry {
    shard: ShardRef,
    header: Header,
    /// How the shard's file looked when the shard was checked against it.
    file: Option<String>,
    /// The least and greatest value of each coordinate.
    extremes: Axes,
}

/// Named for its file, and for all else that tells one index of that file from another.
fn shard_path(
    folder: &Path,
    table: &ListingTable,
    file: &PartitionedFile,
    definition: &Definition,
) -> PathBuf {
    let (location, definition) = (&file.object_meta.location, SavedDefinition::of(definition));
    let source = format!("{}{location}", table.table_paths()[0].object_store());
    let digest = digest::of_bytes(&[source.as_bytes(), &Writer::of(&definition).outline].concat());
    let name = location.filename().unwrap_or_default().chars().take(48);
    let name: String =
        name.map(|c| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' }).collect();
    folder.join(format!("{name}-{digest:016x}.entropy"))
}

/// Runs a job that builds shards, and returns what it says of each.
async fn run_build(state: &dyn Session, job: ShardScan) -> Result<Vec<task::Built>> {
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
    /// of `before` whose files have not changed are taken on trust.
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

        let (mut shards, listener) =
            (Self { entries: Vec::new(), cache }, Listener::of(state.config()));
        let known: HashMap<_, _> = before
            .iter()
            .flat_map(|before| &before.entries)
            .filter_map(|entry| Some((entry.file.as_ref()?, entry)))
            .collect();
        let describe = |file: &PartitionedFile| version.describe(table, Some(&file.object_meta));
        files.retain(|file| {
            let entry = describe(file).and_then(|file| known.get(&file));
            shards.entries.extend(entry.map(|&entry| Arc::clone(entry)));
            entry.is_none()
        });
        let reader = FileReader::new(state, table).await?;
        for files in files.chunks(SHARDS_PER_PLAN) {
            listener.report(definition.name(), Stage::Reading, shards.rows(), None);
            let mut wanted = Vec::new();
            let mut scans = Vec::new();
            for file in files {
                let path = shard_path(folder, table, file, definition);
                let path = path.to_str().ok_or_else(|| {
                    exec_datafusion_err!(
                        "{} is not UTF-8: name another folder for shards",
                        path.display()
                    )
                })?;
                wanted.push(ShardRef {
                    path: path.to_owned(),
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
            let scan = ShardScan::new(job, Arc::clone(&shards.cache));
            for (at, (header, notices)) in run_build(state, scan.clone()).await? {
                notices.iter().for_each(|notice| listener.notice(notice));
                shards.entries.push(Arc::new(ShardEntry {
                    shard: ShardRef {
                        files: None,
                        digest: header.digest,
                        ..scan.job.shards[at].clone()
                    },
                    file: describe(&files[at]),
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

    pub(crate) fn can_bound(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        let none: Vec<ArrayRef> = definition.coordinate_types.iter().map(new_empty_array).collect();
        Axes::of_extremes(&none)
            .is_ok_and(|axes| axes.can_bound(&definition.coordinates, conditions))
            && self
                .entries
                .iter()
                .all(|entry| entry.extremes.can_bound(&definition.coordinates, conditions))
    }

    /// A scan of each color's weight in a box, from each shard that the box touches. `None` is no box.
    pub(crate) fn weigh(
        &self,
        definition: &Arc<Definition>,
        conditions: Option<&[Condition]>,
    ) -> Result<ShardScan> {
        let mut shards = Vec::new();
        for ShardEntry { shard, extremes, .. } in
            self.entries.iter().map(Arc::as_ref).filter(|_| conditions.is_some())
        {
            // Each side of the box, taken alone, must keep the shard's least value or its greatest.
            let sides = conditions
                .into_iter()
                .flatten()
                .map(|side| extremes.region(&definition.coordinates, std::slice::from_ref(side)));
            let sides = sides.collect::<Result<Vec<_>>>()?;
            if sides.iter().all(|region| region.iter().all(|span| !span.is_empty())) {
                shards.push(shard.clone());
            }
        }
        let work = Work::Weigh(conditions.unwrap_or_default().to_vec());
        Ok(ShardScan::new(
            ShardJob { definition: Arc::clone(definition), shards, work },
            Arc::clone(&self.cache),
        ))
    }
}
