//! From Arrow columns to ranks and colors, and the table provider that holds the indexes.

pub(crate) mod atomic;
mod axes;
mod background;
mod between;
mod bounds;
mod buckets;
mod build;
mod columns;
mod coordinate;
mod definition;
mod digest;
mod encoding;
mod files;
mod fresh;
mod index;
mod integer_palette;
mod keys;
mod memory;
mod options;
mod palette;
mod pending;
mod persist;
mod progress;
mod provider;
mod saved;
mod shards;
mod sorted;
mod spec;
mod stamp;
mod weights;
mod write;

pub(crate) use self::background::{Cancel, in_background};
pub(crate) use self::between::{Rounding, coerce_bound, common_type, round_timestamps};
pub(crate) use self::bounds::{Condition, Test, describe_box};
pub use self::buckets::PartitionSpec;
pub(crate) use self::buckets::{Grid, bucket_schema, check_cells};
pub(crate) use self::definition::{Definition, to_order};
pub(crate) use self::encoding::{convert, fully_plain, fully_plain_type, plain, plain_type};
#[cfg(feature = "cluster")]
pub(crate) use self::files::{FileReader, file_schema};
pub(crate) use self::index::{Built, Contents, Index};
#[cfg(feature = "repack")]
pub(crate) use self::memory::machine_bytes;
pub(crate) use self::options::EntropyOptions;
pub(crate) use self::palette::Palette;
pub(crate) use self::progress::Listener;
pub use self::progress::{Progress, Stage};
pub use self::provider::IndexedTable;
#[cfg(feature = "cluster")]
pub(crate) use self::shards::{Job, ShardCache, ShardExec};
pub(crate) use self::shards::{ShardScan, Shards, weights_schema};
pub use self::spec::IndexSpec;
pub(crate) use self::weights::{check_weight_type, read_weights};
pub(crate) use self::write::{Edit, Write, session_state};
