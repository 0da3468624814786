//! From Arrow columns to ranks and colors, and the table provider that holds the indexes.

mod freshness;
mod options;
mod persist;
mod provider;
mod write;

pub(crate) use self::options::EntropyOptions;
pub use self::provider::IndexedTable;
pub(crate) use self::write::{Edit, Write, session_state};
