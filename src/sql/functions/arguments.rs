//! What the SQL functions share: their names, their constant arguments and their help text.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::{DocSection, Documentation, Expr};

use crate::columns::plain_type;
use crate::lookup::to_order;
use crate::measure::{Order, Tolerance};

/// Which constants a function takes: a tolerance, and then an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Family {
    approximate: bool,
    renyi: bool,
}

/// The constants of a call.
#[derive(Clone, Copy, Debug)]
pub(in crate::sql) struct Constants {
    pub(in crate::sql) tolerance: Option<Tolerance>,
    pub(in crate::sql) order: Order,
}

impl Family {
    pub(super) const SHANNON: Self = Self { approximate: false, renyi: false };
    pub(in crate::sql) const RENYI: Self = Self { approximate: false, renyi: true };

    pub(in crate::sql) fn all() -> impl Iterator<Item = Self> {
        [false, true]
            .into_iter()
            .flat_map(|approximate| [false, true].map(|renyi| Self { approximate, renyi }))
    }

    /// A function's name, with `{}` in `pattern` standing for `shannon` or `renyi`.
    pub(super) fn name(self, pattern: &str) -> String {
        let prefix = if self.approximate { "approx_" } else { "" };
        prefix.to_owned() + &pattern.replace("{}", if self.renyi { "renyi" } else { "shannon" })
    }

    /// The number of constants.
    pub(in crate::sql) fn constant_count(self) -> usize {
        usize::from(self.approximate) + usize::from(self.renyi)
    }

    /// The constants as they stand before a function's other arguments.
    pub(in crate::sql) fn usage(self) -> String {
        [(self.approximate, "tolerance, "), (self.renyi, "alpha, ")]
            .into_iter()
            .filter_map(|(taken, name)| taken.then_some(name))
            .collect()
    }

    /// Reads the constants of `function`. `value` gives one by its place, if it is constant.
    pub(in crate::sql) fn read_constants(
        self,
        function: &str,
        value: impl Fn(usize) -> Option<ScalarValue>,
    ) -> Result<Constants> {
        let value = |at: usize| value(at).ok_or_else(|| self.not_constant(function));
        Ok(Constants {
            tolerance: self.approximate.then(|| tolerance_from(&value(0)?)).transpose()?,
            order: if self.renyi {
                order_from(&value(self.constant_count() - 1)?)?
            } else {
                Order::SHANNON
            },
        })
    }

    pub(in crate::sql) fn not_constant(self, function: &str) -> DataFusionError {
        let usage = self.usage();
        plan_datafusion_err!(
            "in {function}, each of ({}) must be a constant, and come before the color or the bounds",
            usage.trim_end_matches(", ")
        )
    }

    /// A function's entry in `information_schema.routines` and `SHOW FUNCTIONS`.
    pub(super) fn documentation(self, syntax: &str, of: &str) -> Documentation {
        let (kind, within) = (
            if self.renyi { "Rényi" } else { "Shannon" },
            if self.approximate { ", within a tolerance" } else { "" },
        );
        let section = DocSection { include: true, label: "Entropy Functions", description: None };
        Documentation::builder(section, format!("{kind} entropy of {of}, in bits{within}."), syntax)
            .build()
    }
}

/// A number, or a string that holds one.
pub(super) fn number(value: &ScalarValue) -> Option<f64> {
    let data_type = value.data_type();
    match value.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number))
            if plain_type(&data_type).is_numeric() || data_type.is_string() =>
        {
            number
        }
        _ => None,
    }
}

fn order_from(alpha: &ScalarValue) -> Result<Order> {
    to_order(number(alpha), alpha)
}

fn tolerance_from(value: &ScalarValue) -> Result<Tolerance> {
    let tolerance = match value.try_as_str() {
        Some(text) => text.and_then(Tolerance::relative),
        None => number(value).and_then(Tolerance::additive),
    };
    tolerance.ok_or_else(|| plan_datafusion_err!("the tolerance is {value}: use a number of bits above 0, such as 0.1, or a percentage in quotes, such as '5%'"))
}

pub(in crate::sql) fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value),
        Expr::Alias(alias) => literal(&alias.expr),
        _ => None,
    }
}

pub(in crate::sql) fn string_literal(expr: &Expr) -> Option<&str> {
    literal(expr)?.try_as_str()?
}
