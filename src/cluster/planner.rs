//! The client: which parts of a plan go to the cluster.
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

use super::outgoing::outgoing;
use super::remote::Remote;
use super::round_trip::RoundTrip;
use super::scheduler::Scheduler;
use super::sources::Sources;
use crate::columns::fully_plain_type;
use crate::sql::{is_box_call, is_subquery};

/// The client's own cores say nothing of a cluster's. This is Ballista's default.
const PARTITIONS: usize = 16;

/// A session that runs its queries on the cluster whose scheduler is at `HOST:PORT`. Ballista's own
/// way to do this would replace the session's functions.
///
/// # Errors
/// If nothing listens there.
pub async fn connect(ctx: SessionContext, scheduler: &str) -> Result<SessionContext> {
    let scheduler = Scheduler::reach(scheduler).await?;
    let mut config = ctx.copied_config().upgrade_for_ballista();
    config.options_mut().set("ballista.scheduler.share_file_statistics_cache", "false")?;
    // Ballista would turn a subquery into a join, which accepts more than one row. None is sent to it.
    config.options_mut().optimizer.enable_physical_uncorrelated_scalar_subquery = true;
    if std::env::var_os("DATAFUSION_EXECUTION_TARGET_PARTITIONS").is_none() {
        config = config.with_target_partitions(PARTITIONS);
    }
    let state = ctx
        .into_state_builder()
        .with_config(config)
        .with_query_planner(Arc::new(Planner { scheduler, round_trip: RoundTrip::new()? }));
    Ok(SessionContext::new_with_state(state.build()))
}

#[derive(Debug)]
struct Planner {
    scheduler: Scheduler,
    round_trip: RoundTrip,
}

/// Where a part of a plan stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Its rows go to the user, in the order that they come in.
    Whole,
    /// Local operators come after it, and do not know its order.
    Below,
}

fn has_known_shape(plan: &LogicalPlan, sources: &Sources, place: Place) -> bool {
    let has_plain_inputs = || {
        let mut fields = plan.inputs().into_iter().flat_map(|input| input.schema().fields());
        fields.all(|field| fully_plain_type(field.data_type()) == *field.data_type())
    };
    let mut inputs_place = place;
    let is_known = match plan {
        LogicalPlan::TableScan(scan) => sources.has(scan),
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => true,
        LogicalPlan::Limit(limit) => matches!(limit.get_skip_type(), Ok(SkipType::Literal(0))),
        LogicalPlan::Sort(_) => place == Place::Whole && has_plain_inputs(),
        LogicalPlan::Aggregate(_) => {
            inputs_place = Place::Below;
            true
        }
        LogicalPlan::Join(join) => {
            inputs_place = Place::Below;
            join.join_type == JoinType::Inner && !join.on.is_empty() && has_plain_inputs()
        }
        // Windows are among these. The scheduler may reverse one, which its codec cannot express.
        _ => false,
    };
    is_known
        && !plan
            .expressions()
            .iter()
            .any(|expr| expr.exists(|part| Ok(is_local(part))).unwrap_or(true))
        && plan.inputs().into_iter().all(|input| has_known_shape(input, sources, inputs_place))
}

fn is_local(expr: &Expr) -> bool {
    match expr {
        // As with a window, the scheduler may reverse the order.
        Expr::AggregateFunction(call) => !call.params.order_by.is_empty(),
        Expr::OuterReferenceColumn(..) => true,
        other => is_box_call(other) || is_subquery(other),
    }
}

/// The choice of parts for one statement.
struct Parts {
    sources: Sources,
    round_trip: RoundTrip,
}

impl Parts {
    /// A plan in the form that it is sent in, if all of it can be.
    fn sendable(&self, plan: &LogicalPlan, place: Place) -> Option<LogicalPlan> {
        if plan.schema().fields().is_empty() || !has_known_shape(plan, &self.sources, place) {
            return None;
        }
        outgoing(plan, &self.sources)
            .and_then(|sent| self.round_trip.check(&sent).map(|()| sent))
            .inspect_err(|lost| log::debug!("a part of a plan runs on the client: {lost}"))
            .ok()
    }

    /// The plan with a [`Remote`] table for each part that can be sent, as large as they come.
    fn split(&self, plan: LogicalPlan, scheduler: &Scheduler) -> Result<LogicalPlan> {
        let mut parts = 0;
        let split = plan.transform_down_with_subqueries(|node| {
            // The cluster finds the first rows of a sort, and the client puts those in order again.
            let is_top_rows = matches!(&node, LogicalPlan::Sort(sort) if sort.fetch.is_some());
            let place = if is_top_rows { Place::Whole } else { Place::Below };
            let Some(sent) = self.sendable(&node, place) else { return Ok(Transformed::no(node)) };
            parts += 1;
            let remote = Remote::stand_in(scheduler, sent, node.schema(), parts)?;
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
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let local = DefaultPhysicalPlanner::default();
        if matches!(plan, LogicalPlan::Explain(_)) {
            return local.create_physical_plan(plan, state).await;
        }
        let sources = Sources::of(plan, state).await?;
        let parts = Parts { sources, round_trip: self.round_trip.with_config(state.config()) };
        let whole = match plan {
            LogicalPlan::Analyze(analyze) => {
                parts.sendable(&analyze.input, Place::Whole).map(|sent| {
                    LogicalPlan::Analyze(Analyze { input: Arc::new(sent), ..analyze.clone() })
                })
            }
            query => parts.sendable(query, Place::Whole),
        };
        match whole {
            Some(sent) => {
                let schema = Arc::clone(plan.schema().inner());
                Remote { scheduler: self.scheduler.clone(), plan: sent, schema }
                    .operator(state)
                    .await
            }
            None => {
                local
                    .create_physical_plan(&parts.split(plan.clone(), &self.scheduler)?, state)
                    .await
            }
        }
    }
}
