//! Everything that an index has to do with files: those of its table, and those that it is saved in.
//!
//! | Module | Job |
//! |---|---|
//! | [`source_version`] | Tells whether a table's rows have changed, without reading them |
//! | [`scan`] | Reads the indexed columns of a table |
//! | [`files`] | Plans a scan of only some of a table's files |
//! | [`saved`] | Saves one index in a file, and loads it if it still matches its table |
//! | [`shards`] | Keeps an index as saved indexes of its table's files, and asks those |
//! | [`atomic`] | Writes a file so that it appears whole or not at all |

pub(crate) mod atomic;
mod files;
pub(crate) mod saved;
mod scan;
mod shards;
mod source_version;

#[cfg(feature = "cluster")]
pub(crate) use self::files::file_schema;
pub(crate) use self::files::{FileScanPlanner, is_self_describing};
pub(crate) use self::saved::{Draft, Header, SavedFile};
pub(crate) use self::scan::SourceScan;
#[cfg(feature = "cluster")]
pub(crate) use self::shards::{
    Cluster, JobEnding, PartitionShards, Placement, ShardCache, ShardExec, ShardJob, ShardJobTable,
};
pub(crate) use self::shards::{
    RowLookups, ShardEffort, ShardOptions, Shards, TouchedShards, ask_shards,
};
#[cfg(feature = "cli")]
pub(crate) use self::source_version::last_change;
pub(crate) use self::source_version::{SourceVersion, batches_of};

/// Whether readers of a folder pass over a file or a folder of this name, as Spark and Hive do. A partition such as
/// `_day=1` is not hidden.
#[cfg(feature = "repack")]
pub(crate) fn is_hidden_name(name: &str) -> bool {
    name.starts_with('.') || name.starts_with('_') && !name.contains('=')
}
