//! What rewrites plans.

mod expand_ranges;
mod expr;
mod guard_writes;
mod keep_casts;
mod number_table_calls;
mod refresh_indexes;
mod resolve_stale_providers;
mod restore_placeholders;
mod use_indexes;

pub(super) use self::expand_ranges::ExpandRanges;
#[cfg(feature = "cluster")]
pub(crate) use self::expr::{is_box_call, is_subquery, with_names_of};
pub(super) use self::guard_writes::GuardWrites;
pub(super) use self::keep_casts::KeepCasts;
pub(super) use self::number_table_calls::NumberTableCalls;
pub(super) use self::refresh_indexes::RefreshIndexes;
pub(super) use self::resolve_stale_providers::ResolveStaleProviders;
pub(super) use self::restore_placeholders::RestorePlaceholders;
#[cfg(feature = "cluster")]
pub(crate) use self::use_indexes::ShardTable;
pub(super) use self::use_indexes::UseIndexes;
