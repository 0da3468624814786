//! Runs long work on other threads, while the Python thread that asked for it waits.
//!
//! Only Python's main thread can see Ctrl-C, and only while it has the interpreter's lock. So the waiting
//! thread lets go of the lock, and takes it back now and then to look for signals and to show progress.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use datafusion_range_entropy::{Error, Monitor, Progress, Stage};
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

use crate::errors::{exception, of_panic};

/// How often the waiting thread looks for signals.
const TICK: Duration = Duration::from_millis(50);
/// How long cancelled work is given to clean up. After that it is left to stop by itself.
const GRACE_PERIOD: Duration = Duration::from_secs(1);
/// Planning a deeply nested query needs as much stack as a main thread has.
const STACK_BYTES: usize = 16 << 20;

/// What some work has to tell the user, until the waiting thread passes it on. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Reports(Arc<Mutex<Unread>>);

#[derive(Default)]
struct Unread {
    /// What the work is doing, the rows that are done, and the rows in all if that is known.
    progress: Option<(String, usize, Option<usize>)>,
    notices: Vec<String>,
}

impl Reports {
    pub(crate) fn progress(&self, doing: &str, rows: usize, total_rows: Option<usize>) {
        self.0.lock().progress = Some((doing.to_owned(), rows, total_rows));
    }

    /// An observer of index builds, which reports here.
    pub(crate) fn of_builds(&self) -> impl Fn(Progress<'_>) + use<> {
        let reports = self.clone();
        move |progress| {
            let doing = match progress.stage {
                Stage::Reading => "reading",
                Stage::Sorting => "sorting",
                _ => "building",
            };
            reports.progress(doing, progress.rows, progress.total_rows);
        }
    }

    /// An observer of notices, which reports here.
    pub(crate) fn of_notices(&self) -> impl Fn(&str) + use<> {
        let reports = self.clone();
        move |notice| reports.0.lock().notices.push(notice.to_owned())
    }

    /// Hands what is unread to a `Watcher` of the package.
    fn pass_on(&self, watcher: &Bound<'_, PyAny>) -> PyResult<()> {
        let Unread { progress, notices } = std::mem::take(&mut *self.0.lock());
        for notice in notices {
            watcher.call_method1("notice", (notice,))?;
        }
        progress.map_or(Ok(()), |progress| watcher.call_method1("progress", progress).map(drop))
    }
}

/// The runtime of this process.
///
/// A forked child has none of its parent's threads, so it makes a runtime of its own. It cannot make rayon's
/// global pool again, so each of its threads is a pool of one.
fn runtime(_holds_the_lock: Python<'_>) -> PyResult<&'static Runtime> {
    // A fork needs the interpreter's lock too, so it never finds this one taken.
    static RUNTIME: Mutex<Option<(u32, &'static Runtime)>> = Mutex::new(None);
    let mut known = RUNTIME.lock();
    let process = std::process::id();
    let mut builder = Builder::new_multi_thread();
    match *known {
        Some((owner, runtime)) if owner == process => return Ok(runtime),
        Some(_) => builder.on_thread_start(|| {
            // The pool must last as long as the thread, which cannot leave it.
            std::mem::forget(
                rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build(),
            );
        }),
        None => &mut builder,
    };
    let runtime = Box::leak(Box::new(builder.enable_all().thread_stack_size(STACK_BYTES).build()?));
    *known = Some((process, runtime));
    Ok(runtime)
}

/// Runs blocking work under a monitor, which reports to `watcher` and is cancelled by Ctrl-C.
pub(crate) fn run<T: Send + 'static>(
    watcher: &Bound<'_, PyAny>,
    work: impl FnOnce(Monitor) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let reports = Reports::default();
    let monitor =
        Monitor::default().on_progress(reports.of_builds()).on_notice(reports.of_notices());
    let own = monitor.clone();
    let task = runtime(watcher.py())?.spawn_blocking(move || work(own));
    wait(watcher, &reports, task, || monitor.cancel())?.map_err(exception)
}

/// Runs async work that writes to `reports`. Ctrl-C drops it.
pub(crate) fn run_async<T: Send + 'static>(
    watcher: &Bound<'_, PyAny>,
    reports: &Reports,
    work: impl Future<Output = datafusion::error::Result<T>> + Send + 'static,
) -> PyResult<T> {
    let task = runtime(watcher.py())?.spawn(work);
    let abort = task.abort_handle();
    wait(watcher, reports, task, || abort.abort())?.map_err(exception)
}

/// Waits for a task, and calls `cancel` if Python raises an exception meanwhile.
fn wait<T: Send + 'static>(
    watcher: &Bound<'_, PyAny>,
    reports: &Reports,
    task: JoinHandle<T>,
    cancel: impl FnOnce(),
) -> PyResult<T> {
    let py = watcher.py();
    let (sender, receiver) = channel();
    runtime(py)?.spawn(async move { sender.send(task.await).is_ok() });
    // Only what is `Sync` can be used with the interpreter's lock let go.
    let receiver = Mutex::new(receiver);
    let outcome_within = |time| py.detach(|| receiver.lock().recv_timeout(time).ok());
    loop {
        let outcome = outcome_within(TICK);
        if let Err(error) = reports.pass_on(watcher).and_then(|()| py.check_signals()) {
            cancel();
            if outcome.is_none() {
                outcome_within(GRACE_PERIOD);
            }
            return Err(error);
        }
        if let Some(outcome) = outcome {
            return outcome.map_err(|error| {
                of_panic(
                    &*error.try_into_panic().unwrap_or_else(|error| Box::new(error.to_string())),
                )
            });
        }
    }
}
