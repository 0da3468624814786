//! What makes one partition better than another.

use std::fmt;

/// What a partition makes as small or as large as it can, over its buckets' expected entropies.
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

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::MinSum => "min_sum",
            Self::MinMax => "min_max",
            Self::MaxSum => "max_sum",
            Self::MaxMin => "max_min",
        }
    }

    /// A bucket's cost as something to minimize.
    pub(super) fn loss(self, cost: f64) -> f64 {
        if matches!(self, Self::MinSum | Self::MinMax) { cost } else { -cost }
    }

    pub(super) fn is_sum(self) -> bool {
        matches!(self, Self::MinSum | Self::MaxSum)
    }

    /// The loss of two sets of buckets together.
    #[inline(always)]
    pub(super) fn join(self, a: f64, b: f64) -> f64 {
        if self.is_sum() { a + b } else { a.max(b) }
    }

    /// The loss of two buckets with these costs.
    pub(super) fn of_pair(self, a: f64, b: f64) -> f64 {
        self.join(self.loss(a), self.loss(b))
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
