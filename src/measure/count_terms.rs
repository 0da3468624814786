//! Sums the terms of many small counts without taking a logarithm for each.
//!
//! A count that fits a byte has one of 256 values, so its term is read from a table. The counts of
//! one box mostly have only a few of those values. It is then quicker still to count how often each
//! value occurs, which vector instructions do for dozens of colors at once.

use std::sync::LazyLock;

use fearless_simd::{dispatch, prelude::*, u8x64};

use super::math::sum;
use super::{Order, Sums};
use crate::simd::SimdLevel;

/// The number of counts in a vector. It is the same on every instruction set, so that all give the
/// same bits.
const LANES: usize = 64;
/// Counts are taken this many at a time. The occurrences of a value are added up in lanes of one
/// byte, so a chunk must have no more than 255 vectors.
const CHUNK: usize = 128 * LANES;
/// How many values one pass over the counts looks for.
const VALUES_PER_PASS: u8 = 4;
/// Looking for one value costs about as much as reading this many terms from the table, beside the
/// reading of the counts.
const VALUE_COST: usize = 12;
/// One term from the table costs about as much as comparing this many counts with a value.
const COMPARISONS_PER_TERM: usize = 48;

/// The term `f(count)` of every count that fits a byte, at one order. It takes 2 KB.
pub(crate) struct CountTerms([f64; 256]);

/// The sum of some counts, and the sum of their terms.
#[derive(Clone, Copy, Default)]
struct CountSums {
    total: u64,
    terms: f64,
}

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
        let CountSums { total, terms } = self.sums(simd_level, counts);
        sums.add_sums(0.0, total as f64, terms);
    }

    /// Returns the term of a count.
    #[inline(always)]
    pub(crate) fn get(&self, count: u8) -> f64 {
        self.0[usize::from(count)]
    }

    /// Returns the sum of the terms of some counts.
    pub(crate) fn sum(&self, simd_level: SimdLevel, counts: &[u8]) -> f64 {
        self.sums(simd_level, counts).terms
    }

    /// Returns the table of the squares of these terms.
    pub(crate) fn squared(&self) -> Self {
        Self(self.0.map(|term| term * term))
    }

    /// Returns the table of what one more row adds to the term of each count below 255.
    pub(crate) fn increments(&self) -> [f64; 256] {
        std::array::from_fn(|count| self.0[(count + 1).min(255)] - self.0[count])
    }

    fn sums(&self, simd_level: SimdLevel, counts: &[u8]) -> CountSums {
        let mut sums = CountSums::default();
        dispatch!(simd_level.level_or_baseline(), simd => for chunk in counts.chunks(CHUNK) {
            let (vectors, tail) = chunk.as_chunks::<LANES>();
            if !self.add_by_value(simd, vectors, &mut sums) {
                self.add_each(vectors.as_flattened(), &mut sums);
            }
            self.add_each(tail, &mut sums);
        });
        sums
    }

    /// Adds counts one by one.
    #[inline(always)]
    fn add_each(&self, counts: &[u8], sums: &mut CountSums) {
        sums.terms += sum_each(counts, |count| self.get(count));
        sums.total += u64::from(counts.iter().map(|&count| u32::from(count)).sum::<u32>());
    }

    /// Adds counts by how often each value occurs. It returns `false`, and adds nothing, if they
    /// have too many values for that to be quicker.
    #[inline(always)]
    fn add_by_value<S: Simd>(
        &self,
        simd: S,
        vectors: &[[u8; LANES]],
        sums: &mut CountSums,
    ) -> bool {
        let mut least = u8x64::splat(simd, u8::MAX);
        let mut most = u8x64::splat(simd, 0);
        for vector in vectors {
            let counts = u8x64::from_slice(simd, vector);
            least = least.min(counts);
            most = most.max(counts);
        }
        // A count of 0 adds nothing.
        let values = least.reduce_min().max(1)..=most.reduce_max();
        let colors = vectors.len() * LANES;
        if values.len() * (VALUE_COST + colors / COMPARISONS_PER_TERM) > colors {
            return false;
        }
        for first in values.clone().step_by(usize::from(VALUES_PER_PASS)) {
            let mut found = [u8x64::splat(simd, 0); VALUES_PER_PASS as usize];
            for vector in vectors {
                let counts = u8x64::from_slice(simd, vector);
                for (step, found) in (0..).zip(&mut found) {
                    let is_value = counts.simd_eq(first.wrapping_add(step));
                    *found = is_value.select(*found + 1, *found);
                }
            }
            for (value, found) in (first..=*values.end()).zip(found) {
                let times: u16 = found.as_slice().iter().map(|&times| u16::from(times)).sum();
                sums.total += u64::from(times) * u64::from(value);
                sums.terms += f64::from(times) * self.get(value);
            }
        }
        true
    }
}

/// Shannon's term of every count that fits two bytes. It takes 512 KB, once in a process, and
/// reading it is twice as quick as taking logarithms.
static SHANNON_TERMS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let mut terms: Vec<_> = (0..=u16::MAX).map(f64::from).collect();
    Order::SHANNON.to_terms(SimdLevel::best(), &mut terms);
    terms
});

/// Adds each count to `sums`, which must be of Shannon's order, as the whole weight of a color of
/// its own.
pub(crate) fn add_shannon_terms(simd_level: SimdLevel, counts: &[u16], sums: &mut Sums) {
    debug_assert_eq!(sums.order(), Order::SHANNON);
    let terms = &SHANNON_TERMS[..=usize::from(u16::MAX)];
    for chunk in counts.chunks(CHUNK) {
        let total: u32 = simd_level.run(
            #[inline(always)]
            || chunk.iter().map(|&count| u32::from(count)).sum(),
        );
        sums.add_sums(0.0, f64::from(total), sum_each(chunk, |count| terms[usize::from(count)]));
    }
}

/// The sum of the terms of some counts, read one by one.
#[inline(always)]
fn sum_each<T: Copy>(counts: &[T], term: impl Fn(T) -> f64) -> f64 {
    let (chunks, tail) = counts.as_chunks::<8>();
    // Eight sums run side by side, so that no addition waits for the one before it.
    let mut lanes = [0.0; 8];
    for chunk in chunks {
        for (lane, &count) in lanes.iter_mut().zip(chunk) {
            *lane += term(count);
        }
    }
    sum(&lanes) + tail.iter().map(|&count| term(count)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn counts_of_any_spread_give_the_plain_sums_on_every_instruction_set() {
        let mut rng = StdRng::seed_from_u64(5);
        let table = CountTerms::new(SimdLevel::SCALAR, Order::COLLISION).unwrap();
        for values in [0..=0, 0..=1, 0..=9, 7..=7, 40..=70, 249..=255, 255..=255, 0..=255] {
            for len in [0, 63, 64, 700, CHUNK, 2 * CHUNK + 1000] {
                let counts: Vec<u8> = (0..len).map(|_| rng.random_range(values.clone())).collect();
                let power = |power| counts.iter().map(|&count| u64::from(count).pow(power)).sum();
                for simd_level in SimdLevel::all() {
                    let CountSums { total, terms } = table.sums(simd_level, &counts);
                    assert_eq!((total, terms as u64), (power(1), power(2)), "{values:?} {len}");
                }
            }
        }
    }
}
