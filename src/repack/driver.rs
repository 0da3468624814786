//! Runs the job: each Parquet file goes through the three stages, and other files are copied.

use std::fs;

use datafusion::common::{Result, plan_err};
use datafusion::parquet::basic::Compression;
use tokio::runtime::Handle;

use super::context::{FileContext, JobContext};
use super::describe::describe_file;
use super::files::cannot;
use super::output::FileTask;
use super::plan::plan_file;
use super::read::ParquetInput;
use super::report::FileReport;
use super::write::write_file;
use super::{Repack, codec};
use crate::index::MAX_COORDINATES;
use crate::runtime::CancelToken;

const MIN_MEMORY_LIMIT: usize = 16 << 20;

/// Makes one Parquet file: opens its input, plans its layout and, unless this is a dry run, writes
/// its draft.
fn rewrite_file(job: &JobContext, task: &FileTask) -> Result<FileReport> {
    let input = ParquetInput::open(&task.input_files)?;
    let context = FileContext::new(job, &task.input, input)?;
    let plan = plan_file(&context)?;
    let written = match &task.draft {
        Some(draft) => Some(write_file(&context, &plan, draft, &task.output)?),
        None => None,
    };
    Ok(describe_file(&context, task, &plan, written.as_ref()))
}

/// Carries out the tasks in order, and returns a report on each Parquet file.
pub(super) fn run_tasks(
    settings: &Repack,
    tasks: &[FileTask],
    runtime: &Handle,
    cancel: &CancelToken,
) -> Result<Vec<FileReport>> {
    let codec = check_settings(settings)?;
    let job = JobContext { settings, codec, runtime, cancel };
    // An input that has to be refused is refused before anything is written. The first task needs
    // no such trial, since nothing is written before it opens its own input.
    for task in tasks.iter().skip(1).filter(|task| task.is_parquet) {
        let input = ParquetInput::open(&task.input_files)?;
        FileContext::new(&job, &task.input, input)?;
    }
    let mut reports = Vec::new();
    for task in tasks {
        if task.is_parquet {
            reports.push(rewrite_file(&job, task)?);
        } else if let Some(draft) = &task.draft {
            fs::copy(&task.input, draft).map_err(cannot("copy", &task.input))?;
        }
    }
    Ok(reports)
}

/// Checks the settings that do not depend on the input, and returns the codec if they name one.
fn check_settings(settings: &Repack) -> Result<Option<Compression>> {
    settings.row_groups.check()?;
    if !settings.coordinates.is_empty() && !settings.reorder {
        return plan_err!(
            "coordinates regroup rows, which changes their order: add --reorder, or leave them out"
        );
    }
    if settings.coordinates.len() > MAX_COORDINATES {
        return plan_err!("boxes have at most {MAX_COORDINATES} coordinates: list fewer");
    }
    if settings.memory_limit.is_some_and(|bytes| bytes < MIN_MEMORY_LIMIT) {
        return plan_err!("the job needs at least 16 MB: raise --memory-limit");
    }
    settings.compression.as_deref().map(codec::parse).transpose()
}
