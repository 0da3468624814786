//! Scaling weights, so that neither their sum nor their terms overflow.
//!
//! An entropy depends only on the ratios of the weights, so scaling them all alike changes no
//! answer.

use super::Points;
use crate::index::BuildError;
use crate::measure::Order;

/// A unit for weights, midway on a logarithmic scale between the lightest and the heaviest that a
/// color can be. In that unit their terms are the least likely to overflow or underflow.
pub(in crate::index) struct WeightScale {
    /// The unit is `2^scale`.
    pub(in crate::index) scale: f64,
    /// Any color's weight in any box that has it is from `2^-bits` to `2^bits` units. Where `bits`
    /// is too large for any order to use, the unit is left at 1 and this need not hold.
    pub(in crate::index) bits: f64,
}

impl Points {
    /// Multiplies every weight by 2^-36 if their sum is near the largest float or beyond it. That
    /// changes no entropy, since entropy depends only on ratios. Returns the sum from before the
    /// scaling, which may be infinite, and fails if the scaling would make a weight subnormal.
    pub(in crate::index) fn keep_total_finite(&mut self) -> Result<f64, BuildError> {
        const SHRINK: f64 = 1.0 / (1_u64 << 36) as f64;
        let Some(weights) = &mut self.weights else { return Ok(self.colors.len() as f64) };
        let total = weights.iter().sum::<f64>();
        if total > f64::MAX / 1.001 {
            if weights.iter().any(|weight| !(weight * SHRINK).is_normal()) {
                return Err(BuildError::WeightRange);
            }
            weights.iter_mut().for_each(|weight| *weight *= SHRINK);
        }
        Ok(total)
    }

    /// Chooses a unit for the weights. The first of `frequencies` is taken as the most rows that a
    /// color has.
    pub(in crate::index) fn weight_scale(&self, frequencies: &[u32]) -> WeightScale {
        let log_most_rows = f64::from(frequencies.first().copied().unwrap_or(1)).log2();
        let Some(weights) = self.weights.as_ref().filter(|weights| !weights.is_empty()) else {
            return WeightScale { scale: 0.0, bits: log_most_rows };
        };
        let log_least = weights.iter().copied().fold(f64::MAX, f64::min).log2();
        let log_most = weights.iter().copied().fold(0.0, f64::max).log2() + log_most_rows;
        let bits = (log_most - log_least) / 2.0 + 1.0;
        let scale = if Order::SHANNON.fits_unscaled(bits) {
            f64::midpoint(log_least, log_most).floor().min(1023.0)
        } else {
            0.0
        };
        WeightScale { scale, bits }
    }
}
