//! Measures how far apart two sets of rows, the sides P and Q, are in their mix of colors.
//!
//! A divergence does not follow from the sums that an entropy does. It needs each color's weight on
//! both sides, and both sides' totals, so all of those are found first.
//!
//! [`Divergence::of`] compares two sides whose weights stand side by side. A [`Baseline`] is one
//! side that is compared with many others. Both go through a [`comparison`], which adds up the
//! [`terms`] of the colors. [`total`] keeps weights of any size within the range of floats.

mod baseline;
mod comparison;
mod terms;
mod total;

#[cfg(test)]
mod tests;

pub(crate) use self::baseline::{Baseline, ColorWeights, ComparisonBuffers};
use self::comparison::Comparison;
use self::total::SideTotal;
use crate::simd::SimdLevel;

/// A way to compare two sets of rows, P and Q. A color has the weights `a` and `b`, and the shares
/// `p` and `q`.
///
/// Each is a method of the SQL function `divergence`, and is parsed from the name that it has
/// there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Divergence {
    /// `H((p + q)/2) − (H(p) + H(q))/2`, in bits, from 0 to 1.
    JensenShannon,
    /// `Σ p·log2(p/q)`, which is infinite where P has a color that Q lacks.
    KullbackLeibler,
    /// The population stability index, `Σ (p − q)·ln(p/q)`, where a share of 0 counts as 0.0001.
    Psi,
    /// `Σ |a − b| / Σ (a + b)`, from 0 to 1.
    BrayCurtis,
    /// The share of the colors of either side that are not on both.
    Jaccard,
}

/// One of the two sets of rows that are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    P,
    Q,
}

impl Divergence {
    pub(crate) const ALL: [Self; 5] =
        [Self::JensenShannon, Self::KullbackLeibler, Self::Psi, Self::BrayCurtis, Self::Jaccard];

    /// The method of this name, in upper or lower case.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::JensenShannon => "jensen_shannon",
            Self::KullbackLeibler => "kullback_leibler",
            Self::Psi => "psi",
            Self::BrayCurtis => "bray_curtis",
            Self::Jaccard => "jaccard",
        }
    }

    /// The name of the method in prose, for the heading of a map.
    #[cfg(feature = "map")]
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::JensenShannon => "Jensen-Shannon divergence",
            Self::KullbackLeibler => "Kullback-Leibler divergence",
            Self::Psi => "Population stability index",
            Self::BrayCurtis => "Bray-Curtis dissimilarity",
            Self::Jaccard => "Jaccard distance",
        }
    }

    /// What its values count, or `None` if they are plain numbers.
    #[cfg(feature = "map")]
    pub(crate) fn unit(self) -> Option<&'static str> {
        matches!(self, Self::JensenShannon | Self::KullbackLeibler).then_some("bits")
    }

    /// The divergence of two sides, or `None` if either has no weight. `p` and `q` have each
    /// color's weight at the same place, packed as by [`Amount::pack`](super::Amount::pack).
    pub(crate) fn of(self, simd_level: SimdLevel, p: &[f64], q: &[f64]) -> Option<f64> {
        let totals = [SideTotal::of(simd_level, p)?, SideTotal::of(simd_level, q)?];
        let mut comparison = Comparison::new(self, totals);
        comparison.add(simd_level, p, q);
        Some(comparison.finish())
    }
}
