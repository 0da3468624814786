//! Saved indexes, shards, and the version of a source.

pub(crate) mod atomic;
mod files;
pub(crate) mod saved;
mod scan;
mod shards;
mod source_version;

#[cfg(feature = "cluster")]
pub(crate) use self::files::file_schema;
pub(crate) use self::files::{FileReader, is_self_describing};
pub(crate) use self::saved::{Draft, Header, SavedFile};
pub(crate) use self::scan::SourceScan;
#[cfg(feature = "cluster")]
pub(crate) use self::shards::{ShardCache, ShardExec, ShardJob};
pub(crate) use self::shards::{ShardScan, Shards, weights_schema};
#[cfg(feature = "cli")]
pub(crate) use self::source_version::last_change;
pub(crate) use self::source_version::{SourceVersion, batches_of};
