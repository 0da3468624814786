//! An index as saved shards, each of one file of its table, or of many small ones.
//!
//! A table can be too large for one index in memory. So its files get saved indexes of their own, and
//! [`Shards`] keeps only their headers. [`crate::query::in_shards`] knows how to answer from shards that are in
//! memory, and this folder gets them there:
//!
//! | Module | Job |
//! |---|---|
//! | [`layout`], [`set`], [`build`] | Deal the files into shards, and check or build each |
//! | [`ask`], [`row_lookups`], [`options`] | Have a question answered, here or on a cluster |
//! | [`cache`], [`numbering`], [`weigh`] | Keep shards loaded, number their colors alike, and take them in waves |
//! | [`report`], [`merge`], [`blocks`], [`remote_colors`] | Add up the totals of several waves |
//! | [`job`], [`exec`], `wire` | Work on shards as a plan that needs nothing but paths, which a cluster can run |

mod ask;
mod blocks;
mod build;
mod cache;
mod exec;
mod job;
mod layout;
mod merge;
mod numbering;
mod options;
mod remote_colors;
mod report;
mod row_lookups;
mod set;
mod shard;
mod weigh;
#[cfg(feature = "cluster")]
mod wire;

pub(crate) use self::ask::{ShardEffort, ask_shards};
pub(crate) use self::options::ShardOptions;
pub(crate) use self::row_lookups::RowLookups;
pub(crate) use self::set::{Reach, Shards};
#[cfg(feature = "cluster")]
pub(crate) use self::{
    cache::ShardCache,
    exec::{Placement, ShardExec, ShardJobTable, Share},
    job::ShardJob,
    options::{Cluster, JobEnding},
};
