//! A DataFusion session that has the entropy extension, and reads files as the shell does.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::collect;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext, ident};
use datafusion_range_entropy::{SessionContextExt, open_path, register, register_readers};
use pyo3::prelude::*;

use crate::errors::{exception, guarded};
use crate::options::with;
use crate::tables::{at_least_one, batches_of, to_table};
use crate::work::{Reports, run_async};

#[pyclass(frozen, module = "range_entropy._native")]
pub(crate) struct Session {
    ctx: SessionContext,
    reports: Reports,
}

#[pymethods]
impl Session {
    #[new]
    fn new(memory_limit: Option<usize>) -> PyResult<Self> {
        let reports = Reports::default();
        let ctx = guarded(|| new_context(memory_limit, &reports).map_err(exception))?;
        Ok(Self { ctx, reports })
    }

    fn register_rows(&self, name: &str, rows: &Bound<'_, PyAny>) -> PyResult<()> {
        let batches = batches_of(rows)?;
        guarded(|| {
            let table = in_memory(&self.ctx, &batches).map_err(exception)?;
            replace_table(&self.ctx, name, table).map_err(exception)
        })
    }

    fn register_path(
        &self,
        name: String,
        path: PathBuf,
        options: Vec<(String, String)>,
        watcher: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let ctx = self.ctx.clone();
        run_async(watcher, &self.reports, async move {
            replace_table(&ctx, &name, open_table(&ctx, &path, &options).await?)
        })
    }

    /// The `columns` of a file or a folder. If it lacks one of them, this is all of its columns and no row.
    fn read_path<'py>(
        &self,
        path: PathBuf,
        options: Vec<(String, String)>,
        columns: Vec<String>,
        watcher: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let ctx = self.ctx.clone();
        let batches = run_async(watcher, &self.reports, async move {
            let table = open_table(&ctx, &path, &options).await?;
            let schema = table.schema();
            if columns.iter().any(|name| schema.index_of(name).is_err()) {
                return Ok(vec![RecordBatch::new_empty(schema)]);
            }
            rows_of(ctx.read_table(table)?.select(columns.iter().map(ident))?).await
        })?;
        to_table(watcher.py(), batches)
    }

    fn sql<'py>(&self, sql: String, watcher: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let ctx = self.ctx.clone();
        let work = async move {
            let batches = rows_of(ctx.sql_with_indexes(&sql).await?).await?;
            batches.iter().map(without_dictionaries).collect()
        };
        to_table(watcher.py(), run_async(watcher, &self.reports, work)?)
    }
}

fn new_context(memory_limit: Option<usize>, reports: &Reports) -> Result<SessionContext> {
    let runtime = with(RuntimeEnvBuilder::new(), memory_limit, |runtime, bytes| {
        runtime.with_memory_limit(bytes, 1.0)
    });
    let config = SessionConfig::from_env()?.with_information_schema(true);
    let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc()?);
    register(&ctx);
    register_readers(&ctx)?;
    ctx.on_index_progress(reports.of_builds());
    ctx.on_index_notice(reports.of_notices());
    Ok(ctx)
}

async fn open_table(
    ctx: &SessionContext,
    path: &Path,
    options: &[(String, String)],
) -> Result<Arc<dyn TableProvider>> {
    let options: Vec<_> = options.iter().map(|(key, value)| (&**key, &**value)).collect();
    open_path(ctx, path, &options).await
}

/// A table of some batches, which are cut up and dealt out so that a scan uses every core.
fn in_memory(ctx: &SessionContext, batches: &[RecordBatch]) -> Result<Arc<dyn TableProvider>> {
    let config = ctx.copied_config();
    let step = config.batch_size();
    let pieces = batches.iter().flat_map(|batch| {
        let rows = batch.num_rows();
        (0..rows).step_by(step).map(move |start| batch.slice(start, step.min(rows - start)))
    });
    let pieces: Vec<_> = pieces.collect();
    let share = pieces.len().div_ceil(config.target_partitions()).max(1);
    let mut partitions: Vec<_> = pieces.chunks(share).map(<[_]>::to_vec).collect();
    partitions.resize(partitions.len().max(1), Vec::new());
    Ok(Arc::new(MemTable::try_new(batches[0].schema(), partitions)?))
}

/// Registers a table, in the place of any other of its name. The name is read as SQL would read it.
fn replace_table(ctx: &SessionContext, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
    let name = TableReference::from(name);
    ctx.deregister_table(name.clone())?;
    ctx.register_table(name, table).map(drop)
}

/// The same rows, with plain values in place of dictionaries. DataFusion joins dictionaries into ones that
/// repeat values, and pandas refuses those.
fn without_dictionaries(batch: &RecordBatch) -> Result<RecordBatch> {
    let mut fields = Vec::new();
    let mut columns = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let plain = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        fields.push(field.as_ref().clone().with_data_type(plain.clone()));
        columns.push(cast(column, plain)?);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
}

/// Runs a query. All of its batches have one schema, and there is at least one.
async fn rows_of(query: DataFrame) -> Result<Vec<RecordBatch>> {
    let context = Arc::new(query.task_ctx());
    let plan = query.create_physical_plan().await?;
    let schema = plan.schema();
    Ok(at_least_one(collect(plan, context).await?, schema))
}
