//! Setting up a session for a command.
//!
//! The shell and `map` both need the entropy extension, the readers of files, and a way to show what
//! indexes are doing. [`add_extensions`] gives a session all three.

use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

use super::progress::ProgressDisplay;
use super::resources::Resources;
use crate::files::register_readers;
use crate::sql::SessionContextExt;
use crate::text::with_options_as_flags;

/// Adds the entropy extension and the readers of files to a session. Progress goes to `bar`. Each
/// notice is passed through `reword`, and then printed to standard error.
pub(super) fn add_extensions(
    ctx: &SessionContext,
    bar: &ProgressDisplay,
    reword: fn(&str) -> String,
) -> Result<()> {
    crate::sql::register(ctx);
    let progress_bar = bar.clone();
    ctx.on_index_progress(move |progress| progress_bar.show_build(progress));
    let notice_bar = bar.clone();
    ctx.on_index_notice(move |notice| {
        notice_bar.clear();
        eprintln!("notice: {}", reword(notice));
    });
    register_readers(ctx)
}

/// A session for a command that reads one local file or folder, on the cluster of a `scheduler` if there is one.
pub(super) async fn for_local_file(
    resources: &Resources,
    scheduler: Option<&str>,
    bar: &ProgressDisplay,
) -> Result<SessionContext> {
    let mut ctx = SessionContext::new_with_config_rt(
        SessionConfig::from_env()?,
        resources.runtime().build_arc()?,
    );
    if let Some(scheduler) = scheduler {
        ctx = super::cluster::connect(ctx, scheduler).await?;
    }
    add_extensions(&ctx, bar, with_options_as_flags)?;
    Ok(ctx)
}
