//! What every structure can do, and what it is built from.

use std::any::Any;
use std::fmt::Debug;

use super::{Change, Delta, Region};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;

/// A structure over the rows that have a color and a positive weight.
pub(super) trait Structure: Any + Debug + Send + Sync {
    /// Adds the colors in each region to that region's sums, which are all of one order.
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        for (region, sums) in regions.iter().zip(sums).filter(|(region, _)| !region[0].is_empty()) {
            self.add_except(simd_level, region, &mut [], sums);
        }
    }

    /// Adds the colors in a region but those of `changes`, which are in color order, and says in
    /// each of them how much weight is left.
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [Change],
        sums: &mut Sums,
    );

    /// Whether [`Structure::add_except`] can take any of the rows away exactly.
    fn takes_changes(&self) -> bool {
        true
    }

    /// An approximate entropy, if this structure has a quicker way than the exact one.
    fn estimate(
        &self,
        _order: Order,
        _promise: &Guarantee,
        _region: &Region,
        _deltas: &[(&Delta, &Region)],
    ) -> Estimate {
        Estimate::default()
    }

    /// For each region, an estimate, or else its colors added to its sums.
    fn estimate_or_add(
        &self,
        simd_level: SimdLevel,
        guarantee: &Guarantee,
        regions: &[Region],
        sums: &mut [Sums],
    ) -> Vec<Estimate> {
        let estimates: Vec<_> = regions
            .iter()
            .zip(&*sums)
            .map(|(region, sums)| self.estimate(sums.order(), guarantee, region, &[]))
            .collect();
        let answered = |(region, estimate): (&Region, &Estimate)| {
            if estimate.bits.is_some() { Region::default() } else { *region }
        };
        self.add(
            simd_level,
            &regions.iter().zip(&estimates).map(answered).collect::<Vec<_>>(),
            sums,
        );
        estimates
    }

    /// The number of rows in a region.
    fn count(&self, region: &Region) -> u32;

    fn bytes(&self) -> usize;
}
