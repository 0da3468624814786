//! Making an index of a table's rows, in the way that its definition asks for.
//!
//! An index is built in memory, or loaded from its saved file if that matches, or opened as shards.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;

use super::index::{IndexState, TableIndex};
use crate::lookup::{Definition, UpdatableIndex};
use crate::runtime::in_background;
use crate::storage::saved::RowSource;
use crate::storage::{Shards, SourceScan, SourceVersion, saved};

/// Why an index is built, which decides what becomes of its saved file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BuildReason {
    /// The user asked for it. It is loaded, or else built and saved. A failure to save is an error.
    Create,
    /// Something other than the table's own writes changed the source. This is as `Create`, but a
    /// failure to save is only a notice.
    Refresh,
    /// The index is rebuilt to take in writes that went through its table. Its saved file is neither
    /// read nor written, and is replaced by the next `Create` or `Refresh`. Shards are saved whatever
    /// the reason.
    Merge,
}

/// An index of the rows that a scan of `source` now gives. `old_shards` are those that it had before,
/// which are kept for the files that have not changed.
pub(super) async fn build(
    session: &dyn Session,
    source: &dyn TableProvider,
    definition: &Arc<Definition>,
    reason: BuildReason,
    old_shards: Option<&Shards>,
) -> Result<TableIndex> {
    if let Some(folder) = &definition.spec.shards
        && let Some(table) = source.downcast_ref()
    {
        let version = SourceVersion::for_scan(session, source).await?;
        let shards = Shards::open(session, table, definition, folder, &version, old_shards).await?;
        let state = IndexState::Sharded(Arc::new(shards));
        return Ok(TableIndex { definition: Arc::clone(definition), state, version });
    }

    let (scan, version) = SourceScan::of_table(session, source, definition).await?;
    let base = match definition.spec.path.clone() {
        Some(path) if reason != BuildReason::Merge => {
            let files = scan.describe_files(&version, source);
            let must_save = if reason == BuildReason::Create {
                saved::MustSave::IfBuilt
            } else {
                saved::MustSave::Never
            };
            let (base, _header) = in_background(move |cancel| {
                saved::load_or_build(&scan, &path, files, must_save, cancel)
            })
            .await?;
            base
        }
        _ => in_background(move |cancel| scan.read(cancel)?.build(cancel)).await?,
    };
    let state = IndexState::Whole(UpdatableIndex::new(definition, base));
    Ok(TableIndex { definition: Arc::clone(definition), state, version })
}
