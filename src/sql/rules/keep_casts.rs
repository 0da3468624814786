//! The optimizer rule that keeps DataFusion from dropping a cast that matters.
//!
//! DataFusion 55 turns `CAST(x AS t) = constant` into a comparison of `x` itself, with the constant in
//! the type of `x`. That goes wrong in two ways, shown here for a decimal column `price` and a column
//! `second` of timestamps in whole seconds:
//!
//! | Written | DataFusion would compare | The remedy |
//! |---|---|---|
//! | `price::int = 7` | `price = 7.00`, which misses 7.25 | A cast by way of `Decimal256`, which it leaves alone |
//! | `second >= '00:00:00.5'` | `second >= '00:00:00'` | A constant that is already rounded the right way |
//!
//! So this rule turns
//!
//! ```text
//! Filter: CAST(price AS Int32) = 7
//!     AND CAST(second AS Timestamp(ns)) >= 2020-01-01T00:00:00.5
//! ```
//!
//! into
//!
//! ```text
//! Filter: CAST(CAST(price AS Decimal256(76, 2)) AS Int32) = 7
//!     AND CAST(second AS Timestamp(ns)) >= 2020-01-01T00:00:01
//! ```

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Between, BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, TryCast, cast, lit,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::expr::{calls_our_functions, has_expression, map_keeping_names};
use crate::columns::{Rounding, plain_type, round_timestamps};

/// Protects the casts in a query that calls our functions, and leaves every other query alone.
#[derive(Debug)]
pub(in crate::sql) struct KeepCasts;

impl OptimizerRule for KeepCasts {
    fn name(&self) -> &'static str {
        "keep_lossy_casts"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let is_cast = |expr: &Expr| operand_of_cast(expr).is_some() || is_cast_function(expr);
        if !has_expression(&plan, is_cast)? || !calls_our_functions(&plan)? {
            return Ok(Transformed::no(plan));
        }
        plan.transform_up_with_subqueries(|node| {
            let rewriter = CastRewriter::new(&node, config)?;
            map_keeping_names(node, |expr| expr.transform_up(|part| Ok(rewriter.rewrite(part))))
        })
    }
}

/// What a `CAST` or `TRY_CAST` converts, or `None` for any other expression.
fn operand_of_cast(expr: &Expr) -> Option<&Expr> {
    match expr {
        Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) => Some(expr),
        _ => None,
    }
}

/// Whether this is a call to one of the functions that DataFusion turns into a cast.
fn is_cast_function(expr: &Expr) -> bool {
    const NAMES: [&str; 4] = ["arrow_cast", "arrow_try_cast", "cast_to_type", "try_cast_to_type"];
    matches!(expr, Expr::ScalarFunction(call) if NAMES.contains(&call.name()))
}

/// The number of digits after the point, for the numeric types that DataFusion drops casts between.
fn scale(data_type: &DataType) -> Option<i8> {
    match data_type {
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale) => Some(*scale),
        other => other.is_integer().then_some(0),
    }
}

/// Rewrites the expressions of one node of a plan.
struct CastRewriter {
    /// The columns that the node's expressions can name.
    schema: Arc<DFSchema>,
    /// What DataFusion needs to know to simplify the node's expressions. Its own rules may not have
    /// done that yet.
    context: SimplifyContext,
}

impl CastRewriter {
    fn new(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Self> {
        let schema = Arc::new(match node {
            LogicalPlan::TableScan(scan) => {
                DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?
            }
            other => merge_schema(&other.inputs()),
        });
        let context = SimplifyContext::builder()
            .with_schema(Arc::clone(&schema))
            .with_config_options(config.options())
            .with_query_execution_start_time(config.query_execution_start_time());
        Ok(Self { schema, context: context.build() })
    }

    /// Applies whichever remedy fits one part of an expression, if either does.
    fn rewrite(&self, expr: Expr) -> Transformed<Expr> {
        let spelled_out = self.spelled_out(&expr);
        let plain = spelled_out.as_ref().unwrap_or(&expr);
        let changed =
            self.cast_through_decimal256(plain).or_else(|| self.with_rounded_constants(plain));
        // A cast is spelled out even if it needs no remedy, so that a comparison above it can see it.
        let changed = changed.or(spelled_out.filter(|_| is_cast_function(&expr)));
        changed.map_or(Transformed::no(expr), Transformed::yes)
    }

    /// The cast or `IN` list that DataFusion will later turn a call into. It is `None` for any other
    /// expression.
    fn spelled_out(&self, expr: &Expr) -> Option<Expr> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let mut arguments = call.args.clone();
        if call.name() == "array_has" {
            let list = arguments.first_mut()?;
            *list = self.simplified(list)?;
        } else if !is_cast_function(expr) {
            return None;
        }
        match call.func.simplify(arguments, &self.context).ok()? {
            ExprSimplifyResult::Simplified(spelled_out) => Some(spelled_out),
            ExprSimplifyResult::Original(_) => None,
        }
    }

    fn simplified(&self, expr: &Expr) -> Option<Expr> {
        ExprSimplifier::new(self.context.clone()).simplify(expr.clone()).ok()
    }

    fn type_of(&self, expr: &Expr) -> Option<DataType> {
        Some(plain_type(&expr.get_type(&self.schema).ok()?).clone())
    }

    /// For a cast that can lose digits or give NULL, the same cast by way of `Decimal256`.
    fn cast_through_decimal256(&self, expr: &Expr) -> Option<Expr> {
        let operand = operand_of_cast(expr)?;
        let from = self.type_of(operand)?;
        let to = self.type_of(expr)?;
        let digits = scale(&from)?;
        let is_lossy = scale(&to)? < digits || matches!(expr, Expr::TryCast(_));
        // A cast that coercion may have put in is better dropped: the user did not ask for its loss.
        if !is_lossy || comparison_coercion(&from, &to) == Some(to) {
            return None;
        }
        let wide = cast(operand.clone(), DataType::Decimal256(DECIMAL256_MAX_PRECISION, digits));
        let widened = expr.clone().map_children(|_| Ok(Transformed::yes(wide.clone()))).ok()?;
        Some(widened.data)
    }

    /// Rewrites a comparison of a coarse timestamp with a finer constant, such as whole seconds with
    /// 0.5 s, so that the constant is a value that the timestamp can have. It is `None` if there is no
    /// need.
    fn with_rounded_constants(&self, expr: &Expr) -> Option<Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => self
                .rounded_comparison(left, *op, right)
                .or_else(|| self.rounded_comparison(right, op.swap()?, left)),
            Expr::Between(Between { expr: time, negated, low, high }) => {
                let unit = self.coarse_unit(time)?;
                let new_low = self.round(low, unit, Rounding::Up);
                let new_high = self.round(high, unit, Rounding::Down);
                if new_low.is_none() && new_high.is_none() {
                    return None;
                }
                let low = new_low.map_or_else(|| low.clone(), Box::new);
                let high = new_high.map_or_else(|| high.clone(), Box::new);
                Some(Expr::Between(Between::new(time.clone(), *negated, low, high)))
            }
            Expr::InList(InList { expr: time, list, negated }) => {
                let unit = self.coarse_unit(time)?;
                // An item that lies between two values equals none of them, so it leaves the list.
                let (exact, between): (Vec<_>, Vec<_>) = list
                    .iter()
                    .cloned()
                    .partition(|item| self.round(item, unit, Rounding::Up).is_none());
                let unequal = between.first()?;
                if exact.is_empty() {
                    let op = if *negated { Operator::NotEq } else { Operator::Eq };
                    return self.rounded_comparison(time, op, unequal);
                }
                Some(Expr::InList(InList::new(time.clone(), exact, *negated)))
            }
            _ => None,
        }
    }

    /// Rewrites `time op bound` with the bound rounded so that the same rows pass. An equality becomes a
    /// `BETWEEN` whose bounds cross, which is false for every time but still NULL for NULL.
    fn rounded_comparison(&self, time: &Expr, op: Operator, bound: &Expr) -> Option<Expr> {
        let unit = self.coarse_unit(time)?;
        let up = || self.round(bound, unit, Rounding::Up);
        let down = || self.round(bound, unit, Rounding::Down);
        let time = time.clone();
        Some(match op {
            Operator::GtEq => time.gt_eq(up()?),
            Operator::Lt => time.lt(up()?),
            Operator::LtEq => time.lt_eq(down()?),
            Operator::Gt => time.gt(down()?),
            Operator::Eq => time.between(up()?, down()?),
            Operator::NotEq => time.not_between(up()?, down()?),
            Operator::IsNotDistinctFrom => time.between(up()?, down()?).is_true(),
            Operator::IsDistinctFrom => time.between(up()?, down()?).is_not_true(),
            _ => return None,
        })
    }

    /// The coarsest unit that a timestamp has had on its way through some casts. It is `None` unless the
    /// casts end in a finer unit than that.
    fn coarse_unit(&self, time: &Expr) -> Option<TimeUnit> {
        operand_of_cast(time)?;
        let steps = std::iter::successors(Some(time), |step| operand_of_cast(step));
        let mut units = steps.map_while(|step| match self.type_of(step)? {
            DataType::Timestamp(unit, _) => Some(unit),
            _ => None,
        });
        let own = units.next()?;
        units.min().filter(|coarsest| *coarsest < own)
    }

    /// Rounds a constant timestamp to a whole number of `unit`, and keeps its type. It is `None` if `bound`
    /// is not a constant timestamp, or needs no rounding.
    fn round(&self, bound: &Expr, unit: TimeUnit, rounding: Rounding) -> Option<Expr> {
        let Expr::Literal(time, _) = self.simplified(bound)? else {
            return None;
        };
        let DataType::Timestamp(_, zone) = time.data_type() else { return None };
        let coarse = DataType::Timestamp(unit, zone);
        let rounded = round_timestamps(&time.to_array().ok()?, &coarse, rounding).ok()?;
        let rounded =
            ScalarValue::try_from_array(&rounded, 0).ok()?.cast_to(&time.data_type()).ok()?;
        (rounded != time).then(|| lit(rounded))
    }
}
