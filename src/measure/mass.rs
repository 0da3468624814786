//! Adds up the rows of one color.
//!
//! Rows with no weights need only a count. Weights need a sum that neither drifts nor overflows,
//! which is a [`Mass`]. [`Amount`] lets an aggregate be written once for both.

use std::fmt::Debug;

use super::Sums;
use crate::simd::SimdLevel;

/// How much of one color has been seen: a count of rows, or a [`Mass`] of weights. The default is
/// none.
pub(crate) trait Amount: Copy + Debug + Default + Send + Sync + 'static {
    /// Adds a row's weight, or what [`Amount::pack`] made of another total.
    fn add(&mut self, packed: f64);

    /// Returns the total as one number. Totals are never negative, so the sign is free to mark one
    /// that is too large: a negative number stands for its magnitude times `2^OVERFLOW_BITS`.
    fn pack(self) -> f64;

    /// Adds each amount to `sums`, as the whole weight of a color of its own. `buffer` is scratch
    /// space.
    fn add_all(amounts: impl Iterator<Item = Self>, sums: &mut Sums, buffer: &mut Vec<f64>) {
        let simd_level = SimdLevel::best();
        buffer.clear();
        buffer.extend(amounts.map(Self::pack));
        // Totals in the larger unit are added one by one, and each leaves a 0 in the buffer.
        for packed in buffer.iter_mut().filter(|packed| **packed < 0.0) {
            sums.add_weights(simd_level, &mut [-std::mem::take(packed)], OVERFLOW_BITS);
        }
        sums.add_weights(simd_level, buffer, 0.0);
    }
}

/// A count of rows. A float holds every count up to 2^53 exactly.
impl Amount for f64 {
    #[inline]
    fn add(&mut self, packed: f64) {
        *self += packed;
    }

    fn pack(self) -> f64 {
        self
    }
}

/// A total that nears the largest float is kept in units of 2 to this power.
pub(super) const OVERFLOW_BITS: f64 = 64.0;
/// `2^-OVERFLOW_BITS`.
const SHRINK: f64 = 1.0 / (1_u128 << 64) as f64;

/// A sum of weights that neither drifts over many rows nor overflows.
///
/// A plain sum of a hundred million equal weights is off by 2e-9 of its value, so this one carries
/// its rounding error into the next addition (Kahan summation). Once it would pass half of the
/// largest float, it moves to a larger unit for good. It takes 16 bytes, and constant time for each
/// weight.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mass {
    /// The total, packed as by [`Amount::pack`].
    sum: f64,
    /// What rounding has added to `sum`, in the same unit and with the same convention of sign.
    excess: f64,
}

impl Mass {
    /// Returns the sum of some weights, which is infinite if it does not fit a float.
    pub(crate) fn of(weights: &[f64]) -> f64 {
        let mut mass = Self::default();
        weights.iter().for_each(|&weight| mass.add(weight));
        mass.value()
    }

    /// Returns the sum, which is infinite if it does not fit a float.
    pub(crate) fn value(self) -> f64 {
        if self.sum < 0.0 { self.sum / -SHRINK } else { self.sum }
    }
}

impl Amount for Mass {
    #[inline]
    fn add(&mut self, mut packed: f64) {
        if self.sum < 0.0 || packed < 0.0 || self.sum + packed > f64::MAX / 2.0 {
            // Bring whichever of the two is still in the small unit into the large one.
            if self.sum >= 0.0 {
                *self = Self { sum: self.sum * -SHRINK, excess: self.excess * -SHRINK };
            }
            if packed > 0.0 {
                packed *= -SHRINK;
            }
        }
        let step = packed - self.excess;
        let sum = self.sum + step;
        *self = Self { sum, excess: (sum - self.sum) - step };
    }

    fn pack(self) -> f64 {
        self.sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Order;

    fn mass(weight: f64, times: usize) -> Mass {
        let mut mass = Mass::default();
        (0..times).for_each(|_| mass.add(weight));
        mass
    }

    #[test]
    fn many_equal_weights_do_not_drift() {
        assert_eq!(mass(0.1, 1_000_000).pack(), 100_000.0);
    }

    #[test]
    fn totals_beyond_the_largest_float_keep_their_ratio() {
        let mut merged = mass(1e307, 10);
        merged.add(mass(1e308, 6).pack());
        let mut sums = Sums::new(Order::new(f64::INFINITY).unwrap());
        Mass::add_all([merged, mass(7e307, 1)].into_iter(), &mut sums, &mut Vec::new());
        assert!((sums.entropy().unwrap() - 1.1_f64.log2()).abs() < 1e-12);
    }
}
