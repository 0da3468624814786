//! A progress bar for long work.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::runtime::{Progress, Stage};
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

/// Work that ends sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(300);

/// Draws on standard error, and only if that is a terminal. Clones share one bar.
#[derive(Clone)]
pub(crate) struct Bar {
    is_quiet: bool,
    work: Arc<Mutex<Option<Work>>>,
}

/// When some work began, and its bar once that shows.
type Work = (Instant, Option<ProgressBar>);

/// Clears the bar when its work ends, in whatever way.
pub(crate) struct Showing(Bar);

impl Bar {
    pub(crate) fn new(is_quiet: bool) -> Self {
        Self { is_quiet, work: Arc::default() }
    }

    pub(crate) fn during_work(&self) -> Showing {
        *self.work.lock() = (!self.is_quiet).then(|| (Instant::now(), None));
        Showing(self.clone())
    }

    pub(crate) fn show_build(&self, progress: Progress<'_>) {
        let doing = match progress.stage {
            Stage::Reading => "reading",
            Stage::Sorting => "sorting",
            Stage::Done => return self.clear(),
            _ => "building",
        };
        self.show(format!("index {}: {doing}", progress.index), progress.rows, progress.total_rows);
    }

    pub(crate) fn show(&self, message: String, rows: usize, total_rows: Option<usize>) {
        let mut work = self.work.lock();
        let Some((_, bar)) = work.as_mut().filter(|(start, _)| start.elapsed() >= DELAY) else {
            return;
        };
        let bar = bar.get_or_insert_with(|| {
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

    pub(crate) fn clear(&self) {
        if let Some(bar) = self.work.lock().as_mut().and_then(|(_, bar)| bar.take()) {
            bar.finish_and_clear();
        }
    }
}

impl Drop for Showing {
    fn drop(&mut self) {
        self.0.clear();
        *self.0.work.lock() = None;
    }
}
