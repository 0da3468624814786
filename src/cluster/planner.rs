//! The client's planner, which chooses the parts of a plan that go to the cluster.
//!
//! A part is sent if it passes two tests, and whatever stands above it runs on the client:
//!
//! 1. It has a shape that Ballista is known to run rightly. Ballista 55 repeats rows under `UNION`,
//!    loses those after an `OFFSET`, hangs on some subqueries, and fails to sort dictionaries.
//! 2. It comes back the same from the codecs. See [`RoundTrip`].

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{Analyze, Expr, JoinType, LogicalPlan, SkipType, Sort};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionContext;

use super::codec::MAX_MESSAGE_BYTES;
use super::outgoing::outgoing_plan;
use super::remote::RemoteTable;
use super::round_trip::RoundTrip;
use super::scheduler_client::SchedulerClient;
use super::shard_jobs::ShardJobClient;
use super::sources::PortableSources;
use crate::columns::fully_plain_type;
use crate::sql::{is_box_call, is_subquery};
use crate::storage::ShardOptions;

/// How many partitions a query is split into, unless the environment says. The client's own cores
/// say nothing of a cluster's, so this is Ballista's default.
const DEFAULT_PARTITIONS: usize = 16;

/// Makes a session run its queries on the cluster whose scheduler is at `HOST:PORT`. Ballista's own
/// way to do this would replace the session's functions.
///
/// # Errors
/// If nothing listens there.
pub async fn connect(ctx: SessionContext, scheduler: &str) -> Result<SessionContext> {
    let scheduler = SchedulerClient::reach(scheduler).await?;
    let mut config = ctx.copied_config().upgrade_for_ballista();
    config.options_mut().set("ballista.scheduler.share_file_statistics_cache", "false")?;
    // Ballista's settings turn a scalar subquery into a join, which gives no error if it has more than
    // one row. No subquery is ever sent to the cluster, so DataFusion's own way is put back.
    config.options_mut().optimizer.enable_physical_uncorrelated_scalar_subquery = true;
    if std::env::var_os("DATAFUSION_EXECUTION_TARGET_PARTITIONS").is_none() {
        config = config.with_target_partitions(DEFAULT_PARTITIONS);
    }
    config = config.with_ballista_grpc_client_max_message_size(MAX_MESSAGE_BYTES as usize);
    let round_trip = RoundTrip::new()?;
    let shard_jobs = ShardJobClient::new(scheduler.clone(), round_trip.clone());
    let shard_options =
        ShardOptions { cluster: Some(Arc::new(shard_jobs)), ..ShardOptions::default() };
    config.options_mut().extensions.insert(shard_options);
    let state = ctx
        .into_state_builder()
        .with_config(config)
        .with_query_planner(Arc::new(ClusterPlanner { scheduler, round_trip }));
    Ok(SessionContext::new_with_state(state.build()))
}

/// Plans each statement to run on the cluster, wholly if it can and otherwise in parts.
#[derive(Debug)]
struct ClusterPlanner {
    scheduler: SchedulerClient,
    round_trip: RoundTrip,
}

/// Where a part stands in its plan, which decides whether it may sort on the cluster.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// Its rows go to the user, in the order that they come in.
    Root,
    /// Other operators come after it, and do not know its order.
    Interior,
}

/// Whether a plan reads only portable tables, and has only nodes and expressions that Ballista is
/// known to run rightly.
fn runs_correctly_on_ballista(
    plan: &LogicalPlan,
    sources: &PortableSources,
    position: Position,
) -> bool {
    let has_plain_inputs = || {
        let mut fields = plan.inputs().into_iter().flat_map(|input| input.schema().fields());
        fields.all(|field| fully_plain_type(field.data_type()) == *field.data_type())
    };
    let has_client_part =
        |expr: &Expr| expr.exists(|part| Ok(must_run_on_client(part))).unwrap_or(true);
    let mut inputs_position = position;
    let is_supported = match plan {
        LogicalPlan::TableScan(scan) => sources.is_portable(scan),
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => true,
        LogicalPlan::Limit(limit) => matches!(limit.get_skip_type(), Ok(SkipType::Literal(0))),
        LogicalPlan::Sort(_) => position == Position::Root && has_plain_inputs(),
        LogicalPlan::Aggregate(_) => {
            inputs_position = Position::Interior;
            true
        }
        LogicalPlan::Join(join) => {
            inputs_position = Position::Interior;
            join.join_type == JoinType::Inner && !join.on.is_empty() && has_plain_inputs()
        }
        // Every other node stays on the client. That includes windows, since the scheduler may reverse
        // one, which its codec cannot express.
        _ => false,
    };
    is_supported
        && !plan.expressions().iter().any(has_client_part)
        && plan
            .inputs()
            .into_iter()
            .all(|input| runs_correctly_on_ballista(input, sources, inputs_position))
}

/// Whether this node of an expression cannot be sent. Its children are not looked at.
fn must_run_on_client(expr: &Expr) -> bool {
    match expr {
        // As with a window, the scheduler may reverse the order.
        Expr::AggregateFunction(call) => !call.params.order_by.is_empty(),
        Expr::OuterReferenceColumn(..) => true,
        other => is_box_call(other) || is_subquery(other),
    }
}

/// Chooses the parts of one statement's plan that are sent to the cluster.
struct PlanSplitter {
    sources: PortableSources,
    round_trip: RoundTrip,
}

impl PlanSplitter {
    /// Returns a plan in the form that it is sent in, or `None` if any of it has to run on the
    /// client.
    fn sendable(&self, plan: &LogicalPlan, position: Position) -> Option<LogicalPlan> {
        if plan.schema().fields().is_empty()
            || !runs_correctly_on_ballista(plan, &self.sources, position)
        {
            return None;
        }
        let checked = outgoing_plan(plan, &self.sources).and_then(|sent| {
            self.round_trip.check(&sent)?;
            Ok(sent)
        });
        checked.inspect_err(|lost| log::debug!("a part of a plan runs on the client: {lost}")).ok()
    }

    /// Replaces each part that can be sent with a [`RemoteTable`]. It works from the root down, so
    /// the parts are as large as they can be.
    fn split(&self, plan: LogicalPlan, scheduler: &SchedulerClient) -> Result<LogicalPlan> {
        let mut parts = 0;
        let split = plan.transform_down_with_subqueries(|node| {
            // The cluster finds the first rows of a sort, and the client puts those in order again.
            let is_top_rows = matches!(&node, LogicalPlan::Sort(sort) if sort.fetch.is_some());
            let position = if is_top_rows { Position::Root } else { Position::Interior };
            let Some(sent) = self.sendable(&node, position) else {
                return Ok(Transformed::no(node));
            };
            parts += 1;
            let remote = RemoteTable::stand_in(scheduler, sent, node.schema(), parts)?;
            let local = match node {
                LogicalPlan::Sort(sort) => {
                    LogicalPlan::Sort(Sort { input: Arc::new(remote), ..sort })
                }
                _ => remote,
            };
            Ok(Transformed::new(local, true, TreeNodeRecursion::Jump))
        });
        Ok(split?.data)
    }
}

#[async_trait]
impl QueryPlanner for ClusterPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let local = DefaultPhysicalPlanner::default();
        if matches!(plan, LogicalPlan::Explain(_)) {
            return local.create_physical_plan(plan, state).await;
        }
        let sources = PortableSources::of(plan, state).await?;
        let splitter =
            PlanSplitter { sources, round_trip: self.round_trip.with_config(state.config()) };
        let whole = match plan {
            LogicalPlan::Analyze(analyze) => {
                splitter.sendable(&analyze.input, Position::Root).map(|sent| {
                    LogicalPlan::Analyze(Analyze { input: Arc::new(sent), ..analyze.clone() })
                })
            }
            query => splitter.sendable(query, Position::Root),
        };
        let Some(sent) = whole else {
            let split = splitter.split(plan.clone(), &self.scheduler)?;
            return local.create_physical_plan(&split, state).await;
        };
        let schema = Arc::clone(plan.schema().inner());
        let remote = RemoteTable { scheduler: self.scheduler.clone(), plan: sent, schema };
        remote.operator(state).await
    }
}
