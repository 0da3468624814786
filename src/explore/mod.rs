//! Partitions and grids of an index, as rows of boxes with their entropies, and pictures of them.
//!
//! The algorithms in `partition` work on ranks. This folder runs them on an index, and turns the
//! boxes that they find back into the columns' own values.

mod buckets;
mod cells;
mod costs;
mod grid;
#[cfg(feature = "map")]
mod map;
mod search;
mod spec;

pub(crate) use self::buckets::bucket_schema;
pub(crate) use self::cells::check_cells;
pub(crate) use self::grid::{Grid, ShardedGrid};
#[cfg(feature = "cli")]
pub(crate) use self::map::MapMeasure;
#[cfg(feature = "map")]
pub use self::map::MapSpec;
pub(crate) use self::search::partition;
pub use self::spec::PartitionSpec;
