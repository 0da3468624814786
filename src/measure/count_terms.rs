//! The terms of small counts.

use super::math::sum;
use super::{Order, Sums};
use crate::simd::SimdLevel;

/// The term of every count that fits a byte: looking one up is quicker than a logarithm.
pub(crate) struct CountTerms([f64; 256]);

impl CountTerms {
    /// `None` for the orders whose terms cannot be summed as they are.
    pub(crate) fn new(simd_level: SimdLevel, order: Order) -> Option<Self> {
        (order.fits_unscaled(8.0) && !order.is_infinite()).then(|| {
            let mut terms = std::array::from_fn(|count| count as f64);
            order.to_terms(simd_level, &mut terms);
            Self(terms)
        })
    }

    /// Adds one color per count to `sums`.
    pub(crate) fn add(&self, simd_level: SimdLevel, counts: &[u8], sums: &mut Sums) {
        let total: u32 = simd_level.run(
            #[inline(always)]
            || counts.iter().map(|&count| u32::from(count)).sum(),
        );
        sums.add_sums(0.0, f64::from(total), self.sum(counts));
    }

    pub(crate) fn get(&self, count: u8) -> f64 {
        self.0[usize::from(count)]
    }

    pub(crate) fn sum(&self, counts: &[u8]) -> f64 {
        let (chunks, tail) = counts.as_chunks::<8>();
        let mut lanes = [0.0; 8];
        for chunk in chunks {
            for (lane, &count) in lanes.iter_mut().zip(chunk) {
                *lane += self.get(count);
            }
        }
        sum(&lanes) + tail.iter().map(|&count| self.get(count)).sum::<f64>()
    }

    pub(crate) fn squared(&self) -> Self {
        Self(self.0.map(|term| term * term))
    }
}
