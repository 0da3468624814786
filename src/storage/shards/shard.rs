//! How a job refers to one shard.
//!
//! A job may run on another machine that sees the same files. So it carries only the shard's path, and
//! enough to check that the file there is the shard that was meant.

use crate::stored::stored;

/// A shard's path, with what it takes to check that the right shard is there.
#[derive(Clone, Debug)]
pub(super) struct ShardRef {
    pub(super) path: String,
    /// Names the table's files whose rows it has, for messages.
    pub(super) file_names: String,
    /// For a build, the description of those files as they are now.
    pub(super) files_description: Option<String>,
    /// For a lookup, the digest of rows that the shard's header must have. A build leaves it 0.
    pub(super) digest: u64,
    /// For a lookup, the memory that the shard takes once loaded. For a build, about what building it
    /// takes.
    pub(super) bytes: usize,
}

stored! {
    ShardRef {
        1 => path: String,
        2 => file_names: String,
        3 => files_description: Option<String>,
        4 => digest: u64,
        5 => bytes: usize,
    }
}
