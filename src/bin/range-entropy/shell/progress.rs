//! A progress bar for index builds.

use std::time::{Duration, Instant};

use datafusion_range_entropy::{Progress, Stage};
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

/// A statement that ends sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(300);

/// Draws on standard error, and only if that is a terminal.
#[derive(Default)]
pub(super) struct BuildBar(Mutex<Option<(Instant, Option<ProgressBar>)>>);

/// Clears the bar when its statement ends, in whatever way.
pub(super) struct Showing<'a>(&'a BuildBar);

impl BuildBar {
    pub(super) fn during_statement(&self) -> Showing<'_> {
        *self.0.lock() = Some((Instant::now(), None));
        Showing(self)
    }

    pub(super) fn update(&self, progress: Progress<'_>) {
        let mut statement = self.0.lock();
        let Some((_, bar)) = statement.as_mut().filter(|(start, _)| start.elapsed() >= DELAY)
        else {
            return;
        };
        let doing = match progress.stage {
            Stage::Reading => "reading",
            Stage::Sorting => "sorting",
            Stage::Done => return bar.take().iter().for_each(ProgressBar::finish_and_clear),
            _ => "building",
        };
        let bar = bar.get_or_insert_with(|| {
            let bar = ProgressBar::new_spinner();
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        });
        let message = format!("index {}: {doing}", progress.index);
        if bar.message() != message {
            let template = match progress.total_rows {
                Some(_) => "{spinner} {msg} {wide_bar} {percent}% {elapsed}",
                None => "{spinner} {msg} {human_pos} rows {elapsed}",
            };
            bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
            bar.set_length(progress.total_rows.unwrap_or(0) as u64);
            bar.set_message(message);
        }
        bar.set_position(progress.rows as u64);
    }
}

impl Drop for Showing<'_> {
    fn drop(&mut self) {
        if let Some((_, Some(bar))) = self.0.0.lock().take() {
            bar.finish_and_clear();
        }
    }
}
