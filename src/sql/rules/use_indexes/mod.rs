//! The optimizer rule that answers aggregates from indexes.
//!
//! It turns
//!
//! ```text
//! Aggregate: groupBy=[[date_trunc('day', t.time)]], aggr=[[entropy(t.c), count(1)]]
//!   Filter: t.x >= 1 AND t.x < 5
//!     TableScan: t
//! ```
//!
//! into a scan of a table of the answer, which needs no query planner of its own:
//!
//! ```text
//! Projection: date_trunc('day', t.time), entropy(t.c), count(1)
//!   TableScan: EntropyLookup: index=i, method=auto, box=[x >= 1 AND x < 5], groups=[date_trunc(day, time)]
//! ```
//!
//! [`aggregate`] takes each aggregate through these steps:
//!
//! 1. [`source`] checks that the aggregate reads one indexed table, perhaps joined with something else,
//!    and writes every expression in that table's own columns.
//! 2. [`request`] reads what each call measures, and [`choose`] gives it an index.
//! 3. [`planned`] has [`crate::query`] work out the boxes, and compare their time with that of a scan.
//!    [`input`] plans the rows that come from outside the table.
//! 4. [`exec`] has the table of the answer, which [`whole_aggregate`] or [`shard_aggregate`] fills, and
//!    which [`explain`] describes.
//!
//! Any of the first three can decline, which leaves the aggregate as it was. [`reason`] then has
//! `EXPLAIN` say why. The lookups themselves wait until the plan runs.
//!
//! A subquery that is asked for each row takes the first three steps too. [`subquery`] then turns it into
//! the scalar function of [`row_lookup`].
//!
//! [`GatherShardCalls`] is a second rule, for the functions that look up a box for each row in shards.

mod aggregate;
mod choose;
mod distinct_split;
mod exec;
mod explain;
mod gather_shard_calls;
mod gathered;
mod input;
mod planned;
mod reason;
mod request;
mod row_lookup;
mod shard_aggregate;
mod shard_call;
mod shard_calls;
mod source;
mod subquery;
mod whole_aggregate;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

pub(in crate::sql) use self::gather_shard_calls::GatherShardCalls;
pub(super) use self::row_lookup::RowLookup;
use self::source::indexed_table;
use crate::table::EntropyOptions;

/// Replaces each aggregate by lookups, if indexes can answer every call in it sooner than a scan.
#[derive(Debug)]
pub(in crate::sql) struct UseIndexes;

impl OptimizerRule for UseIndexes {
    fn name(&self) -> &'static str {
        "use_entropy_indexes"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // `PREPARE` has no start time. Its plan has not been analyzed, and `EXECUTE` optimizes again.
        if config.query_execution_start_time().is_none()
            || !EntropyOptions::of(&config.options()).rewrite
            || !reads_an_indexed_table(&plan)?
        {
            return Ok(Transformed::no(plan));
        }
        plan.transform_down_with_subqueries(|node| {
            if asks_for_first_distinct_rows(&node)? {
                return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
            }
            subquery::replace_in(node, &config.options())?.transform_data(|node| match node {
                LogicalPlan::Aggregate(node) => Ok(aggregate::replace(node, config)),
                other => Ok(Transformed::no(other)),
            })
        })
    }
}

fn reads_an_indexed_table(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        let is_found =
            matches!(node, LogicalPlan::TableScan(scan) if indexed_table(scan).is_some());
        Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Whether a plan is like `SELECT DISTINCT c FROM t LIMIT 5`. A scan stops as soon as it has those rows,
/// while an index would list every value.
fn asks_for_first_distinct_rows(plan: &LogicalPlan) -> Result<bool> {
    if !matches!(plan, LogicalPlan::Limit(limit) if limit.fetch.is_some()) {
        return Ok(false);
    }
    let search = plan.apply_with_subqueries(|node| {
        let can_stop_early = match node {
            LogicalPlan::Limit(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                true
            }
            LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.is_empty(),
            LogicalPlan::TableScan(scan) => scan.filters.is_empty(),
            _ => false,
        };
        Ok(if can_stop_early { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Stop })
    });
    Ok(search? != TreeNodeRecursion::Stop)
}
