//! Reports on an index build.

use std::sync::Arc;

use datafusion::prelude::SessionConfig;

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

/// Whoever listens to indexes. It is kept in the session's configuration.
#[derive(Clone, Default)]
pub(crate) struct Listener {
    progress: Option<Arc<OnProgress>>,
    notices: Option<Arc<OnNotice>>,
}

type OnProgress = dyn Fn(Progress<'_>) + Send + Sync;
type OnNotice = dyn Fn(&str) + Send + Sync;

impl Listener {
    pub(crate) fn of(config: &SessionConfig) -> Self {
        config.get_extension::<Self>().as_deref().cloned().unwrap_or_default()
    }

    pub(crate) fn with_progress(
        self,
        observer: impl Fn(Progress<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { progress: Some(Arc::new(observer)), ..self }
    }

    pub(crate) fn with_notices(self, observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { notices: Some(Arc::new(observer)), ..self }
    }

    pub(crate) fn report(&self, index: &str, stage: Stage, rows: usize, total_rows: Option<usize>) {
        if let Some(observer) = &self.progress {
            observer(Progress { index, stage, rows, total_rows });
        }
    }

    pub(crate) fn notice(&self, notice: &str) {
        match &self.notices {
            Some(observer) => observer(notice),
            None => log::warn!("{notice}"),
        }
    }
}
