//! From Arrow columns to ranks and colors, and the table provider that holds the indexes.

pub(crate) mod atomic;
mod axes;
mod background;
mod bounds;
mod buckets;
mod build;
mod columns;
mod coordinate;
mod definition;
mod digest;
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

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

pub(crate) use self::background::{Cancel, in_background};
pub(crate) use self::bounds::{Condition, Test, common_type, describe_box};
pub use self::buckets::PartitionSpec;
pub(crate) use self::buckets::{Grid, bucket_schema, check_cells};
pub(crate) use self::definition::{Definition, to_order};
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
pub(crate) use self::write::{Write, session_state};

/// The type of a column's values, without its dictionary or run-end encoding.
pub(crate) fn plain_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::RunEndEncoded(_, values) => plain_type(values.data_type()),
        _ => data_type,
    }
}

/// A column's values, without their dictionary or run-end encoding.
pub(crate) fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    match plain_type(array.data_type()) {
        same if same == array.data_type() => Ok(ArrayRef::clone(array)),
        values => Ok(cast(array, values)?),
    }
}
