//! Dividing the shards of a job among the executors of a cluster.
//!
//! A question is quick only on an executor that has its shards loaded already. The scheduler knows
//! which executor that is, and says so through [`Placement`].

use std::fmt::Debug;

/// Knows which executor keeps each shard loaded. That executor is the shard's *home*.
pub(crate) trait Placement: Debug + Send + Sync {
    /// Divides some shards of one index by their homes. The result is empty if there is no executor.
    ///
    /// `index` is the identity of the index. Each shard is given as its path and its bytes in memory.
    fn place(&self, index: &str, shards: &[(&str, usize)]) -> Vec<PartitionShards>;
}

/// The shards that one partition of a job works on.
#[derive(Debug)]
pub(crate) struct PartitionShards {
    /// The id of the executor that should run the partition, or `None` if any may.
    pub(crate) home: Option<String>,
    /// The places of the shards in the job's list of shards.
    pub(crate) places: Vec<u32>,
}
