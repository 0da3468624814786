//! Turns the weights of colors into entropy, at any order, without overflow or loss of digits.
//!
//! A *color* is one distinct value of the column whose entropy is asked for. Its *weight* `w` is
//! the number of its rows, or the sum of their weights if rows have any.
//!
//! Everything here keeps sums, not entropies: the total weight `W = Σ w` and `S = Σ f(w)` over
//! colors, where the *term* `f(w)` depends on the [`Order`]. Entropy follows from the two, and both
//! add across sets of rows that share no color, so each group of colors can have the structure that
//! suits it.
//!
//! [`Sums`] holds the two, and [`SumsTree`] keeps them up to date as colors change. An [`Amount`]
//! adds up the rows of one color. [`Tolerance`] says how far an estimate may be from the entropy.
//!
//! A [`Diversity`] is any measure that follows from entropies, and a [`Divergence`] compares two
//! sets of rows. A [`Statistic`] is either, as an aggregate asks for it.

mod count_terms;
mod divergence;
mod diversity;
mod mass;
mod math;
mod order;
mod statistic;
mod sums;
mod sums_tree;
mod tolerance;

#[cfg(test)]
pub(crate) mod reference;

pub(crate) use count_terms::{CountTerms, add_shannon_terms};
pub use divergence::Divergence;
pub(crate) use divergence::{Baseline, ColorWeights, ComparisonBuffers, Side};
pub(crate) use diversity::{Diversity, Formula};
pub(crate) use mass::{Amount, Mass};
pub(crate) use math::{sum, sum_of_eight};
pub(crate) use order::Order;
pub(crate) use statistic::{RunningStatistic, Statistic, StatisticBuffers};
pub(crate) use sums::Sums;
use sums_tree::SumsTree;
pub(crate) use tolerance::{Interval, Tolerance};
