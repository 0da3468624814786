//! Reports on an index build.

use std::sync::Arc;

/// How far an index build has come. See [`on_index_progress`](crate::SessionContextExt::on_index_progress).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The index's name.
    pub index: &'a str,
    /// What the build is doing.
    pub stage: Stage,
    /// The rows that this stage is done with.
    pub rows: usize,
    /// The rows in the table, once they are known.
    pub total_rows: Option<usize>,
}

/// The stages of a build, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading the indexed columns.
    Reading,
    /// Sorting the coordinates.
    Sorting,
    /// Building the data structure.
    Building,
    /// The index is built.
    Done,
}

/// Whoever listens to builds. It is kept in the session's configuration.
#[derive(Clone)]
pub(crate) struct Observer(pub(crate) Arc<dyn Fn(Progress<'_>) + Send + Sync>);
