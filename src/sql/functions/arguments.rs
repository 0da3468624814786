//! What the SQL functions share: their names, their constant arguments and their help text.
//!
//! A function gives a measure, exactly or approximately, or else a divergence. That choice is a
//! [`Family`], and decides the function's name and the constants that come before its color or
//! bounds:
//!
//! | Example | Constants |
//! |---|---|
//! | `shannon_entropy`, `gini_simpson` | None |
//! | `renyi_entropy`, `hill_number` | `alpha` |
//! | `approx_shannon_entropy` | `tolerance` |
//! | `approx_renyi_entropy` | `tolerance, alpha` |
//! | `divergence` | `method` |

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{DocSection, Documentation, Expr};

use crate::columns::plain_type;
use crate::lookup::{divergence_methods, to_divergence, to_order};
use crate::measure::{Diversity, Formula, Order, Statistic, Tolerance};

/// What a function gives, and so which constants it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) enum Family {
    /// A measure of the colors in one set of rows. It takes a tolerance if it is approximate, and then
    /// an order if its formula has one.
    Diversity { formula: &'static Formula, approximate: bool },
    /// A comparison of the colors in two sets of rows. It takes the name of a method.
    Divergence,
}

/// The values of a call's constants, once they have been checked.
#[derive(Clone, Copy, Debug)]
pub(in crate::sql) struct Constants {
    /// It is `None` for an exact function.
    pub(in crate::sql) tolerance: Option<Tolerance>,
    pub(in crate::sql) statistic: Statistic,
}

/// The arguments of an aggregate, by role. `T` is an expression, a field or an array.
pub(in crate::sql) struct Arguments<'a, T> {
    pub(in crate::sql) constants: &'a [T],
    pub(in crate::sql) color: &'a T,
    /// For a divergence, the conditions of side P and of side Q.
    pub(in crate::sql) sides: Option<&'a [T; 2]>,
    pub(in crate::sql) weight: Option<&'a T>,
}

impl Family {
    pub(in crate::sql) fn exact(formula: &'static Formula) -> Self {
        Self::Diversity { formula, approximate: false }
    }

    /// The four families of entropy itself, each of which has a `range_` and a `box_` function too.
    pub(in crate::sql) fn entropies() -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(|approximate| {
            [Formula::SHANNON, Formula::RENYI]
                .map(|formula| Self::Diversity { formula, approximate })
        })
    }

    fn is_approximate(self) -> bool {
        matches!(self, Self::Diversity { approximate: true, .. })
    }

    /// A function's name, with `{}` in `pattern` standing for the likes of `shannon` or `divergence`.
    pub(super) fn name(self, pattern: &str) -> String {
        let prefix = if self.is_approximate() { "approx_" } else { "" };
        let own = match self {
            Self::Diversity { formula, .. } => formula.name,
            Self::Divergence => "divergence",
        };
        prefix.to_owned() + &pattern.replace("{}", own)
    }

    /// The name of its aggregate.
    pub(super) fn aggregate_name(self) -> String {
        self.name(if Self::entropies().any(|family| family == self) { "{}_entropy" } else { "{}" })
    }

    fn constant_names(self) -> impl Iterator<Item = &'static str> {
        let takes_alpha = matches!(self, Self::Diversity { formula, .. } if formula.takes_alpha());
        let takes_method = self == Self::Divergence;
        [(self.is_approximate(), "tolerance"), (takes_alpha, "alpha"), (takes_method, "method")]
            .into_iter()
            .filter_map(|(is_taken, name)| is_taken.then_some(name))
    }

    /// How many constants a call has, from 0 to 2.
    pub(in crate::sql) fn constant_count(self) -> usize {
        self.constant_names().count()
    }

    /// The constants' names as they stand before a function's other arguments, such as
    /// `"tolerance, alpha, "`.
    pub(in crate::sql) fn usage(self) -> String {
        self.constant_names().flat_map(|name| [name, ", "]).collect()
    }

    /// The arguments of its aggregate, but for the weight, such as `"alpha, color"`.
    pub(super) fn aggregate_usage(self) -> String {
        self.usage() + if self == Self::Divergence { "color, in_p, in_q" } else { "color" }
    }

    /// What a message adds to a call's usage, so that a user knows what to type for each constant.
    pub(super) fn usage_note(self) -> String {
        match self {
            Self::Divergence => format!(", where method is {}", divergence_methods()),
            Self::Diversity { .. } => String::new(),
        }
    }

    /// Splits the arguments of the aggregate `function` by role, or says how to call it if their number
    /// is wrong.
    pub(super) fn split<'a, T>(self, function: &str, all: &'a [T]) -> Result<Arguments<'a, T>> {
        let side_count = if self == Self::Divergence { 2 } else { 0 };
        if let Some((constants, [color, rest @ ..])) = all.split_at_checked(self.constant_count())
            && let Some((sides, weight @ ([] | [_]))) = rest.split_at_checked(side_count)
        {
            let sides = sides.first_chunk();
            return Ok(Arguments { constants, color, sides, weight: weight.first() });
        }
        let usage = self.aggregate_usage();
        plan_err!("write {function}({usage}) or {function}({usage}, weight){}", self.usage_note())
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
        let Self::Diversity { formula, approximate } = self else {
            let statistic = Statistic::Divergence(to_divergence(&value(0)?.to_string())?);
            return Ok(Constants { tolerance: None, statistic });
        };
        let tolerance = if approximate { Some(read_tolerance(&value(0)?)?) } else { None };
        let alpha = if formula.takes_alpha() {
            read_order(&value(self.constant_count() - 1)?)?
        } else {
            Order::SHANNON
        };
        Ok(Constants { tolerance, statistic: Statistic::Diversity(Diversity { formula, alpha }) })
    }

    /// The error for a call to `function` whose tolerance, order or method is not a constant.
    pub(in crate::sql) fn not_constant(self, function: &str) -> DataFusionError {
        let names = self.constant_names().collect::<Vec<_>>().join(" and ");
        plan_datafusion_err!(
            "in {function}, {names} must be constant, and come before the color or the bounds{}",
            self.usage_note()
        )
    }

    /// A function's entry in `information_schema.routines` and `SHOW FUNCTIONS`. `of` completes a
    /// phrase such as "Shannon entropy of".
    pub(super) fn documentation(self, syntax: &str, of: &str) -> Documentation {
        let within = if self.is_approximate() { ", within a tolerance" } else { "" };
        let description = match self {
            Self::Diversity { formula, .. } => {
                let unit = formula.unit.map(|unit| format!(", in {unit}")).unwrap_or_default();
                format!("{} of {of}{unit}{within}.", formula.title)
            }
            Self::Divergence => {
                format!("Divergence of {of}, between two sets of rows{}.", self.usage_note())
            }
        };
        let section = DocSection { include: true, label: "Entropy Functions", description: None };
        Documentation::builder(section, description, syntax).build()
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

fn read_order(alpha: &ScalarValue) -> Result<Order> {
    to_order(number(alpha), alpha)
}

/// Reads a tolerance: a string is a percentage, and a number is in bits.
fn read_tolerance(value: &ScalarValue) -> Result<Tolerance> {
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
