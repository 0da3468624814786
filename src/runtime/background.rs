//! Long work, off the async runtime, that ends when no one waits for it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_err};
use futures::future::{Either, select};
use tokio::sync::Notify;

/// Tells work that it is no longer wanted.
#[derive(Default)]
pub(crate) struct CancelToken {
    is_set: AtomicBool,
    signal: Notify,
}

struct Cancelled;

impl CancelToken {
    /// Unwinds to [`in_background`] if the work is cancelled. That takes no panic hook, and spares
    /// every algorithm a way to give up. Where panics abort, the work runs to its end instead.
    pub(crate) fn check(&self) {
        if cfg!(panic = "unwind") && self.is_set.load(Ordering::Relaxed) {
            resume_unwind(Box::new(Cancelled));
        }
    }

    /// Waits for a step of the work, unless the work is cancelled first.
    pub(crate) async fn during<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        match select(pin!(self.signal.notified()), pin!(step)).await {
            Either::Left(_) => exec_err!("cancelled"),
            Either::Right((outcome, _)) => outcome,
        }
    }
}

struct CancelOnDrop(Arc<CancelToken>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.is_set.store(true, Ordering::Relaxed);
        self.0.signal.notify_one();
    }
}

/// Runs `work` on a thread of its own. Dropping the future ends it at its next [`CancelToken::check`].
pub(crate) async fn in_background<T: Send + 'static>(
    work: impl FnOnce(&CancelToken) -> Result<T> + Send + 'static,
) -> Result<T> {
    let guard = CancelOnDrop(Arc::default());
    let cancel = Arc::clone(&guard.0);
    let task = SpawnedTask::spawn_blocking(move || {
        catch_unwind(AssertUnwindSafe(|| work(&cancel))).unwrap_or_else(|payload| {
            if payload.is::<Cancelled>() { exec_err!("cancelled") } else { resume_unwind(payload) }
        })
    });
    task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}
