//! Questions that several rules ask of an expression.

use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::{AggregateUDFImpl, Expr};

/// The function and arguments of a call to an aggregate of type `T`, over a group or a window.
pub(super) fn call_of<T: AggregateUDFImpl>(expr: &Expr) -> Option<(&T, &[Expr])> {
    let (function, arguments) = match expr {
        Expr::Alias(alias) => return call_of(&alias.expr),
        Expr::AggregateFunction(call) => (&call.func, &call.params.args),
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => (function, &call.params.args),
            WindowFunctionDefinition::WindowUDF(_) => return None,
        },
        _ => return None,
    };
    Some((function.inner().downcast_ref()?, arguments))
}

pub(crate) fn is_subquery(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_) | Expr::SetComparison(_)
    )
}
