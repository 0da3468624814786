//! Whether an expression can tell -0.0 from 0.0.
//!
//! An index takes the two for one value, as comparisons, joins and `GROUP BY` do. But `x::text`, `1 / x`
//! and `x IN (0, ...)` give other results for them. Where such an expression meets a zero, the index
//! cannot know which the rows have, and the query is left to the scan.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, Operator, TryCast};

use super::decline::Decline;
use super::evaluator::Evaluator;
use super::exprs::{constant, operands, reads};
use crate::columns::plain_type;

/// The functions that give equal results for the two zeros.
const FUNCTIONS_IGNORING_ZERO_SIGN: [&str; 18] = [
    "abs",
    "ceil",
    "exp",
    "floor",
    "from_unixtime",
    "greatest",
    "isnan",
    "least",
    "ln",
    "log",
    "log10",
    "log2",
    "round",
    "sqrt",
    "to_timestamp",
    "to_timestamp_millis",
    "to_timestamp_seconds",
    "trunc",
];

/// Whether an expression may give different results for -0.0 and 0.0 in the column `name`. Results
/// that are both zero, and differ only in their sign, count as the same.
pub(super) fn tells_zeros_apart(expr: &Expr, name: &str, evaluator: &Evaluator) -> bool {
    let carries_sign = |operand: &Expr| {
        reads(operand, name)
            && evaluator.type_of(operand).is_none_or(|data_type| {
                data_type.is_nested() || plain_type(&data_type).is_floating()
            })
    };
    let operands = operands(expr);
    if operands.iter().any(|operand| tells_zeros_apart(operand, name, evaluator)) {
        return true;
    }
    if !operands.into_iter().any(carries_sign) {
        return false;
    }
    let ignores_sign = match expr {
        Expr::BinaryExpr(BinaryExpr { op: Operator::Divide, right, .. }) => !carries_sign(right),
        Expr::BinaryExpr(BinaryExpr { op, .. }) => {
            op.is_numerical_operators() || is_comparison(*op)
        }
        Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => {
            field.data_type().is_numeric() || field.data_type().is_temporal()
        }
        Expr::Negative(_) | Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::Between(_) => true,
        Expr::InList(list) => list.list.iter().all(is_constant_but_not_zero),
        Expr::Case(case) => {
            case.expr.is_none()
                || case.when_then_expr.iter().all(|(when, _)| is_constant_but_not_zero(when))
        }
        Expr::ScalarFunction(call) => FUNCTIONS_IGNORING_ZERO_SIGN.contains(&call.name()),
        _ => false,
    };
    !ignores_sign
}

/// Whether an operator compares the order of two values.
pub(super) fn is_comparison(op: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

fn is_constant_but_not_zero(expr: &Expr) -> bool {
    let values = constant(expr).and_then(|value| value.to_array().ok());
    values.is_some_and(|values| !may_have_float_zero(&values).unwrap_or(true))
}

/// Whether a column has a float that is zero. A column of a nested type is taken to have one.
pub(super) fn may_have_float_zero(values: &ArrayRef) -> Result<bool> {
    if !plain_type(values.data_type()).is_floating() {
        return Ok(values.data_type().is_nested());
    }
    let floats = cast(values, &DataType::Float64)?;
    Ok(floats.as_primitive::<Float64Type>().iter().any(|value| value == Some(0.0)))
}

/// The reason for a query that tells the zeros of the column `name` apart.
pub(super) fn sign_is_unknown(name: &str) -> Decline {
    Decline::Unfit(format!("the query can tell -0.0 from 0.0 in \"{name}\", and an index cannot"))
}
