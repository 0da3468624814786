//! The interface that every data structure has.
//!
//! A structure must be able to add a box's colors to its sums while leaving out those that have
//! changed, to count rows, and to say what a box costs. Batches, totals and estimates have simple
//! defaults, which a structure replaces where it can do better.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;

use super::totals::Totals;
use super::{ColorChange, Region};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;

/// An immutable index over rows that each have a color and a positive weight. Its colors are
/// numbered from 0, with no gaps.
pub(super) trait Structure: Any + Debug + Send + Sync {
    /// Adds the colors in each region to that region's sums, which are all of one order.
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        for (region, sums) in regions.iter().zip(sums) {
            if !region[0].is_empty() {
                self.add_except(simd_level, region, &mut [], sums);
            }
        }
    }

    /// Adds the colors in a region to `sums`, except those of `changes`, which are in color order.
    ///
    /// It sets the `remaining_weight` of each change. A structure that is made of others may
    /// overwrite a change's `color` with the number that it has in one of those, so the caller must
    /// not read it afterward.
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    );

    /// Whether [`Structure::add_except`] stays exact whichever rows are removed. If not, any write
    /// to the table has to rebuild the index.
    fn takes_changes(&self) -> bool {
        true
    }

    /// Estimates the entropy of a region, as it is after the changes. The estimate has no `bits`
    /// unless this structure has a quicker way than the exact one, and can keep the guarantee.
    fn estimate(
        &self,
        _order: Order,
        _guarantee: &Guarantee,
        _region: &Region,
        _changes: &[ChangesInBox],
    ) -> Estimate {
        Estimate::default()
    }

    /// Returns an estimate for each region. Where one has no `bits`, the region's colors have been
    /// added to its sums instead.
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
        // A region that has an estimate is emptied, so that it costs next to nothing below.
        let mut unanswered = regions.to_vec();
        for (region, estimate) in unanswered.iter_mut().zip(&estimates) {
            if estimate.bits.is_some() {
                *region = Region::default();
            }
        }
        self.add(simd_level, &unanswered, sums);
        estimates
    }

    /// The structures that this one is made of, each with its range of the colors. It is `None` for
    /// a structure that has no such parts.
    fn tiers(&self) -> Option<Vec<(&dyn Structure, Range<usize>)>> {
        None
    }

    /// For each region in turn, adds its colors' weights to `totals` and then calls `end_box`.
    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        for region in regions {
            // `add_except` reports the weight of each color that it is told has changed. So it is
            // told that every color has, with no rows removed.
            let mut changes: Vec<_> =
                (0..totals.colors() as u32).map(|color| ColorChange::new(color, 0, &[])).collect();
            if !region[0].is_empty() {
                self.add_except(simd_level, region, &mut changes, &mut Sums::new(Order::SHANNON));
            }
            totals.add_to_each(changes.iter().map(|change| change.remaining_weight));
            end_box(totals);
        }
    }

    /// About how many nanoseconds one core takes to answer a region. With an `order` that is the
    /// time for its entropy, and with `None` the time for its colors' totals. It never affects an
    /// answer, only the choice of how to find one.
    fn cost(&self, region: &Region, order: Option<Order>) -> f64;

    /// The number of rows in a region.
    fn count(&self, region: &Region) -> u32;

    /// The heap memory that the structure holds.
    fn bytes(&self) -> usize;
}

impl dyn Structure {
    /// The structure's [tiers](Structure::tiers), or if it has none, the structure itself as the
    /// one tier of all its `colors`.
    pub(super) fn tiers_or_whole(&self, colors: usize) -> Vec<(&dyn Structure, Range<usize>)> {
        self.tiers().unwrap_or_else(|| vec![(self, 0..colors)])
    }
}

/// Rows that were all added, or all removed, after a structure was built, as an estimate sees them.
///
/// Such rows are indexed by structures of their own, so the structures know them only by this
/// trait.
pub(super) trait ChangedRows {
    fn is_removal(&self) -> bool;

    /// Whether any of the rows is in a box.
    fn has_rows_in(&self, region: &Region) -> bool;

    /// The weight of one color's rows in a box.
    fn weight(&self, color: u32, region: &Region) -> f64;

    /// The structure over those of the rows that have a color and a positive weight.
    fn structure(&self) -> &dyn Structure;
}

/// Some changed rows, and the box of a lookup in their own ranks.
#[derive(Clone, Copy)]
pub(super) struct ChangesInBox<'a> {
    pub(super) rows: &'a dyn ChangedRows,
    pub(super) region: &'a Region,
}
