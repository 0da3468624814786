//! A progress bar for long work.
//!
//! Most statements end at once, and a bar that flashed for each would be noise. So the bar appears
//! only at the first report of progress that comes after a short delay.

use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use crate::runtime::{Progress, Stage};

/// Work that ends sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(300);

/// Shows the progress of one piece of work at a time. It draws on standard error, and only if that
/// is a terminal. Clones share one bar.
#[derive(Clone)]
pub(super) struct ProgressDisplay {
    is_quiet: bool,
    /// The work under way. While this is `None`, as it always is when quiet, reports are ignored.
    work: Arc<Mutex<Option<Work>>>,
}

/// A piece of work that is under way.
struct Work {
    start: Instant,
    /// The bar, while it is on the screen.
    bar: Option<ProgressBar>,
}

/// Clears the bar when its work ends, in whatever way.
pub(super) struct ProgressGuard(ProgressDisplay);

impl ProgressDisplay {
    pub(super) fn new(is_quiet: bool) -> Self {
        Self { is_quiet, work: Arc::default() }
    }

    /// Marks the start of some work, which lasts until the guard is dropped.
    pub(super) fn start_work(&self) -> ProgressGuard {
        *self.work.lock() = (!self.is_quiet).then(|| Work { start: Instant::now(), bar: None });
        ProgressGuard(self.clone())
    }

    /// Reports the progress of an index's build.
    pub(super) fn show_build(&self, progress: Progress<'_>) {
        let doing = match progress.stage {
            Stage::Reading => "reading",
            Stage::Sorting => "sorting",
            Stage::Done => return self.clear(),
            _ => "building",
        };
        self.show(format!("index {}: {doing}", progress.index), progress.rows, progress.total_rows);
    }

    /// Reports that `rows` are done. A new `message` starts a new stage, which shows as a bar if
    /// its `total_rows` are known and as a spinner if not.
    pub(super) fn show(&self, message: String, rows: usize, total_rows: Option<usize>) {
        let mut work = self.work.lock();
        let Some(work) = work.as_mut() else { return };
        if work.start.elapsed() < DELAY {
            return;
        }
        let bar = work.bar.get_or_insert_with(|| {
            let bar = ProgressBar::new_spinner();
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        });
        if bar.message() != message {
            let template = match total_rows {
                Some(_) => "{spinner} {msg} {wide_bar} {percent}% {elapsed}",
                None if rows == 0 => "{spinner} {msg} {elapsed}",
                None => "{spinner} {msg} {human_pos} rows {elapsed}",
            };
            bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
            bar.set_length(total_rows.unwrap_or(0) as u64);
            bar.set_message(message);
        }
        bar.set_position(rows as u64);
    }

    /// Takes the bar off the screen. A later report of the same work brings it back.
    pub(super) fn clear(&self) {
        if let Some(bar) = self.work.lock().as_mut().and_then(|work| work.bar.take()) {
            bar.finish_and_clear();
        }
    }
}

impl Drop for ProgressGuard {
    fn drop(&mut self) {
        self.0.clear();
        *self.0.work.lock() = None;
    }
}
