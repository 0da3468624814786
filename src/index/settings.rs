//! What a structure is built from.

use super::{MAX_COORDINATES, Method, Sizes};
use crate::measure::Order;

/// The size that an index aims for, keys included, by its number of coordinates.
pub(crate) const TARGET_BYTES_PER_ROW: [usize; MAX_COORDINATES] = [32, 64, 128, 192];

/// How to build a structure.
#[derive(Clone, Copy)]
pub(crate) struct BuildSettings<'a> {
    pub(crate) method: Method,
    /// The orders to precompute, Shannon first.
    pub(crate) orders: &'a [Order],
    /// Blocks or buckets of `n^t` rows.
    pub(crate) t: Option<f64>,
    /// The error of [`Method::Staircase`].
    pub(crate) epsilon: f64,
    /// Whether [`Method::Auto`] prepares to sample its rare colors, at a cost beyond the target size.
    pub(crate) approximate: bool,
    /// The size to aim for where there is a choice. The rows themselves may need more.
    pub(crate) target_bytes: usize,
    /// The size never to pass.
    pub(crate) max_bytes: usize,
    /// Told how many more rows are done, from any thread.
    pub(crate) progress: &'a (dyn Fn(usize) + Sync),
    /// The fan-outs and thresholds. Only tests pass others than those that ship.
    pub(crate) sizes: Sizes,
}

/// Why an index was not built.
#[derive(Debug, PartialEq)]
pub(crate) enum BuildError {
    /// It needs at least this many bytes. With `t`, if there is one, it would fit.
    TooLarge { bytes: usize, t: Option<f64> },
    /// No one scale holds both the sum of the weights and the smallest of them.
    WeightRange,
}

impl<'a> BuildSettings<'a> {
    /// The smallest structure of a method, with no limit.
    pub(crate) fn new(method: Method, orders: &'a [Order]) -> Self {
        Self {
            method,
            orders,
            t: None,
            epsilon: 0.1,
            approximate: false,
            target_bytes: 0,
            max_bytes: usize::MAX,
            progress: &|_| {},
            sizes: Sizes::SHIPPED,
        }
    }

    pub(super) fn allow(&self, bytes: usize) -> Result<(), BuildError> {
        if bytes > self.max_bytes { Err(BuildError::TooLarge { bytes, t: None }) } else { Ok(()) }
    }

    /// These settings with `bytes` set aside for something else.
    pub(super) fn less(&self, bytes: usize) -> Self {
        Self {
            target_bytes: self.target_bytes.min(self.max_bytes).saturating_sub(bytes),
            max_bytes: self.max_bytes.saturating_sub(bytes),
            ..*self
        }
    }
}

impl BuildError {
    /// This refusal of a part, as one of a whole that has `more` bytes beside it.
    pub(super) fn beside(self, more: usize) -> Self {
        match self {
            Self::TooLarge { bytes, t } => Self::TooLarge { bytes: bytes.saturating_add(more), t },
            Self::WeightRange => self,
        }
    }
}
