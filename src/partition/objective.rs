//! Says what makes one partition better than another.
//!
//! Two of the objectives minimize and two maximize. So that a search need not tell them apart, each
//! turns a bucket's cost into a *loss*, which is always to be minimized.

use std::fmt;

/// What a partition makes as small or as large as it can, over its buckets' expected entropies.
///
/// A bucket's expected entropy is its Shannon entropy times its share of the weight of all the
/// buckets. An objective is displayed as the name that `entropy_partition` takes in SQL.
///
/// # Examples
///
/// ```
/// use datafusion_range_entropy::Objective;
///
/// assert_eq!(Objective::default(), Objective::MinSum);
/// assert_eq!(Objective::MinMax.to_string(), "min_max");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Objective {
    /// The least sum: buckets that are as pure as they can be. It finds changes of regime.
    #[default]
    MinSum,
    /// The least maximum: no bucket holds much more information than another.
    MinMax,
    /// The greatest sum: buckets that are as mixed as the whole.
    MaxSum,
    /// The greatest minimum: no bucket is small or pure.
    MaxMin,
}

impl Objective {
    pub(crate) const ALL: [Self; 4] = [Self::MinSum, Self::MinMax, Self::MaxSum, Self::MaxMin];

    /// The objective's name in SQL.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::MinSum => "min_sum",
            Self::MinMax => "min_max",
            Self::MaxSum => "max_sum",
            Self::MaxMin => "max_min",
        }
    }

    /// Turns a bucket's cost into something to minimize, by negating it if the objective maximizes.
    pub(super) fn loss(self, cost: f64) -> f64 {
        if matches!(self, Self::MinSum | Self::MinMax) { cost } else { -cost }
    }

    /// Whether the losses of buckets are added up. If not, the greatest of them counts.
    pub(super) fn is_sum(self) -> bool {
        matches!(self, Self::MinSum | Self::MaxSum)
    }

    /// Returns the loss of two sets of buckets together, given the loss of each.
    #[inline(always)]
    pub(super) fn join(self, a: f64, b: f64) -> f64 {
        if self.is_sum() { a + b } else { a.max(b) }
    }

    /// Returns the loss of two buckets together, given the cost of each.
    pub(super) fn pair_loss(self, a: f64, b: f64) -> f64 {
        self.join(self.loss(a), self.loss(b))
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
