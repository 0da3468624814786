//! Sums the terms of many small counts without taking a logarithm for each.
//!
//! A count that fits a byte has one of 256 values, so its term is read from a table.

use super::math::sum;
use super::{Order, Sums};
use crate::simd::SimdLevel;

/// The term `f(count)` of every count that fits a byte, at one order. It takes 2 KB.
pub(crate) struct CountTerms([f64; 256]);

impl CountTerms {
    /// Makes the table, or returns `None` if the terms of this order cannot be summed as they are:
    /// at orders above 50 they need scaling, and at infinity they are not summed at all.
    pub(crate) fn new(simd_level: SimdLevel, order: Order) -> Option<Self> {
        if !order.fits_unscaled(8.0) || order.is_infinite() {
            return None;
        }
        let mut terms = std::array::from_fn(|count| count as f64);
        order.to_terms(simd_level, &mut terms);
        Some(Self(terms))
    }

    /// Adds each count to `sums`, as the whole weight of a color of its own. `sums` must have the
    /// same [`Order`] as this table.
    pub(crate) fn add(&self, simd_level: SimdLevel, counts: &[u8], sums: &mut Sums) {
        let total: u32 = simd_level.run(
            #[inline(always)]
            || counts.iter().map(|&count| u32::from(count)).sum(),
        );
        sums.add_sums(0.0, f64::from(total), self.sum(counts));
    }

    /// Returns the term of a count.
    pub(crate) fn get(&self, count: u8) -> f64 {
        self.0[usize::from(count)]
    }

    /// Returns the sum of the terms of some counts.
    pub(crate) fn sum(&self, counts: &[u8]) -> f64 {
        let (chunks, tail) = counts.as_chunks::<8>();
        // Eight sums run side by side, so that no addition waits for the one before it.
        let mut lanes = [0.0; 8];
        for chunk in chunks {
            for (lane, &count) in lanes.iter_mut().zip(chunk) {
                *lane += self.get(count);
            }
        }
        sum(&lanes) + tail.iter().map(|&count| self.get(count)).sum::<f64>()
    }

    /// Returns the table of the squares of these terms.
    pub(crate) fn squared(&self) -> Self {
        Self(self.0.map(|term| term * term))
    }
}
