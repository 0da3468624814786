//! The shell's session. It is set up as `datafusion-cli` sets up its own, so that whatever works
//! there works here, and then gets this crate's extensions.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::Result;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{ExplainFormat, LogicalPlan};
use datafusion::object_store::ObjectStore;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_cli::catalog::DynamicObjectStoreCatalog;
use datafusion_cli::cli_context::CliSessionContext;
use datafusion_cli::functions::{
    ListFilesCacheFunc, MetadataCacheFunc, ParquetMetadataFunc, StatisticsCacheFunc,
};
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use datafusion_cli::object_storage::{StdinCarriesCommands, is_stdin_location};

use super::args::Args;
use crate::cli::progress::ProgressDisplay;

/// Makes the shell's session, and connects it to a cluster if `args` name one.
pub(super) async fn open(
    args: &Args,
    stores: Arc<InstrumentedObjectStoreRegistry>,
    bar: &ProgressDisplay,
) -> Result<SessionContext> {
    let runtime = args.resources.runtime().with_object_store_registry(stores);
    let mut ctx = SessionContext::new_with_config_rt(config(args)?, runtime.build_arc()?);
    if let Some(scheduler) = &args.cluster {
        ctx = crate::cli::cluster::connect(ctx, scheduler).await?;
    }
    crate::cli::session::add_extensions(&ctx, bar, str::to_owned)?;
    ctx.refresh_catalogs().await?;
    let catalogs = Arc::clone(ctx.state().catalog_list());
    ctx.register_catalog_list(Arc::new(DynamicObjectStoreCatalog::new(
        catalogs,
        ctx.state_weak_ref(),
    )));

    let caches = || Arc::clone(&ctx.runtime_env().cache_manager);
    ctx.register_udtf("parquet_metadata", Arc::new(ParquetMetadataFunc {}));
    ctx.register_udtf("metadata_cache", Arc::new(MetadataCacheFunc::new(caches())));
    ctx.register_udtf("statistics_cache", Arc::new(StatisticsCacheFunc::new(caches())));
    ctx.register_udtf("list_files_cache", Arc::new(ListFilesCacheFunc::new(caches())));
    Ok(ctx)
}

/// The session's settings: those of the environment and the flags, over the shell's defaults.
fn config(args: &Args) -> Result<SessionConfig> {
    let mut config = SessionConfig::from_env()?.with_information_schema(true);
    // To correct a column's name, the shell needs to know where in the text it stands.
    config.options_mut().sql_parser.collect_spans = true;
    if let Some(rows) = args.batch_size {
        config = config.with_batch_size(rows.get());
    }
    if std::env::var_os("DATAFUSION_EXPLAIN_FORMAT").is_none() {
        config.options_mut().explain.format = ExplainFormat::Tree;
    }
    if std::env::var_os("DATAFUSION_FORMAT_NULL").is_none() {
        "NULL".clone_into(&mut config.options_mut().format.null);
    }
    if args.is_interactive()
        || args.file.iter().any(|file| is_stdin_location(&file.to_string_lossy()))
    {
        config.set_extension(Arc::new(StdinCarriesCommands));
    }
    Ok(config)
}

/// The session as `datafusion-cli` sees it. It differs from a bare [`SessionContext`] in running
/// each plan as `sql_with_indexes` does.
pub(super) struct CliContext<'a>(pub(super) &'a SessionContext);

#[async_trait]
impl CliSessionContext for CliContext<'_> {
    fn task_ctx(&self) -> Arc<TaskContext> {
        self.0.task_ctx()
    }

    fn session_state(&self) -> SessionState {
        self.0.state()
    }

    fn register_object_store(
        &self,
        url: &url::Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_object_store(url, store)
    }

    fn register_table_options_extension_from_scheme(&self, scheme: &str) {
        self.0.register_table_options_extension_from_scheme(scheme);
    }

    async fn execute_logical_plan(&self, plan: LogicalPlan) -> Result<DataFrame> {
        crate::sql::execute_plan(self.0, plan).await
    }
}
