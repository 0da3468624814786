//! What a caller can ask of a build, and why a build can be refused.
//!
//! Memory has two bounds. A structure that can trade space for time aims for a target size, and
//! every structure refuses to pass a limit.

use super::{MAX_COORDINATES, Method, Sizes};
use crate::measure::Order;

/// The bytes per row that a whole index aims for, with one to four coordinates. The sorted values
/// of the coordinates and the values of the colors count toward it, so the structure gets what they
/// leave.
pub(crate) const TARGET_BYTES_PER_ROW: [usize; MAX_COORDINATES] = [32, 64, 128, 192];

/// How to build a structure.
#[derive(Clone, Copy)]
pub(crate) struct BuildSettings<'a> {
    pub(crate) method: Method,
    /// The orders to precompute, Shannon first.
    pub(crate) orders: &'a [Order],
    /// The paper's exponent: blocks or buckets get `n^t` rows. With `None` the structure chooses.
    pub(crate) t: Option<f64>,
    /// The `ε` in the error bounds of [`Method::Staircase`].
    pub(crate) epsilon: f64,
    /// Whether [`Method::Auto`] prepares to sample its rare colors, at a cost beyond the target
    /// size. It is only for rows that have no weights, and two coordinates or more.
    pub(crate) approximate: bool,
    /// The size that [`Method::Auto`] aims for, and [`Method::Blocks`] if it has no `t`. The rows
    /// themselves may need more. The other methods ignore it.
    pub(crate) target_bytes: usize,
    /// The size never to pass. A build that would pass it fails with [`BuildError::TooLarge`].
    pub(crate) max_bytes: usize,
    /// The build calls this, from any thread, with the number of rows that it has finished since
    /// its last call. The numbers need not add up to all the rows: [`Method::PerColor`] and
    /// [`Method::Sampling`] report none of the rows in their trees.
    pub(crate) progress: &'a (dyn Fn(usize) + Sync),
    /// The fan-outs and thresholds. Only tests pass others than those that ship.
    pub(crate) sizes: Sizes,
}

/// Why an index was not built.
#[derive(Debug, PartialEq)]
pub(crate) enum BuildError {
    /// It needs at least `bytes`. If `t` is given, the index would fit with that exponent.
    TooLarge { bytes: usize, t: Option<f64> },
    /// No one scale holds both the sum of the weights and the smallest of them.
    WeightRange,
}

impl<'a> BuildSettings<'a> {
    /// The default settings for a method. They have a target size of 0, which asks for the smallest
    /// structure, and no limit.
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

    /// Fails if a structure of this many bytes would pass the limit.
    pub(super) fn check_fits(&self, bytes: usize) -> Result<(), BuildError> {
        if bytes > self.max_bytes { Err(BuildError::TooLarge { bytes, t: None }) } else { Ok(()) }
    }

    /// These settings with `bytes` set aside for something else.
    pub(super) fn setting_aside(&self, bytes: usize) -> Self {
        Self {
            target_bytes: self.target_bytes.min(self.max_bytes).saturating_sub(bytes),
            max_bytes: self.max_bytes.saturating_sub(bytes),
            ..*self
        }
    }
}

impl BuildError {
    /// Turns the error of a part into that of a whole which has `more` bytes beside the part.
    pub(super) fn plus_bytes(self, more: usize) -> Self {
        match self {
            Self::TooLarge { bytes, t } => Self::TooLarge { bytes: bytes.saturating_add(more), t },
            Self::WeightRange => self,
        }
    }
}
