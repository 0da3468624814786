//! The rules that rewrite logical plans.
//!
//! [`UseIndexes`] is the one that makes queries fast. The others give our functions their meaning, or
//! keep them correct where DataFusion alone would not. Each rule's module shows a plan before and after
//! it, and [`expr`] has the helpers that they share.
//!
//! [`register`](crate::register) installs them in the order below. The analyzer runs once, with these
//! after its own rules:
//!
//! | Rule | Job |
//! |---|---|
//! | 1. [`ResolveStaleProviders`] | Points the scans in views and prepared statements at the indexed table, and refuses an entropy of one that is gone |
//! | 2. [`GuardWrites`] | Sends each write through the indexed table, before the optimizer can lose its `WHERE` |
//!
//! Then the optimizer goes through this list, and again until the plan stops changing or it runs out of
//! passes:
//!
//! | Rule | Job | Why it has this place in the order |
//! |---|---|---|
//! | 3. [`RestorePlaceholders`] | Puts back the constant arguments that `PREPARE` moved away | The next rule needs constant bounds |
//! | 4. [`ExpandRanges`] | Rewrites `range_` calls as plain aggregates | DataFusion would drop the columns that they need |
//! | 5. [`KeepCasts`] | Protects casts that lose digits | DataFusion would drop the casts |
//! | 6. [`NumberTableCalls`] | Gives each call of a table function its own name | DataFusion would take two calls for one |
//! | The session's own rules | | |
//! | 7. [`UseIndexes`] | Replaces an aggregate with lookups | It reads predicates once they are simplified |
//! | 8. [`GatherShardCalls`] | Makes one job of the boxes that a node looks up in shards | The rule before it adds such calls |
//! | 9. [`RefreshIndexes`] | Has a `box_` call's stale index rebuilt first | It puts back its join if another rule prunes that |
//!
//! `PREPARE` runs the optimizer without the analyzer, and keeps the result. `EXECUTE` fills in the
//! placeholders of that plan, and runs both. So a rule may meet a plan that is not analyzed, or one that
//! is already optimized. It can tell `PREPARE` by its having no `query_execution_start_time`.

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
pub(super) use self::use_indexes::{GatherShardCalls, UseIndexes};
