//! The rule that keeps calls in the shape that their functions need.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::aggregate::Entropy;
use super::arguments::literal;
use super::box_function::BoxFunction;
use super::expr::call_of;

/// Undoes or heads off two things that DataFusion's own rules do to arguments.
///
/// - `PREPARE` moves a placeholder that occurs twice into a projection, after which an order or an
///   index's name is a column. Once the placeholder has its value, the value is put back.
/// - `f(DISTINCT x, x)` is mistaken for a call with one argument. An alias tells the two apart.
#[derive(Debug)]
pub(super) struct MendArguments;

impl OptimizerRule for MendArguments {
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
            [LogicalPlan::Projection(projection)] => hoisted_constants(projection),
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

fn hoisted_constants(projection: &Projection) -> Vec<(String, Expr)> {
    let constant = |expr: &Expr| match expr {
        Expr::Alias(alias) if alias.name.starts_with("__common_expr") => {
            literal(expr).map(|value| (alias.name.clone(), Expr::Literal(value.clone(), None)))
        }
        _ => None,
    };
    projection.expr.iter().filter_map(constant).collect()
}

fn is_ours(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(call) => call.func.inner().is::<BoxFunction>(),
        other => call_of::<Entropy>(other).is_some(),
    }
}

fn mend(mut expr: Expr, constants: &[(String, Expr)]) -> Transformed<Expr> {
    if let Expr::Column(column) = &expr
        && let Some((_, value)) = constants.iter().find(|(name, _)| *name == column.name)
    {
        return Transformed::yes(value.clone());
    }
    if is_ours(&expr)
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
