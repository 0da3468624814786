//! One index, built from Arrow batches and asked in its columns' own values.
//!
//! The structures in `index` know only ranks and color numbers. This folder joins them to the
//! conversions in `columns`, and needs no table and no session to do so. The table provider and the
//! SQL functions are its callers.
//!
//! An [`IndexSpec`] is what the user asks for, and a [`Definition`] is that request checked against
//! a schema. An [`IndexBuilder`] takes batches and gives a [`ValueIndex`]. Each type of index adds one
//! thing to the one before it:
//!
//! | Type | What it adds |
//! |---|---|
//! | [`RankIndex`](crate::index::RankIndex) | Entropy over boxes of ranks |
//! | [`ValueIndex`] | The values of the coordinates and of the colors |
//! | [`UpdatableIndex`] | The rows that were added or removed since the build |

mod batches;
mod build;
mod color_numbers;
mod definition;
mod indexed_columns;
mod measure_arguments;
mod memory;
mod order_tables;
mod pending;
mod rent;
mod spec;
mod updatable;
mod value_index;

#[cfg(test)]
mod tests;

pub(crate) use self::batches::BoxBatch;
pub(crate) use self::build::{GatheredRows, IndexBuilder, working_bytes};
pub(crate) use self::definition::{Definition, color_columns};
pub(crate) use self::indexed_columns::check_weights;
pub(crate) use self::measure_arguments::{
    checked_order, divergence_methods, to_divergence, to_diversity, to_order,
};
#[cfg(feature = "map")]
pub(crate) use self::measure_arguments::{diversity_names, has_no_order, unknown_measure};
pub(crate) use self::memory::{HeldMemory, IndexMemory};
pub(crate) use self::rent::BoxSample;
pub use self::spec::IndexSpec;
pub(crate) use self::updatable::{IndexIdentity, UpdatableIndex};
pub(crate) use self::value_index::ValueIndex;
