//! Answering a query from an index that is cut into shards. Nothing here knows where a shard is kept.
//!
//! A color can occur in many shards, so their entropies cannot be combined. Their totals by color can,
//! once every shard calls a color by the same number. So a query goes this way:
//!
//! 1. [`ShardedQuery`] makes a [`Question`] for each of its indexes. [`RowQueries`] does so for calls that
//!    look up a box for each row.
//! 2. A [`Wave`] is some shards that are in memory together. It has [`shard_boxes`] find the question's
//!    boxes in each of them, and adds up each group's totals over all of them.
//! 3. If one wave had every shard, [`measure_groups`] reads its totals as they come. Otherwise each wave
//!    makes [`PackedTotals`], and those are added up first. Both are a [`GroupSource`].
//! 4. [`ShardedQuery::rows`] joins the [`Answers`] of the questions.
//!
//! One side of a divergence is often the same in every group. Such a *shared selection* is looked up only
//! once, and its totals are kept in group 0, which is not a group of the answer.

mod answer;
mod each_row;
mod measure;
mod packed;
mod pruning;
mod question;
mod shard_boxes;
mod sharded_query;
mod totals;
mod wave;
#[cfg(feature = "cluster")]
mod wire;

pub(crate) use self::answer::Answers;
pub(crate) use self::each_row::RowQueries;
pub(crate) use self::measure::measure_groups;
pub(crate) use self::packed::{PackedTotals, unpack};
pub(crate) use self::question::Question;
pub(crate) use self::shard_boxes::NumberedShard;
pub(crate) use self::sharded_query::ShardedQuery;
pub(crate) use self::totals::{GroupSource, Scratch, SelectionTotals};
pub(crate) use self::wave::Wave;
#[cfg(feature = "cluster")]
pub(crate) use self::wire::WireQuestion;
pub(crate) use super::grouping::GroupKey;
