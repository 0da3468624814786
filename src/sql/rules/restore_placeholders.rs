//! The rule that keeps calls in the shape that their functions need.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::expr::{call_of, is_box_call, is_entropy_call};
use crate::sql::functions::EntropyFunction;

/// Undoes or heads off two things that DataFusion's own rules do to arguments.
///
/// - `PREPARE` moves a placeholder that occurs twice into a projection, after which an order, a
///   bound or an index's name is a column. It is put back.
/// - `f(DISTINCT x, x)` is mistaken for a call with one argument. An alias tells the two apart.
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
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| {
            if !expr.exists(|expr| Ok(is_ours(expr)))? {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(expr
                .transform_down(|expr| Ok(mend(expr, &constants)))?
                .update_data(|expr| name.restore(expr)))
        })
    }
}

/// The constants that the projections at the top of a plan compute for the nodes above, by name.
fn hoisted_constants(plan: &LogicalPlan) -> Result<Vec<(String, Expr)>> {
    let LogicalPlan::Projection(projection) = plan else { return Ok(Vec::new()) };
    // One constant may be made of another, which is computed further down.
    let mut constants = hoisted_constants(&projection.input)?;
    for expr in &projection.expr {
        if let Expr::Alias(alias) = expr
            && alias.name.starts_with("__common_expr")
        {
            let value =
                expr.clone().unalias().transform_down(|part| Ok(mend(part, &constants)))?.data;
            if !(value.any_column_refs() || value.is_volatile() || value.contains_outer()) {
                constants.push((alias.name.clone(), value));
            }
        }
    }
    Ok(constants)
}

fn is_ours(expr: &Expr) -> bool {
    is_entropy_call(expr) || is_box_call(expr)
}

fn mend(mut expr: Expr, constants: &[(String, Expr)]) -> Transformed<Expr> {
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
