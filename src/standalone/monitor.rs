//! Following and stopping the long work of an index that has no session.

use std::fmt;
use std::sync::Arc;

use super::error::{Error, ErrorKind, Result};
use crate::runtime::{CancelToken, Listener, Progress};

/// Hears how an [`EntropyIndex`](crate::EntropyIndex) is getting on, and can stop it from another thread.
///
/// Cancelling one monitor cancels its clones too.
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
/// use datafusion_range_entropy::{EntropyIndex, ErrorKind, IndexSpec, Monitor};
///
/// # let x: ArrayRef = Arc::new(Int32Array::from(vec![1]));
/// # let rows = RecordBatch::try_from_iter([("x", x.clone()), ("c", x)]).unwrap();
/// let monitor = Monitor::default().on_progress(|progress| eprintln!("{:?}", progress.stage));
/// monitor.cancel();
/// let built = EntropyIndex::build_with(IndexSpec::new("i", ["x"], ["c"]), &[rows], monitor);
/// assert_eq!(built.unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
#[derive(Clone, Default)]
pub struct Monitor {
    pub(super) listener: Listener,
    cancel: Arc<CancelToken>,
}

impl Monitor {
    /// Has `observer` called, from any thread, as builds and rebuilds go on.
    #[must_use]
    pub fn on_progress(self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Self {
        Self { listener: self.listener.with_progress(observer), ..self }
    }

    /// Has `observer` called with each notice, such as that a saved index is of other rows and is
    /// rebuilt. With no observer, notices go to `log::warn!`.
    #[must_use]
    pub fn on_notice(self, observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { listener: self.listener.with_notices(observer), ..self }
    }

    /// Makes the work under this monitor fail soon, and all later work too. A change that is stopped leaves
    /// its index as it was. Where panics abort, work runs to its end.
    pub fn cancel(&self) {
        self.cancel.cancel();
    }

    /// Runs work that checks the token now and then.
    pub(super) fn run<T>(&self, work: impl FnOnce(&CancelToken) -> Result<T>) -> Result<T> {
        let checked = || {
            self.cancel.check();
            work(&self.cancel)
        };
        CancelToken::catch(checked)
            .unwrap_or_else(|| Err(Error::new(ErrorKind::Cancelled, "the work was cancelled")))
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}
