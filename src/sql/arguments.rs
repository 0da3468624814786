//! What the SQL functions share: their constant arguments and their help text.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{DocSection, Documentation, Expr};

use crate::measure::Order;
use crate::table::{plain_type, to_order};

/// Whether a function takes an order among its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Family {
    Shannon,
    Renyi,
}

impl Family {
    /// The number of arguments that the order takes up.
    pub(super) fn order_arguments(self) -> usize {
        usize::from(self == Self::Renyi)
    }

    pub(super) fn order_usage(self) -> &'static str {
        if self == Self::Renyi { "alpha, " } else { "" }
    }
}

pub(super) fn order_from(alpha: &ScalarValue) -> Result<Order> {
    let data_type = alpha.data_type();
    let readable = plain_type(&data_type).is_numeric() || data_type.is_string();
    match alpha.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(Some(alpha))) if readable => to_order(alpha),
        _ => plan_err!(
            "the order alpha is {alpha}: use a number from 0 to infinity, such as 2 or 'inf'::double"
        ),
    }
}

pub(super) fn varying_order(function: &str) -> DataFusionError {
    plan_datafusion_err!(
        "the order alpha of {function} must be a constant, such as 2, and come before the color or the bounds"
    )
}

pub(super) fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value),
        Expr::Alias(alias) => literal(&alias.expr),
        _ => None,
    }
}

pub(super) fn text(expr: &Expr) -> Option<&str> {
    literal(expr)?.try_as_str()?
}

/// A function's entry in `information_schema.routines` and `SHOW FUNCTIONS`.
pub(super) fn describe(syntax: &str, description: &str) -> Documentation {
    let section = DocSection { include: true, label: "Entropy Functions", description: None };
    Documentation::builder(section, description, syntax).build()
}
