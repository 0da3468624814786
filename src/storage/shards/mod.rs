//! An index as saved shards, each of one file of its table, or of many small ones.
//!
//! A table can be too large for one index in memory. So its files get saved indexes of their own, and
//! [`Shards`] keeps only their headers. [`crate::query::in_shards`] knows how to answer from shards that are in
//! memory, and this folder gets them there:
//!
//! | Module | Job |
//! |---|---|
//! | [`set`], [`shard`] | The list of an index's shards, and how a job refers to one |
//! | [`open`], [`layout`], [`build`] | Divide the files into shards, and check or build each |
//! | [`ask`], [`row_lookups`], [`options`] | Have a question answered, here or on a cluster |
//! | [`cache`], [`loaded`], [`numbering`], [`waves`] | Keep shards loaded, number their colors alike, and take as many at a time as fit |
//! | [`report`], [`merge`], [`blocks`], [`remote_colors`] | Add up the totals of several waves |
//! | [`job`], [`exec`], [`message`], `wire` | Work on shards as a plan that needs nothing but paths, which a cluster can run |
//! | [`cluster`], [`placement`] | The traits that a cluster implements |
//!
//! Start at [`open`] for how shards are made, and at [`ask`] for how they answer.

mod ask;
mod blocks;
mod build;
mod cache;
mod cluster;
mod exec;
mod job;
mod layout;
mod loaded;
mod merge;
mod message;
mod numbering;
mod open;
mod options;
mod placement;
mod remote_colors;
mod report;
mod row_lookups;
mod set;
mod shard;
mod waves;
#[cfg(feature = "cluster")]
mod wire;

pub(crate) use self::ask::{ShardEffort, ask_shards};
pub(crate) use self::options::ShardOptions;
pub(crate) use self::row_lookups::RowLookups;
pub(crate) use self::set::{Shards, TouchedShards};
#[cfg(feature = "cluster")]
pub(crate) use self::{
    cache::ShardCache,
    cluster::{Cluster, JobEnding},
    exec::{ShardExec, ShardJobTable},
    job::ShardJob,
    placement::{PartitionShards, Placement},
};
