//! Making sure that every file of a table has a current shard, when an index is created or found stale.
//!
//! The files are divided into shards by [`layout`](super::layout). A shard whose files have not changed
//! since the index was last opened is kept as it is. The others are checked, and built if need be, by a
//! job that runs wherever the session runs its plans, which may be a cluster.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::physical_plan::FileGroup;
use datafusion::physical_plan::collect;

use super::build::BuildReport;
use super::cache::ShardCache;
use super::exec::ShardJobTable;
use super::job::{ShardJob, Work};
use super::layout::{ShardFiles, ShardLayout};
use super::message::messages;
use super::options::ShardOptions;
use super::set::{ShardEntry, Shards};
use super::shard::ShardRef;
use crate::columns::Axes;
use crate::lookup::Definition;
use crate::runtime::{Listener, Stage};
use crate::storage::files::FileScanPlanner;
use crate::storage::saved::Header;
use crate::storage::source_version::SourceVersion;

/// A cluster sends a whole plan with each of its tasks, so no plan builds more shards than this.
const SHARDS_PER_PLAN: usize = 64;

/// A shard that has to be checked against its files.
struct UncheckedShard {
    shard: ShardFiles,
    /// The description of those files as they are now, from [`SourceVersion::describe`].
    files_description: Option<String>,
}

impl Shards {
    /// The shards of `table` in `folder`, each of which has the rows that its files have at `version`.
    /// `before` is what the last call for this index returned, if there was one.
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
        // On a cluster the executors build the shards, and this process's memory limit says nothing of
        // theirs.
        let has_cluster = ShardOptions::of(state.config_options()).cluster.is_some();
        let build_limit = if has_cluster { usize::MAX } else { cache.limit };
        let groups = table.list_files_for_scan(state, &[], None).await?.file_groups;
        let files = groups.into_iter().flat_map(FileGroup::into_inner).collect();
        let wanted = ShardLayout::new(folder, table, definition, build_limit).shards(files)?;

        let remote_colors = before.map(|old| Arc::clone(&old.remote_colors)).unwrap_or_default();
        let mut shards = Self { entries: Vec::new(), cache, runtime, remote_colors };
        let old_entries = before.iter().flat_map(|before| &before.entries);
        let known: HashMap<_, _> = old_entries.map(|entry| (&entry.shard.path, entry)).collect();
        let mut unchecked = Vec::new();
        for shard in wanted {
            let metas: Vec<_> = shard.files.iter().map(|file| &file.object_meta).collect();
            let files_description = version.describe(table, Some(&metas));
            let is_unchanged = |entry: &ShardEntry| {
                files_description.is_some() && entry.files_description == files_description
            };
            match known.get(&shard.path) {
                Some(&entry) if is_unchanged(entry) => shards.entries.push(Arc::clone(entry)),
                _ => unchecked.push(UncheckedShard { shard, files_description }),
            }
        }

        let listener = Listener::of(state.config());
        let planner = FileScanPlanner::new(state, table).await?;
        for unchecked in unchecked.chunks(SHARDS_PER_PLAN) {
            listener.report(definition.name(), Stage::Reading, shards.rows(), None);
            shards.check_and_add(state, definition, &planner, unchecked).await?;
        }
        shards.entries.sort_by(|a, b| a.shard.file_names.cmp(&b.shard.file_names));
        listener.report(definition.name(), Stage::Done, shards.rows(), Some(shards.rows()));
        Ok(shards)
    }

    /// Runs one job that checks or builds the `unchecked` shards, and adds an entry for each.
    async fn check_and_add(
        &mut self,
        state: &dyn Session,
        definition: &Arc<Definition>,
        planner: &FileScanPlanner<'_>,
        unchecked: &[UncheckedShard],
    ) -> Result<()> {
        let mut shards = Vec::new();
        let mut scans = Vec::new();
        for UncheckedShard { shard, files_description } in unchecked {
            shards.push(ShardRef {
                path: shard.path.clone(),
                file_names: shard.file_names(),
                files_description: files_description.clone().filter(|_| !planner.has_adapter()),
                digest: 0,
                bytes: shard.build_bytes(definition),
            });
            scans.push(planner.scan(state, shard.files.clone(), definition.projection()).await?);
        }
        let job = ShardJob { definition: Arc::clone(definition), shards, work: Work::Build(scans) };
        let plan = ShardJobTable::new(job, Arc::clone(&self.cache)).into_plan()?;
        let rows = collect(state.create_physical_plan(&plan).await?, state.task_ctx()).await?;

        let listener = Listener::of(state.config());
        for report in rows.iter().flat_map(messages) {
            let BuildReport { path, header, notices } = report?;
            notices.iter().for_each(|notice| listener.notice(notice));
            let checked = unchecked.iter().find(|wanted| wanted.shard.path == path);
            let checked =
                checked.ok_or_else(|| internal_datafusion_err!("{path} was not wanted"))?;
            self.entries.push(Arc::new(checked.entry(header)?));
        }
        Ok(())
    }
}

impl UncheckedShard {
    /// The entry of this shard, now that a check has found it saved with this `header`.
    fn entry(&self, header: Header) -> Result<ShardEntry> {
        Ok(ShardEntry {
            shard: ShardRef {
                path: self.shard.path.clone(),
                file_names: self.shard.file_names(),
                files_description: None,
                digest: header.digest,
                bytes: header.bytes,
            },
            files_description: self.files_description.clone(),
            extremes: Axes::of_extremes(&header.extremes)?,
            header,
        })
    }
}
