//! Runs the job: each Parquet file goes through the three stages, and other files are copied.

use std::fs;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::parquet::basic::Compression;
use rayon::ThreadPoolBuilder;
use tokio::runtime::Handle;

use super::context::{FileContext, JobContext};
use super::describe::{describe_copy, describe_file};
use super::files::cannot;
use super::output::FileTask;
use super::plan::{FilePlan, plan_file};
use super::read::ParquetInput;
use super::report::FileReport;
use super::write::{Candidate, write_file};
use super::{Repack, codec, memory};
use crate::index::MAX_COORDINATES;
use crate::runtime::CancelToken;

/// Makes one Parquet file: opens its input, plans its layout, and writes its draft. If that comes
/// out no smaller than an input which already meets the settings, the input is copied in its place.
///
/// A dry run encodes all rows too, and only counts the bytes, since a sample can be far off in what
/// a new order saves.
fn rewrite_file(job: &JobContext, task: &FileTask) -> Result<FileReport> {
    let context = FileContext::new(job, &task.input, ParquetInput::open(&task.input_files)?)?;
    let plan = plan_file(&context)?;
    let labelled = plan_with_pandas_labels(&context, task, &plan)?;
    let in_order = Candidate { context: &context, layout: &plan.in_order };
    let reordered = match &labelled {
        Some((labelled_context, labelled_plan)) => {
            reordered_candidate(labelled_context, labelled_plan)
        }
        None => reordered_candidate(&context, &plan),
    };

    // An order that the user asked for is written whatever it saves. Any other has to beat the input's order: by
    // its estimate here, and perhaps on all rows too, if that estimate is from only a part of them.
    let is_order_asked_for = !context.coordinates.is_empty();
    let reordered = reordered.filter(|reordered| {
        is_order_asked_for || reordered.layout.estimated_bytes() < in_order.layout.estimated_bytes()
    });
    let is_in_doubt = reordered.is_some() && !is_order_asked_for && !plan.is_sample_whole;
    let written = write_file(reordered.unwrap_or(in_order), is_in_doubt.then_some(in_order), task)?;

    if written.file_bytes < context.input.bytes || !is_input_as_asked(&context, &plan) {
        return Ok(describe_file(task, &plan, &written));
    }
    copy_input_to_draft(task)?;
    Ok(describe_copy(&context.input, task, &plan, &written))
}

/// The layout of a plan that moves rows, if it has one.
fn reordered_candidate<'a>(
    context: &'a FileContext<'a>,
    plan: &'a FilePlan,
) -> Option<Candidate<'a>> {
    plan.reordered.as_ref().map(|layout| Candidate { context, layout })
}

/// Plans a second time, for the input with its pandas index as one more column.
///
/// pandas may store an index such as 100, 102, 104 as only a start and a step, and rows that move would then get
/// other labels. A layout that moves them has to store the labels, and so has to be measured with them. Returns
/// `None` if there is no such index, or if the first `plan` found no reason to move rows.
fn plan_with_pandas_labels<'a>(
    context: &FileContext<'a>,
    task: &'a FileTask,
    plan: &FilePlan,
) -> Result<Option<(FileContext<'a>, FilePlan)>> {
    let has_labels = context.input.range_index().is_some_and(|index| !index.is_default());
    if !has_labels || plan.reordered.is_none() {
        return Ok(None);
    }
    let labelled = FileContext::new(context.job, &task.input, context.input.with_pandas_labels()?)?;
    let plan = plan_file(&labelled)?;
    Ok(Some((labelled, plan)))
}

/// Writes the bytes of the task's one input file over its draft, unless this is a dry run.
fn copy_input_to_draft(task: &FileTask) -> Result<()> {
    let Some(draft) = &task.draft else { return Ok(()) };
    let mut input = fs::File::open(&task.input_files[0]).map_err(cannot("read", &task.input))?;
    let copy = fs::File::create(draft).and_then(|mut file| {
        std::io::copy(&mut input, &mut file)?;
        file.sync_all()
    });
    copy.map_err(cannot("write", &task.output))
}

/// Whether the input is one file that already has the codec and the layout that the settings ask for, if any.
fn is_input_as_asked(context: &FileContext, plan: &FilePlan) -> bool {
    let input = &context.input;
    let has_codec = context.job.codec.is_none_or(|codec| {
        input.all_chunks().all(|chunk| codec::is_alike(chunk.compression(), codec))
    });
    input.file_count() == 1
        && context.coordinates.is_empty()
        && has_codec
        && plan.are_input_groups_allowed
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
        cancel.check();
        job.check(&ParquetInput::open(&task.input_files)?)?;
    }
    let threads = ThreadPoolBuilder::new().num_threads(memory::threads(settings)).build();
    let threads = threads.map_err(|error| DataFusionError::External(error.into()))?;
    let mut reports = Vec::new();
    for task in tasks {
        if task.is_parquet {
            reports.push(threads.install(|| rewrite_file(&job, task))?);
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
            "--by regroups rows, which changes their order: add --reorder, or leave out --by"
        );
    }
    if settings.coordinates.len() > MAX_COORDINATES {
        return plan_err!("boxes have at most {MAX_COORDINATES} coordinates: list fewer");
    }
    if settings.memory_limit.is_some_and(|bytes| bytes < memory::MIN_LIMIT) {
        return plan_err!("the job needs at least 16 MB: raise --memory-limit");
    }
    settings.compression.as_deref().map(codec::parse).transpose()
}
