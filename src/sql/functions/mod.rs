//! What users call.

mod aggregate;
mod arguments;
mod box_function;
mod buckets;
mod index_list;
mod range;

pub(super) use self::aggregate::EntropyFunction;
#[cfg(feature = "cluster")]
pub(crate) use self::aggregate::without_preferred_index;
pub(super) use self::arguments::{Constants, Family, literal, string_literal};
pub(super) use self::box_function::BoxFunction;
pub(super) use self::buckets::{BucketTable, GridFunction, PartitionFunction};
pub(super) use self::index_list::IndexListFunction;
pub(super) use self::range::RangeFunction;
