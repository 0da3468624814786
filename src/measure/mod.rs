//! Entropy from the weights of colors.
//!
//! Everything here keeps sums, not entropies: the total weight `W = Σ w` and `S = Σ f(w)` over
//! colors, where `f` depends on the [`Order`]. Entropy follows from the two, and both add across
//! sets of rows that share no color, so each group of colors can have the structure that suits it.

mod count_terms;
mod mass;
mod math;
mod order;
mod sums;
mod sums_tree;
mod tolerance;

#[cfg(test)]
pub(crate) mod reference;

pub(crate) use count_terms::CountTerms;
pub(crate) use mass::{Amount, Mass};
pub(crate) use math::sum;
pub(crate) use order::Order;
pub(crate) use sums::Sums;
pub(crate) use sums_tree::SumsTree;
pub(crate) use tolerance::{Bounds, Tolerance};
