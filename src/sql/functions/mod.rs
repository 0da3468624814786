//! The functions that users call from SQL.
//!
//! | Module | Functions | How they are answered |
//! |---|---|---|
//! | [`aggregate`] | `entropy`, `shannon_entropy`, `renyi_entropy`, `hill_number`, `gini_simpson`, `pielou_evenness`, `divergence` | By a scan of any table, unless a rule puts a lookup in their place |
//! | [`range`] | `range_shannon`, `range_renyi` | A rule rewrites them as those aggregates, with a `FILTER` |
//! | [`box_function`] | `box_shannon`, `box_renyi`, `box_divergence` | By one lookup for each row, in the index that they name |
//! | [`buckets`] | `entropy_partition`, `entropy_grid` | As a table of buckets, computed from the index that they name |
//! | [`index_list`] | `entropy_indexes` | As a table of the session's indexes |
//!
//! Each Shannon and Rényi function also has an `approx_` form. One type implements all the
//! functions of a row, and a [`Family`] from [`arguments`] says which it is. [`box_bounds`]
//! converts the bounds of a `box_` call.

mod aggregate;
mod arguments;
mod box_bounds;
mod box_function;
mod buckets;
mod index_list;
mod range;

pub(super) use self::aggregate::EntropyFunction;
#[cfg(feature = "cluster")]
pub(crate) use self::aggregate::without_index_notes;
pub(super) use self::arguments::{Constants, Family, literal, string_literal};
pub(super) use self::box_function::BoxFunction;
pub(super) use self::buckets::{BucketTable, GridFunction, PartitionFunction};
pub(super) use self::index_list::IndexListFunction;
pub(super) use self::range::RangeFunction;
