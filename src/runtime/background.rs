//! Running long work off the async runtime, and stopping it when no one waits for it.
//!
//! An async task is cancelled by dropping it, but a blocking thread runs on. So the future of
//! [`in_background`] sets a [`CancelToken`] when it is dropped, and the work checks that token often.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_err};
use futures::future::{Either, select};
use tokio::sync::Notify;

/// Tells work that it is no longer wanted. A token made with `default` is never cancelled.
#[derive(Default)]
pub(crate) struct CancelToken {
    is_set: AtomicBool,
    /// Wakes [`Self::during`].
    signal: Notify,
}

/// The payload that cancelled work unwinds with, which tells it from a real panic.
struct Cancelled;

impl CancelToken {
    pub(crate) fn cancel(&self) {
        self.is_set.store(true, Ordering::Relaxed);
        self.signal.notify_one();
    }

    /// Runs work that checks a token, and returns `None` if it was cancelled. A panic reaches the caller.
    pub(crate) fn catch<T>(work: impl FnOnce() -> T) -> Option<T> {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(outcome) => Some(outcome),
            Err(payload) if payload.is::<Cancelled>() => None,
            Err(payload) => resume_unwind(payload),
        }
    }

    /// Unwinds to [`Self::catch`] if the work is cancelled.
    ///
    /// Unwinding spares every algorithm a path for giving up, and it does not call the panic hook.
    /// Where panics abort, this does nothing and the work runs to its end.
    pub(crate) fn check(&self) {
        if cfg!(panic = "unwind") && self.is_set.load(Ordering::Relaxed) {
            resume_unwind(Box::new(Cancelled));
        }
    }

    /// Waits for an async step of the work, or returns an error if the work is cancelled first. A
    /// cancellation ends only one such wait, so the work must wait for one step at a time, and stop
    /// at that error.
    pub(crate) async fn during<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        match select(pin!(self.signal.notified()), pin!(step)).await {
            Either::Left(_) => exec_err!("cancelled"),
            Either::Right((outcome, _)) => outcome,
        }
    }
}

/// Cancels its token when the future that holds it is dropped.
struct CancelOnDrop(Arc<CancelToken>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs `work` on a blocking thread, and returns its result. A panic in it reaches the caller.
///
/// Dropping the future ends the work at its next [`CancelToken::check`].
pub(crate) async fn in_background<T: Send + 'static>(
    work: impl FnOnce(&CancelToken) -> Result<T> + Send + 'static,
) -> Result<T> {
    let guard = CancelOnDrop(Arc::default());
    let cancel = Arc::clone(&guard.0);
    let task = SpawnedTask::spawn_blocking(move || {
        CancelToken::catch(|| work(&cancel)).unwrap_or_else(|| exec_err!("cancelled"))
    });
    task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// Runs parallel work on threads that are made for it, as many as the current pool has, and waits for it.
/// It returns `None` if they cannot be made. A panic or a cancellation in the work reaches the caller.
///
/// The work then needs no thread of any other pool. So it cannot wait for one that is waiting for it, and it
/// can run in a forked process, whose global pool has lost its threads.
pub(crate) fn on_own_threads<T: Send>(work: impl FnOnce() -> T + Send) -> Option<T> {
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build().ok()?;
    std::thread::scope(|scope| {
        // A worker of another pool would take up that pool's tasks while it waited in `install`.
        let waiter = std::thread::Builder::new().spawn_scoped(scope, || pool.install(work)).ok()?;
        Some(waiter.join().unwrap_or_else(|payload| resume_unwind(payload)))
    })
}
