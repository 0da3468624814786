//! Reads the orders, measures and methods of divergence that users give as arguments. Each error
//! says what to give instead.

use std::fmt::Display;

use datafusion::common::{Result, plan_datafusion_err, plan_err};

use crate::measure::{Divergence, Diversity, Formula, Order};

/// Returns the order `alpha`, or an error for a user of SQL if it is negative, NaN or `None`. The caller
/// passes `None` if the user gave something that is not a number. `given` is what the user gave,
/// for the message.
pub(crate) fn to_order(alpha: Option<f64>, given: impl Display) -> Result<Order> {
    alpha.and_then(Order::new).ok_or_else(|| {
        plan_datafusion_err!("the order alpha is {given}: use a number from 0 to infinity, such as 2 or 'inf'::double")
    })
}

/// Returns the method of divergence that has this name, or an error for the user that lists the names.
pub(crate) fn to_divergence(name: &str) -> Result<Divergence> {
    Divergence::named(name).ok_or_else(|| {
        plan_datafusion_err!("the method of divergence is {name}: use {}", divergence_methods())
    })
}

/// The names of the methods of divergence, as a message lists them.
pub(crate) fn divergence_methods() -> String {
    let [others @ .., last] = Divergence::ALL.map(|method| format!("'{}'", method.name()));
    format!("{} or {last}", others.join(", "))
}

/// Returns the order `alpha`, or an error for the user if it is negative or NaN.
pub(crate) fn checked_order(alpha: f64) -> Result<Order> {
    Order::new(alpha).ok_or_else(|| {
        plan_datafusion_err!("the order alpha is {alpha}: use a number from 0 to infinity")
    })
}

/// The names that [`to_diversity`] takes.
pub(crate) fn diversity_names() -> impl Iterator<Item = &'static str> {
    ["entropy", "richness"].into_iter().chain(Formula::DERIVED.iter().map(|formula| formula.name))
}

/// Returns the measure of this name. A measure that takes an order has `alpha`, or order 1 if that
/// is `None`.
pub(crate) fn to_diversity(name: &str, alpha: Option<f64>) -> Result<Diversity> {
    let derived = Formula::DERIVED.iter().find(|formula| formula.name == name);
    let (formula, default_alpha, takes_alpha) = match (name, derived) {
        ("entropy", _) => (Formula::RENYI, Order::SHANNON, true),
        ("richness", _) => (Formula::HILL_NUMBER, Order::HARTLEY, false),
        (_, Some(&formula)) => (formula, Order::SHANNON, formula.takes_alpha()),
        _ => return unknown_measure(name, diversity_names()),
    };
    match alpha {
        None => Ok(Diversity { formula, alpha: default_alpha }),
        Some(alpha) if takes_alpha => Ok(Diversity { formula, alpha: checked_order(alpha)? }),
        Some(_) => has_no_order(name),
    }
}

/// The error for a measure that is not among the `known` ones.
pub(crate) fn unknown_measure<T>(
    name: &str,
    known: impl Iterator<Item = &'static str>,
) -> Result<T> {
    plan_err!("the measure is '{name}': use one of {}", known.collect::<Vec<_>>().join(", "))
}

/// The error for an order that is given to a measure that takes none.
pub(crate) fn has_no_order<T>(name: &str) -> Result<T> {
    plan_err!("the measure {name} has no order: leave out alpha, or use entropy or hill_number")
}
