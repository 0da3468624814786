//! One index in its columns' own values. It needs no table and no session.

mod build;
mod definition;
mod index;
mod pending;
mod rows;
mod spec;

pub(crate) use self::build::{Build, BuildReason, Rows, build, working_bytes};
pub(crate) use self::definition::{Definition, to_order};
pub(crate) use self::index::{IndexState, TableIndex, UpdatableIndex, ValueIndex};
pub(crate) use self::rows::check_weights;
pub use self::spec::IndexSpec;
