//! The Parquet job.

use std::path::PathBuf;

use datafusion::error::DataFusionError;
use datafusion_range_entropy::Repack;
use pyo3::prelude::*;

use crate::options::with;
use crate::work::{Reports, run_async};

/// The settings of a job, by the names of the package's keywords.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
#[allow(clippy::struct_excessive_bools, reason = "they are keywords")]
pub(crate) struct RepackOptions {
    input: PathBuf,
    output: PathBuf,
    reorder: bool,
    row_groups: Option<usize>,
    min_rows: Option<usize>,
    max_rows: Option<usize>,
    min_bytes: Option<usize>,
    max_bytes: Option<usize>,
    by: Vec<String>,
    color: Vec<String>,
    compression: Option<String>,
    modern_encodings: bool,
    memory_limit: Option<usize>,
    force: bool,
    dry_run: bool,
}

/// Runs the job, and returns its report as text and as JSON.
#[pyfunction]
pub(crate) fn repack(
    options: RepackOptions,
    watcher: &Bound<'_, PyAny>,
) -> PyResult<(String, String)> {
    let reports = Reports::default();
    let own = reports.clone();
    let mut job = Repack::new(options.input, options.output)
        .with_reorder(options.reorder)
        .with_coordinates(options.by)
        .with_colors(options.color)
        .with_modern_encodings(options.modern_encodings)
        .with_force(options.force)
        .with_dry_run(options.dry_run)
        .on_progress(move |progress| {
            own.progress(progress.doing, progress.rows, progress.total_rows)
        });
    job = with(job, options.row_groups, Repack::with_row_groups);
    job = with(job, options.min_rows, Repack::with_min_rows);
    job = with(job, options.max_rows, Repack::with_max_rows);
    job = with(job, options.min_bytes, Repack::with_min_bytes);
    job = with(job, options.max_bytes, Repack::with_max_bytes);
    job = with(job, options.compression, Repack::with_compression);
    job = with(job, options.memory_limit, Repack::with_memory_limit);
    run_async(watcher, &reports, async move {
        let report = job.run().await?;
        let json = serde_json::to_string(&report)
            .map_err(|error| DataFusionError::External(error.into()))?;
        Ok((report.to_string(), json))
    })
}
