//! The optimizer rule that keeps the arguments of our functions in the shape that they need.
//!
//! `PREPARE` moves a placeholder that occurs twice into a projection, as a common subexpression. An
//! order, a bound or an index's name is then a column, where it has to be a constant. Once `EXECUTE`
//! has given the placeholder the value 2, this rule turns
//!
//! ```text
//! Aggregate: renyi_entropy(__common_expr_1, t.a), renyi_entropy(__common_expr_1, t.b)
//!   Projection: 2 AS __common_expr_1, t.a, t.b
//! ```
//!
//! into
//!
//! ```text
//! Aggregate: renyi_entropy(2, t.a), renyi_entropy(2, t.b)
//!   Projection: 2 AS __common_expr_1, t.a, t.b
//! ```
//!
//! It also avoids a second mistake. DataFusion takes `shannon_entropy(DISTINCT x, x)` for a call with
//! one argument, so that becomes `shannon_entropy(DISTINCT x, x AS "x again")`.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::expr::{call_of, is_box_call, is_entropy_call, map_keeping_names, varies_by_row};
use crate::sql::functions::EntropyFunction;

/// Rewrites the expressions that call our functions, and keeps the names of their results.
#[derive(Debug)]
pub(in crate::sql) struct RestorePlaceholders;

impl OptimizerRule for RestorePlaceholders {
    fn name(&self) -> &'static str {
        "mend_entropy_arguments"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let constants = match plan.inputs()[..] {
            [input] => hoisted_constants(input)?,
            _ => Vec::new(),
        };
        if constants.is_empty() && !matches!(plan, LogicalPlan::Aggregate(_)) {
            return Ok(Transformed::no(plan));
        }
        map_keeping_names(plan, |expr| {
            if !expr.exists(|part| Ok(is_entropy_call(part) || is_box_call(part)))? {
                return Ok(Transformed::no(expr));
            }
            expr.transform_down(|part| Ok(restore(part, &constants)))
        })
    }
}

/// The common subexpressions that are constant, among those that the projections at the top of `plan`
/// compute for the nodes above. Each comes with the name of its column.
fn hoisted_constants(plan: &LogicalPlan) -> Result<Vec<(String, Expr)>> {
    let LogicalPlan::Projection(projection) = plan else { return Ok(Vec::new()) };
    // One constant may be made of another, which is computed further down.
    let mut constants = hoisted_constants(&projection.input)?;
    for expr in &projection.expr {
        if let Expr::Alias(alias) = expr
            && alias.name.starts_with("__common_expr")
        {
            let value =
                expr.clone().unalias().transform_down(|part| Ok(restore(part, &constants)))?.data;
            if !varies_by_row(&value) {
                constants.push((alias.name.clone(), value));
            }
        }
    }
    Ok(constants)
}

/// Rewrites one part of an expression. A column that stands for one of `constants` becomes that
/// constant, and a `DISTINCT` call whose last argument repeats its first gets an alias on the last.
fn restore(mut expr: Expr, constants: &[(String, Expr)]) -> Transformed<Expr> {
    if let Expr::Column(column) = &expr
        && let Some((_, value)) = constants.iter().find(|(name, _)| *name == column.name)
    {
        return Transformed::yes(value.clone());
    }
    if call_of::<EntropyFunction>(&expr).is_some()
        && let Expr::AggregateFunction(call) = &mut expr
        && call.params.distinct
        && let [first, .., last] = &mut call.params.args[..]
        && first == last
    {
        *last = first.clone().alias(format!("{} again", first.schema_name()));
        return Transformed::yes(expr);
    }
    Transformed::no(expr)
}
