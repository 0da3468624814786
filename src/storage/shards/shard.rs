//! One shard as a job names it: by its path, with nothing of its contents.

use crate::stored::stored;

/// A shard's path, with what it takes to check that the right shard is there.
#[derive(Clone, Debug)]
pub(super) struct ShardRef {
    pub(super) path: String,
    /// The location of the table's file whose rows it has.
    pub(super) source: String,
    /// For a build, the description of that file as it is now.
    pub(super) files: Option<String>,
    /// For a lookup, the digest that the shard must have.
    pub(super) digest: u64,
}

stored! {
    ShardRef {
        1 => path: String,
        2 => source: String,
        3 => files: Option<String>,
        4 => digest: u64,
    }
}
