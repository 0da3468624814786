//! Telling the user how an index build is going, and what else happens to an index.
//!
//! A build may start deep inside a query, far from the code that wants to hear of it. So the
//! observers are kept in the session's configuration, as a [`Listener`].

use std::sync::Arc;

use datafusion::prelude::SessionConfig;

/// How far an index build has come, as
/// [`on_index_progress`](crate::SessionContextExt::on_index_progress) reports it.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{IndexSpec, Progress, SessionContextExt, register};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register(&ctx);
/// let (sender, lines) = std::sync::mpsc::channel();
/// ctx.on_index_progress(move |Progress { index, stage, rows, .. }| {
///     let _ = sender.send(format!("{index}: {stage:?}, {rows} rows"));
/// });
///
/// ctx.sql("CREATE TABLE t AS SELECT value AS x, value % 8 AS c FROM range(100)").await?;
/// ctx.create_index("t", IndexSpec::new("by_x", ["x"], ["c"])).await?;
/// assert_eq!(lines.try_iter().last().unwrap(), "by_x: Done, 100 rows");
/// # Ok(()) }
/// ```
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

/// The stages of a build, in order. Each may be reported many times.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{IndexSpec, SessionContextExt, Stage, register};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let ctx = SessionContext::new();
/// # register(&ctx);
/// # ctx.sql("CREATE TABLE t AS SELECT value AS x, value % 8 AS c FROM range(100)").await?;
/// let (sender, reports) = std::sync::mpsc::channel();
/// ctx.on_index_progress(move |progress| {
///     let _ = sender.send(progress.stage);
/// });
/// ctx.create_index("t", IndexSpec::new("by_x", ["x"], ["c"])).await?;
///
/// let mut stages: Vec<Stage> = reports.try_iter().collect();
/// stages.dedup();
/// assert_eq!(stages, [Stage::Reading, Stage::Sorting, Stage::Building, Stage::Done]);
/// # Ok(()) }
/// ```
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

/// A session's observers of progress and of notices. The default has neither.
#[derive(Clone, Default)]
pub(crate) struct Listener {
    progress: Option<Arc<OnProgress>>,
    notices: Option<Arc<OnNotice>>,
}

type OnProgress = dyn Fn(Progress<'_>) + Send + Sync;
type OnNotice = dyn Fn(&str) + Send + Sync;

impl Listener {
    /// The listener in a session's configuration, or the default if it has none.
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

    /// Tells the observer of progress, if there is one. The arguments are those of [`Progress`].
    pub(crate) fn report(&self, index: &str, stage: Stage, rows: usize, total_rows: Option<usize>) {
        if let Some(observer) = &self.progress {
            observer(Progress { index, stage, rows, total_rows });
        }
    }

    /// Tells the user of something that is no error. With no observer, it is logged as a warning.
    pub(crate) fn notice(&self, notice: &str) {
        match &self.notices {
            Some(observer) => observer(notice),
            None => log::warn!("{notice}"),
        }
    }
}
