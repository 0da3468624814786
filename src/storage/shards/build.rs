//! Checking one shard against its files, and building it if it does not have their rows.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

use super::cache::ShardCache;
use super::shard::ShardRef;
use crate::lookup::Definition;
use crate::runtime::{CancelToken, Listener};
use crate::storage::atomic;
use crate::storage::saved::{self, Header};
use crate::storage::scan::SourceScan;
use crate::stored::stored;

/// What came of checking or building one shard.
pub(super) struct BuildReport {
    pub(super) path: String,
    pub(super) header: Header,
    /// What the user is to be told, such as why the shard was rebuilt.
    pub(super) notices: Vec<String>,
}

stored! {
    BuildReport {
        1 => path: String,
        2 => header: Header,
        3 => notices: Vec<String>,
    }
}

/// Makes sure that a shard has the rows of `scan`, which reads its files.
pub(super) fn build_shard(
    shard: &ShardRef,
    definition: &Arc<Definition>,
    scan: &Arc<dyn ExecutionPlan>,
    cache: &ShardCache,
    context: &Arc<TaskContext>,
    cancel: &CancelToken,
) -> Result<BuildReport> {
    let path = Path::new(&shard.path);
    if let Some(header) =
        saved::matching_header(path, definition, shard.files_description.as_deref())
    {
        return Ok(BuildReport { path: shard.path.clone(), header, notices: Vec::new() });
    }
    let folder = atomic::folder_of(path);
    std::fs::create_dir_all(folder).map_err(|error| {
        exec_datafusion_err!("cannot make the folder {}: {error}", folder.display())
    })?;
    // The build may run far from the user, so its notices are collected and sent back in the report.
    let notices = Arc::new(Mutex::new(Vec::new()));
    let collected = Arc::clone(&notices);
    let scan = SourceScan {
        definition: Arc::clone(definition),
        plan: Arc::clone(scan),
        context: Arc::clone(context),
        pool: Arc::clone(&cache.pool),
        listener: Listener::default()
            .with_notices(move |notice| collected.lock().push(notice.to_owned())),
    };
    let header = cache.with_room_for(shard.bytes, || {
        // A build that runs out of memory is tried again, and would give its notices twice.
        notices.lock().clear();
        let files = shard.files_description.clone();
        saved::load_or_build(&scan, path, files, saved::MustSave::IfBuiltOrMigrated, cancel)
            .map(|(_, header)| header)
    })?;
    let notices = notices.lock().clone();
    Ok(BuildReport { path: shard.path.clone(), header, notices })
}
