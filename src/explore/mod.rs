//! Partitions and grids of an index, as rows of boxes with their entropies, and pictures of them.
//!
//! The algorithms in `partition` work on ranks. This folder runs them on an index, and turns the
//! boxes that they find back into the columns' own values.
//!
//! | Module | Job |
//! |---|---|
//! | [`spec`], [`search`], [`costs`] | Check the request for a partition, and search an index for it |
//! | [`cells`], [`grid`], [`sharded_grid`] | Cut the coordinates into cells, and look those up in one index or in shards |
//! | [`buckets`] | The rows that both give |
//! | `map` | Draws those rows |

mod buckets;
mod cells;
mod costs;
mod grid;
#[cfg(feature = "map")]
mod map;
mod search;
mod sharded_grid;
mod spec;

pub(crate) use self::buckets::bucket_schema;
pub(crate) use self::cells::check_cells;
pub(crate) use self::grid::Grid;
#[cfg(feature = "cli")]
pub(crate) use self::map::MapMeasure;
#[cfg(feature = "map")]
pub use self::map::MapSpec;
pub(crate) use self::search::partition;
pub(crate) use self::sharded_grid::ShardedGrid;
pub use self::spec::PartitionSpec;
