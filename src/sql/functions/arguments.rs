//! What the SQL functions share: their names, their constant arguments and their help text.
//!
//! A function measures Shannon or Rényi entropy, exactly or approximately. That choice is a
//! [`Family`], and decides the function's name and the constants that come before its color or
//! bounds:
//!
//! | Family | Example | Constants |
//! |---|---|---|
//! | Shannon | `shannon_entropy` | None |
//! | Rényi | `renyi_entropy` | `alpha` |
//! | Approximate Shannon | `approx_shannon_entropy` | `tolerance` |
//! | Approximate Rényi | `approx_renyi_entropy` | `tolerance, alpha` |

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::{DocSection, Documentation, Expr};

use crate::columns::plain_type;
use crate::lookup::to_order;
use crate::measure::{Order, Tolerance};

/// Which of the four forms a function has, and so which constants it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Family {
    /// Whether the function takes a tolerance.
    approximate: bool,
    /// Whether the function takes an order, which comes after any tolerance.
    renyi: bool,
}

/// The values of a call's constants, once they have been checked.
#[derive(Clone, Copy, Debug)]
pub(in crate::sql) struct Constants {
    /// It is `None` for an exact function.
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

    /// How many constants a call has, from 0 to 2.
    pub(in crate::sql) fn constant_count(self) -> usize {
        usize::from(self.approximate) + usize::from(self.renyi)
    }

    /// The constants' names as they stand before a function's other arguments, such as
    /// `"tolerance, alpha, "`.
    pub(in crate::sql) fn usage(self) -> String {
        [(self.approximate, "tolerance, "), (self.renyi, "alpha, ")]
            .into_iter()
            .filter_map(|(taken, name)| taken.then_some(name))
            .collect()
    }

    /// Reads and checks the constants of a call to `function`.
    ///
    /// `value` gives the argument at a position, counted from the first constant, or `None` if that
    /// argument is not constant.
    pub(in crate::sql) fn read_constants(
        self,
        function: &str,
        value: impl Fn(usize) -> Option<ScalarValue>,
    ) -> Result<Constants> {
        let value = |at: usize| value(at).ok_or_else(|| self.not_constant(function));
        let tolerance = if self.approximate { Some(tolerance_from(&value(0)?)?) } else { None };
        let order = if self.renyi {
            order_from(&value(self.constant_count() - 1)?)?
        } else {
            Order::SHANNON
        };
        Ok(Constants { tolerance, order })
    }

    /// The error for a call to `function` whose tolerance or order is not a constant.
    pub(in crate::sql) fn not_constant(self, function: &str) -> DataFusionError {
        let usage = self.usage();
        plan_datafusion_err!(
            "in {function}, each of ({}) must be a constant, and come before the color or the bounds",
            usage.trim_end_matches(", ")
        )
    }

    /// A function's entry in `information_schema.routines` and `SHOW FUNCTIONS`. `of` completes the
    /// phrase "entropy of".
    pub(super) fn documentation(self, syntax: &str, of: &str) -> Documentation {
        let kind = if self.renyi { "Rényi" } else { "Shannon" };
        let within = if self.approximate { ", within a tolerance" } else { "" };
        let section = DocSection { include: true, label: "Entropy Functions", description: None };
        Documentation::builder(section, format!("{kind} entropy of {of}, in bits{within}."), syntax)
            .build()
    }
}

/// The value as a float, if it is a number or a string that holds one.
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

/// Reads a tolerance: a string is a percentage, and a number is in bits.
fn tolerance_from(value: &ScalarValue) -> Result<Tolerance> {
    let tolerance = match value.try_as_str() {
        Some(text) => text.and_then(Tolerance::relative),
        None => number(value).and_then(Tolerance::additive),
    };
    tolerance.ok_or_else(|| plan_datafusion_err!("the tolerance is {value}: use a number of bits above 0, such as 0.1, or a percentage in quotes, such as '5%'"))
}

/// The value of an expression that is a literal, under any aliases.
pub(in crate::sql) fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value),
        Expr::Alias(alias) => literal(&alias.expr),
        _ => None,
    }
}

/// The text of an expression that is a string literal, under any aliases.
pub(in crate::sql) fn string_literal(expr: &Expr) -> Option<&str> {
    literal(expr)?.try_as_str()?
}
