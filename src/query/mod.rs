//! A whole aggregate query, answered from indexes. It needs no table and no session.
//!
//! Time buckets, keys, `OR`s, joins with a table of ranges and moving windows are all one job: *boxes in
//! groups, and a measure of each group*. An [`IndexQuery`] states that job, and is answered in two stages.
//!
//! A query has one or more [`Selection`]s, each of which is the rows that a `WHERE` and a `FILTER` keep. A
//! variable named `at` is mostly the place of a selection among those of its query.
//!
//! [`Prepared`] does all that depends on the index alone, and is where a query can still be declined:
//!
//! 1. [`steps`] finds where the query's expressions can change their values along a coordinate.
//! 2. [`runs`] cuts its sorted values there into *runs*, and [`axis_runs`] keeps those that matter.
//! 3. [`cells`] takes one run of each coordinate as a *cell*. Every expression is constant within a cell,
//!    so DataFusion's own code evaluates it on one row of each. That says which cells pass the `WHERE`,
//!    and which key each has. Nothing here has to know what `OR`, `LIKE` or `CASE` means.
//! 4. [`colors`] evaluates the tests of the color, once for each color.
//! 5. [`cost`] compares the lookups with a scan.
//!
//! [`Lookup`] then gives the rows:
//!
//! 6. [`boxes`] cuts the cells down to the bounds of each [`input`] row, which is a row of the other side
//!    of a join. A query with no join has one input row, with no bounds.
//! 7. [`grouping`] numbers the groups, and [`measure`], [`by_color`] or [`compare`] asks the index about
//!    them. [`output`] makes the answer's columns.
//!
//! [`in_shards`] takes the same steps in each of many shards, and adds up what they find.
//!
//! [`rent`] counts what a query loses for want of a build, so that the index makes one in time.

mod axis_runs;
mod boxes;
mod by_color;
mod cells;
mod clock;
mod colors;
mod compare;
mod conjunction;
mod cost;
mod decline;
mod evaluator;
mod exprs;
mod grouping;
pub(crate) mod in_shards;
mod index_query;
mod input;
mod lookup;
mod measure;
mod monotone;
mod output;
mod places;
mod prepared;
mod rent;
mod runs;
mod selection;
mod steps;
mod zeros;

#[cfg(test)]
mod tests;

pub(crate) use self::cost::Alternative;
pub(crate) use self::decline::Decline;
pub(crate) use self::exprs::{CastColumn, cast_column, has_input, table_columns};
pub(crate) use self::grouping::{KeyNumbers, KeyValues};
pub(crate) use self::index_query::{IndexQuery, Key, Measure};
pub(crate) use self::input::{input_batch, one_empty_row};
pub(crate) use self::lookup::Lookup;
pub(crate) use self::measure::{Effort, Sampling};
pub(crate) use self::places::find_or_push;
pub(crate) use self::prepared::Prepared;
pub(crate) use self::selection::Selection;
