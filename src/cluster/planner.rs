//! The client: which parts of a plan go to the cluster.
//!
//! Ballista 55 repeats rows under `UNION`, hangs on some subqueries, and fails to sort dictionaries.
//! So it is sent only the shapes that it is known to get right, as large as they come, and whatever
//! stands above them runs on the client.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionContext;

use super::remote::Remote;
use super::scheduler::Scheduler;
use super::sources::Sources;
use crate::sql::{is_box_function, is_subquery};
use crate::table::plain_type;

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
    if std::env::var_os("DATAFUSION_EXECUTION_TARGET_PARTITIONS").is_none() {
        config = config.with_target_partitions(PARTITIONS);
    }
    let state = ctx
        .into_state_builder()
        .with_config(config)
        .with_query_planner(Arc::new(Planner(scheduler)));
    Ok(SessionContext::new_with_state(state.build()))
}

#[derive(Debug)]
struct Planner(Scheduler);

/// Whether all of a plan can be sent. An order survives only if nothing local comes after it.
fn is_portable(plan: &LogicalPlan, sources: &Sources, is_whole: bool) -> bool {
    let is_plain = |input: &&LogicalPlan| {
        input
            .schema()
            .fields()
            .iter()
            .all(|field| plain_type(field.data_type()) == field.data_type())
    };
    let is_known = match plan {
        LogicalPlan::TableScan(scan) => sources.has(scan),
        LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Aggregate(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Analyze(_) => true,
        LogicalPlan::Sort(_) => is_whole && plan.inputs().iter().all(is_plain),
        LogicalPlan::Window(_) => plan.inputs().iter().all(is_plain),
        LogicalPlan::Join(join) => {
            join.join_type == JoinType::Inner
                && !join.on.is_empty()
                && plan.inputs().iter().all(is_plain)
        }
        _ => false,
    };
    let is_local = |expr: &Expr| {
        Ok(match expr {
            Expr::ScalarFunction(call) => is_box_function(&call.func),
            other => is_subquery(other) || matches!(other, Expr::OuterReferenceColumn(..)),
        })
    };
    is_known
        && !plan.expressions().iter().any(|expr| expr.exists(is_local).unwrap_or(true))
        && plan.inputs().into_iter().all(|input| is_portable(input, sources, is_whole))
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
        if is_portable(plan, &sources, true) {
            return self.0.submit(&sources.put_in(plan.clone())?, state).await;
        }
        let split = plan.clone().transform_down_with_subqueries(|node| {
            if node.schema().fields().is_empty() || !is_portable(&node, &sources, false) {
                return Ok(Transformed::no(node));
            }
            Ok(Transformed::new(
                Remote::stand_in(&self.0, sources.put_in(node)?)?,
                true,
                TreeNodeRecursion::Jump,
            ))
        });
        local.create_physical_plan(&split?.data, state).await
    }
}
