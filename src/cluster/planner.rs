//! The client: which plans go to the cluster, and in what form.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::UnboundedMemoryPool;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableSource};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionContext;
use datafusion_proto::protobuf::LogicalPlanNode;

use super::codec::Codec;
use crate::sql::{ShardTable, is_box_function};
use crate::table::{IndexedTable, Listener, ShardScan};

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The client's own cores say nothing of a cluster's. This is Ballista's default.
const PARTITIONS: usize = 16;

/// A session that runs its queries on the cluster whose scheduler is at `HOST:PORT`. Ballista's own
/// way to do this would replace the session's functions.
///
/// # Errors
/// If nothing listens there.
pub async fn connect(ctx: SessionContext, scheduler: &str) -> Result<SessionContext> {
    reach(scheduler).await?;
    let mut config = ctx.copied_config().upgrade_for_ballista();
    if std::env::var_os("DATAFUSION_EXECUTION_TARGET_PARTITIONS").is_none() {
        config = config.with_target_partitions(PARTITIONS);
    }
    let planner = Planner {
        url: format!("http://{scheduler}"),
        codec: Codec::new(UnboundedMemoryPool::default()),
    };
    let state = ctx.into_state_builder().with_config(config).with_query_planner(Arc::new(planner));
    Ok(SessionContext::new_with_state(state.build()))
}

pub(super) async fn reach(scheduler: &str) -> Result<()> {
    let connected =
        tokio::time::timeout(CONNECT_TIME, tokio::net::TcpStream::connect(scheduler)).await;
    connected.unwrap_or_else(|late| Err(late.into())).map(|_| ()).map_err(|error| {
        exec_datafusion_err!("no scheduler answers at {scheduler} ({error}): give its HOST:PORT, or start one with `range-entropy scheduler`")
    })
}

#[derive(Debug)]
struct Planner {
    url: String,
    codec: Arc<Codec>,
}

/// A table of files as the scheduler can be told of it. It is told no pattern, only an ending.
fn portable(table: &ListingTable) -> Option<ListingTable> {
    let mut options = table.options().clone();
    if !(options.format.is::<ParquetFormat>()
        || options.format.is::<JsonFormat>()
        || options.format.is::<ArrowFormat>())
    {
        return None;
    }
    let mut urls = Vec::new();
    for url in table.table_paths() {
        if let Some(pattern) = url.get_glob() {
            let ending = pattern
                .as_str()
                .strip_prefix('*')
                .filter(|ending| !ending.contains(['*', '?', '[', '/']))?;
            ending.clone_into(&mut options.file_extension);
        }
        urls.push(
            ListingTableUrl::try_new(url.get_url().clone(), None)
                .ok()
                .filter(|_| url.scheme() == "file")?,
        );
    }
    let stored: Vec<_> =
        (0..table.schema().fields().len() - options.table_partition_cols.len()).collect();
    let config = ListingTableConfig::new_with_multi_paths(urls).with_listing_options(options);
    ListingTable::try_new(config.with_schema(Arc::new(table.schema().project(&stored).ok()?))).ok()
}

/// What a plan reads, and what stands in the way of sending it.
#[derive(Default)]
struct Survey {
    /// By the address of each source, what to send in its place.
    sources: HashMap<usize, Arc<dyn TableSource>>,
    reads_files: bool,
    obstacle: Option<String>,
}

fn address(scan: &TableScan) -> usize {
    Arc::as_ptr(&scan.source).addr()
}

impl Survey {
    async fn of(plan: &LogicalPlan, state: &dyn Session) -> Result<Self> {
        let (mut survey, mut scans) = (Self::default(), Vec::new());
        plan.apply_with_subqueries(|node| {
            let is_box = |expr: &Expr| {
                Ok(matches!(expr, Expr::ScalarFunction(call) if is_box_function(&call.func)))
            };
            match node {
                LogicalPlan::TableScan(scan) => scans.push(scan.clone()),
                LogicalPlan::Dml(_) | LogicalPlan::Copy(_) => {
                    survey.obstacle = Some("it writes".to_owned())
                }
                LogicalPlan::RecursiveQuery(_) => {
                    survey.obstacle = Some("it is recursive".to_owned())
                }
                _ if node.expressions().iter().any(|expr| expr.exists(is_box).unwrap_or(true)) => {
                    survey.obstacle = Some("it calls a box_ function".to_owned());
                }
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        for scan in scans {
            let table = source_as_provider(&scan.source)?;
            let table = table.downcast_ref::<IndexedTable>().map_or(&table, IndexedTable::source);
            let sent: Option<Arc<dyn TableProvider>> =
                if let Some(shards) = table.downcast_ref::<ShardTable>() {
                    Some(Arc::new(shards.resolve(state).await?))
                } else if let Some(files) = table.downcast_ref() {
                    survey.reads_files = true;
                    portable(files).map(|files| Arc::new(files) as _)
                } else {
                    table.is::<ShardScan>().then(|| Arc::clone(table))
                };
            match sent {
                Some(sent) => survey.sources.extend([(address(&scan), provider_as_source(sent))]),
                None => {
                    survey.obstacle = Some(format!("the executors cannot read {}", scan.table_name))
                }
            }
        }
        Ok(survey)
    }
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let is_explain = matches!(plan, LogicalPlan::Explain(_));
        let Survey { sources, reads_files, obstacle } =
            if is_explain { Survey::default() } else { Survey::of(plan, state).await? };
        if let Some(obstacle) = obstacle.as_ref().filter(|_| reads_files || !sources.is_empty()) {
            Listener::of(state.config()).notice(&format!(
                "this statement runs on the client and not on the cluster, since {obstacle}"
            ));
        }
        if obstacle.is_some() || sources.is_empty() {
            return DefaultPhysicalPlanner::default().create_physical_plan(plan, state).await;
        }
        let sent = plan.clone().transform_down_with_subqueries(|node| match node {
            LogicalPlan::TableScan(scan) => {
                let source = Arc::clone(sources.get(&address(&scan)).unwrap_or(&scan.source));
                Ok(Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan })))
            }
            other => Ok(Transformed::no(other)),
        })?;
        let (url, settings) = (self.url.clone(), state.config().ballista_config());
        let ballista = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
            url,
            settings,
            Arc::clone(&self.codec) as _,
        );
        ballista.create_physical_plan(&sent.data, state).await
    }
}
