//! The shards of one index, as far as their headers tell of them.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_empty_array};
use datafusion::arrow::compute::concat;
use datafusion::catalog::Session;
use datafusion::common::{
    DataFusionError, Result, internal_datafusion_err, resources_datafusion_err,
};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::physical_plan::FileGroup;
use datafusion::datasource::provider_as_source;
use datafusion::execution::memory_pool::human_readable_size;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::collect;

use super::build::BuildReport;
use super::cache::{ShardCache, is_out_of_memory};
use super::exec::ShardJobTable;
use super::job::{ShardJob, Work, messages};
use super::layout::{Layout, ShardFiles};
use super::options::ShardOptions;
use super::remote_colors::KeptColors;
use super::shard::ShardRef;
use crate::columns::{Axes, Condition, TextForm, common_text_form};
use crate::lookup::{Definition, ValueIndex, working_bytes};
use crate::query::Selection;
use crate::query::in_shards::Question;
use crate::runtime::{CancelToken, Listener, Stage};
use crate::storage::files::FileScanPlanner;
use crate::storage::saved::{Header, RowSource};
use crate::storage::source_version::SourceVersion;

/// A cluster sends a whole plan with each of its tasks, so no plan builds more shards than this.
const SHARDS_PER_PLAN: usize = 64;

/// The shards of one index, without their contents.
#[derive(Debug)]
pub(crate) struct Shards {
    /// They are sorted by the locations of their files.
    entries: Vec<Arc<ShardEntry>>,
    pub(super) cache: Arc<ShardCache>,
    pub(super) runtime: Arc<RuntimeEnv>,
    pub(super) remote_colors: Arc<KeptColors>,
}

/// What is known of one shard while it is not loaded.
#[derive(Debug)]
struct ShardEntry {
    shard: ShardRef,
    header: Header,
    /// The description that the shard's files had when it was checked against them. While they have the same one,
    /// [`Shards::open`] keeps this entry with no check.
    files: Option<String>,
    /// The least and greatest value of each coordinate.
    extremes: Axes,
}

/// The shards that a query may have to ask.
pub(crate) struct Reach {
    pub(crate) shards: usize,
    /// How much of them this process cannot keep loaded, and so reads again for each such query.
    pub(crate) reloaded_bytes: usize,
}

/// A shard that has to be checked against its files, which have this description.
type Unchecked = (ShardFiles, Option<String>);

impl Shards {
    /// Checks each shard, and builds it if need be, wherever the session runs its plans. Those of `before` whose
    /// files have not changed are kept with no check.
    pub(crate) async fn open(
        state: &dyn Session,
        table: &ListingTable,
        definition: &Arc<Definition>,
        folder: &Path,
        version: &SourceVersion,
        before: Option<&Self>,
    ) -> Result<Self> {
        let runtime = Arc::clone(state.runtime_env());
        let cache = ShardCache::of(Arc::clone(&runtime.memory_pool));
        // A client's own limit says nothing of its executors'.
        let has_cluster = ShardOptions::of(state.config_options()).cluster.is_some();
        let build_limit = if has_cluster { usize::MAX } else { cache.limit };
        let groups = table.list_files_for_scan(state, &[], None).await?.file_groups;
        let files = groups.into_iter().flat_map(FileGroup::into_inner).collect();
        let wanted = Layout::new(folder, table, definition, build_limit).shards(files)?;

        let remote_colors = before.map(|old| Arc::clone(&old.remote_colors)).unwrap_or_default();
        let mut shards = Self { entries: Vec::new(), cache, runtime, remote_colors };
        let old_entries = before.iter().flat_map(|before| &before.entries);
        let known: HashMap<_, _> = old_entries.map(|entry| (&entry.shard.path, entry)).collect();
        let mut unchecked = Vec::new();
        for shard in wanted {
            let metas: Vec<_> = shard.files.iter().map(|file| &file.object_meta).collect();
            let files = version.describe(table, Some(&metas));
            match known.get(&shard.path).filter(|entry| files.is_some() && entry.files == files) {
                Some(&entry) => shards.entries.push(Arc::clone(entry)),
                None => unchecked.push((shard, files)),
            }
        }

        let listener = Listener::of(state.config());
        let reader = FileScanPlanner::new(state, table).await?;
        for unchecked in unchecked.chunks(SHARDS_PER_PLAN) {
            listener.report(definition.name(), Stage::Reading, shards.rows(), None);
            shards.check(state, definition, &reader, unchecked).await?;
        }
        shards.entries.sort_by(|a, b| a.shard.source.cmp(&b.shard.source));
        listener.report(definition.name(), Stage::Done, shards.rows(), Some(shards.rows()));
        Ok(shards)
    }

    /// Runs one job that checks or builds some shards, and adds them.
    async fn check(
        &mut self,
        state: &dyn Session,
        definition: &Arc<Definition>,
        reader: &FileScanPlanner<'_>,
        unchecked: &[Unchecked],
    ) -> Result<()> {
        let mut wanted = Vec::new();
        let mut scans = Vec::new();
        for (shard, files) in unchecked {
            wanted.push(ShardRef {
                path: shard.path.clone(),
                source: shard.source(),
                files: files.clone().filter(|_| !reader.has_adapter()),
                digest: 0,
                bytes: shard.build_bytes(definition),
            });
            scans.push(reader.scan(state, shard.files.clone(), definition.projection()).await?);
        }
        let job = ShardJob {
            definition: Arc::clone(definition),
            shards: wanted,
            work: Work::Build(scans),
        };
        let job = Arc::new(ShardJobTable::new(job, Arc::clone(&self.cache)));
        let scan = LogicalPlanBuilder::scan("shards", provider_as_source(job), None)?.build()?;
        let rows = collect(state.create_physical_plan(&scan).await?, state.task_ctx()).await?;

        let listener = Listener::of(state.config());
        for report in rows.iter().flat_map(messages) {
            let BuildReport { path, header, notices } = report?;
            notices.iter().for_each(|notice| listener.notice(notice));
            let own = unchecked.iter().find(|(shard, _)| shard.path == path);
            let (shard, files) =
                own.ok_or_else(|| internal_datafusion_err!("{path} was not wanted"))?;
            let source = shard.source();
            self.entries.push(Arc::new(ShardEntry {
                shard: ShardRef {
                    path,
                    source,
                    files: None,
                    digest: header.digest,
                    bytes: header.bytes,
                },
                files: files.clone(),
                extremes: Axes::of_extremes(&header.extremes)?,
                header,
            }));
        }
        Ok(())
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

    /// The least and the greatest value that each shard has of one coordinate.
    pub(crate) fn extremes(&self, definition: &Definition, axis: usize) -> Result<ArrayRef> {
        let none = new_empty_array(&definition.coordinate_types[axis]);
        let all = self.entries.iter().map(|entry| &*entry.header.extremes[axis]);
        Ok(concat(&all.chain([&*none]).collect::<Vec<_>>())?)
    }

    /// The form of a coordinate's values, if the least and the greatest of every shard are text of that form.
    pub(crate) fn text_form(&self, axis: usize) -> Option<TextForm> {
        common_text_form(self.entries.iter().map(|entry| entry.extremes.coordinate(axis)))
    }

    /// The shards that some selections may have rows in, as far as can be told without their input.
    pub(crate) fn reach_of(&self, selections: &[&Selection]) -> Reach {
        let may_touch = |entry: &&Arc<ShardEntry>| {
            selections.iter().any(|selection| selection.may_touch(&entry.extremes))
        };
        let touched: Vec<_> = self.entries.iter().filter(may_touch).collect();
        let bytes: usize = touched.iter().map(|entry| entry.header.bytes).sum();
        Reach { shards: touched.len(), reloaded_bytes: bytes.saturating_sub(self.cache.room()) }
    }

    /// The shards that a question may have rows in, and the number of all their rows.
    pub(super) fn touched_by(
        &self,
        question: &Question,
        cancel: &CancelToken,
    ) -> Result<(Vec<&ShardRef>, usize)> {
        let mut shards = Vec::new();
        let mut rows = 0;
        for entry in &self.entries {
            cancel.check();
            if question.may_touch(&entry.extremes)? {
                shards.push(&entry.shard);
                rows += entry.header.rows;
            }
        }
        Ok((shards, rows))
    }

    /// Builds one index of the rows of all the shards, which `scan` reads, in the room that loaded shards take.
    pub(crate) fn build_whole(
        &self,
        scan: &impl RowSource,
        cancel: &CancelToken,
    ) -> Result<ValueIndex> {
        let definition = scan.definition();
        let bytes = self.bytes() + working_bytes(definition, self.rows());
        if self.bytes() > self.cache.limit {
            return Err(self.too_large_to_join(definition, bytes));
        }
        let built = self.cache.with_room_for(bytes, || scan.read(cancel)?.build(cancel));
        built.map_err(|error| {
            if is_out_of_memory(&error) { self.too_large_to_join(definition, bytes) } else { error }
        })
    }

    fn too_large_to_join(&self, definition: &Definition, bytes: usize) -> DataFusionError {
        resources_datafusion_err!(
            "a partition needs all {} rows of the shards of index \"{}\" in this machine's memory at once, which takes up to {}, and the memory limit is {}: raise the limit, index a part of the table, or use entropy_grid",
            self.rows(),
            definition.name(),
            human_readable_size(bytes),
            human_readable_size(self.cache.limit)
        )
    }
}
