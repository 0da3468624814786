//! One shard as a job names it: by its path, with nothing of its contents.

use crate::stored::stored;

#[derive(Clone, Debug)]
pub(super) struct ShardRef {
    pub(super) path: String,
    /// The file that it is of.
    pub(super) source: String,
    /// For a build, how that file looks now.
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
