//! The optimizer rule that makes one job of all the boxes that a plan's node looks up in shards, row by row.
//!
//! DataFusion gives a scalar function a few thousand rows at a time, and each such call would go through the shards
//! again. So this turns
//!
//! ```text
//! Projection: id, box_shannon('i', lo, hi), box_renyi('i', 2, lo, hi)
//!   TableScan: boxes
//! ```
//!
//! into a scan of a table that reads the whole input, and adds a column for each call:
//!
//! ```text
//! Projection: id, call 0, call 1
//!   TableScan: EntropyLookup: index=i, calls=2
//! ```
//!
//! A call that cannot be moved stays as it is, and is answered a batch at a time.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, WriteOp, ident, lit};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::exec::{lookup_scan, node_id};
use super::input::{InputPlan, reads_work_table};
use super::shard_call::{ShardCall, movable_calls};
use super::shard_calls::ShardCalls;
use super::source::has_outer_references;
use crate::sql::functions::literal;
use crate::sql::rules::expr::{inner_name, map_keeping_names, with_names_of};

/// Moves the calls that ask shards out of each node's expressions, to a table below it.
#[derive(Debug)]
pub(in crate::sql) struct GatherShardCalls;

impl OptimizerRule for GatherShardCalls {
    fn name(&self) -> &'static str {
        "gather_entropy_shard_calls"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // `PREPARE` has no start time, and `EXECUTE` optimizes again.
        if config.query_execution_start_time().is_none() {
            return Ok(Transformed::no(plan));
        }
        // DataFusion reads the `WHERE` and the `SET` of a `DELETE` or an `UPDATE` off its plan. If
        // it cannot find the `WHERE` there, it changes all rows. So such a plan has to keep its
        // shape.
        let skip_edits = |node: LogicalPlan| {
            let is_edit =
                matches!(&node, LogicalPlan::Dml(write) if !matches!(write.op, WriteOp::Insert(_)));
            let next = if is_edit { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue };
            Ok(Transformed::new(node, false, next))
        };
        plan.transform_down_up_with_subqueries(skip_edits, gather_in)
    }
}

/// Moves the calls that ask shards out of one node, which then reads their answers as columns of
/// its input.
fn gather_in(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (input, passes_columns_on) = match &node {
        LogicalPlan::Projection(projection) => (&*projection.input, false),
        LogicalPlan::Aggregate(aggregate) => (&*aggregate.input, false),
        LogicalPlan::Filter(filter) => (&*filter.input, true),
        LogicalPlan::Sort(sort) => (&*sort.input, true),
        _ => return Ok(Transformed::no(node)),
    };
    let calls = movable_calls(&node, input.schema())?;
    // The input is planned apart from the query around it, so it can read neither that query's
    // columns nor the rows of a recursive query. It also loses its order on the way.
    if calls.is_empty()
        || has_outer_references(&node)
        || reads_work_table(input)?
        || is_sorted(input)
    {
        return Ok(Transformed::no(node));
    }
    let id = node_id(&node);
    let with_answers = plan_with_answers(input, &calls, id)?;
    let output = Arc::clone(node.schema());
    let node = map_keeping_names(node, |expr| {
        expr.transform_down(|part| {
            Ok(match calls.iter().position(|call| call.expr == part) {
                Some(place) => Transformed::yes(ident(call_name(id, place))),
                None => Transformed::no(part),
            })
        })
    })?;
    let node = node.data.map_children(|_| Ok(Transformed::yes(with_answers.clone())))?.data;
    if !passes_columns_on {
        return Ok(Transformed::yes(node));
    }
    // A filter or a sort would pass the columns of the answers on, so they are projected away.
    let own_columns = output.columns().into_iter().map(Expr::Column).collect();
    let without_answers = Projection::try_new(own_columns, Arc::new(node))?;
    Ok(Transformed::yes(LogicalPlan::Projection(without_answers)))
}

/// Whether a plan gives its rows in the order of a sort.
fn is_sorted(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Limit, Projection, Sort, SubqueryAlias, Window};
    match plan {
        Sort(_) => true,
        Projection(_) | Filter(_) | Limit(_) | SubqueryAlias(_) | Window(_) => {
            plan.inputs().into_iter().any(is_sorted)
        }
        _ => false,
    }
}

/// The name of the column of a call's answers. `id` tells the call's node from any other.
fn call_name(id: u64, place: usize) -> String {
    format!("call {place} of #{id:x}")
}

/// A plan with the columns of `input`, and then one for each call.
fn plan_with_answers(input: &LogicalPlan, calls: &[ShardCall], id: u64) -> Result<LogicalPlan> {
    let schema = input.schema();
    let mut columns: Vec<_> = schema.columns().into_iter().map(Expr::Column).collect();
    let mut fields = Vec::new();
    for (place, field) in schema.fields().iter().enumerate() {
        fields.push(Field::clone(field).with_name(inner_name(&place.to_string())));
    }
    for (place, call) in calls.iter().enumerate() {
        let field = call.expr.to_field(schema)?.1;
        fields.push(Field::clone(&field).with_name(inner_name(&call_name(id, place))));
        columns.extend(call.arguments().iter().filter(|own| literal(own).is_none()).cloned());
    }
    // Not every operator can count rows that have no columns.
    if columns.is_empty() {
        columns.push(lit(ScalarValue::Null));
    }
    let columns = columns.into_iter().enumerate().map(|(at, own)| own.alias(format!("input {at}")));
    let rows =
        LogicalPlan::Projection(Projection::try_new(columns.collect(), Arc::new(input.clone()))?);

    let lookups = ShardCalls { calls: calls.to_vec(), schema: Arc::new(Schema::new(fields)) };
    let name = format!("{lookups} #{id:x}");
    let scan = lookup_scan(name, Arc::new(lookups), Some(InputPlan(rows)))?;

    let mut inner = scan.schema().columns().into_iter().map(Expr::Column);
    let mut columns = with_names_of(inner.by_ref().take(schema.fields().len()), schema);
    columns.extend(inner.enumerate().map(|(place, answer)| answer.alias(call_name(id, place))));
    Projection::try_new(columns, Arc::new(scan)).map(LogicalPlan::Projection)
}
