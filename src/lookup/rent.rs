//! Decides when a build is worth its time, as one decides between renting and buying.
//!
//! Unmerged changes and undeclared orders each cost every lookup some time, which a build would
//! spare it. That time is *rent*, and the time of the build is its *price*. No one knows how many
//! lookups are still to come. So an index adds up the rent that it has paid, with that of the batch
//! that it is about to answer, and builds once the sum reaches the price. Whatever is asked later,
//! it then takes at most about twice as long as if it had known beforehand.
//!
//! This file keeps the account of changes, and [`order_tables`](super::order_tables) those of
//! orders. A merge needs the table's rows, which an index does not keep. So this file only says
//! that a merge is due, and the owner of the rows makes it.

use std::sync::atomic::{AtomicU64, Ordering};

use super::updatable::UpdatableIndex;
use crate::index::RegionBatch;

/// Every price is at least this many nanoseconds, so that a small index is not built again and again to
/// save time that no one would notice.
pub(super) const LEAST_PRICE: f64 = 2e7;
/// The rent of a batch is estimated from about this many of its boxes.
const SAMPLED_BOXES: usize = 32;

/// A few boxes that stand for a whole batch.
pub(crate) struct BoxSample<'a> {
    pub(crate) boxes: RegionBatch<'a>,
    /// How many boxes of the batch each sampled box stands for.
    pub(crate) times: f64,
}

impl BoxSample<'_> {
    /// The places of the boxes to sample from a batch of `count`, ascending. The batch is cut into
    /// equal stretches, and one box is taken from each. Its offset varies, so that a batch that
    /// repeats a pattern is not always sampled at the same point of it.
    pub(crate) fn places(count: usize) -> Vec<usize> {
        const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
        let samples = count.min(SAMPLED_BOXES);
        let place = |nth: usize| {
            let stretch = nth * count / samples..(nth + 1) * count / samples;
            stretch.start + (stretch.len() as f64 * (nth as f64 * GOLDEN_RATIO).fract()) as usize
        };
        (0..samples).map(place).collect()
    }
}

/// The nanoseconds that lookups have lost to the changes of one structure.
#[derive(Debug, Default)]
pub(super) struct ChangeAccount(AtomicU64);

impl UpdatableIndex {
    /// Whether any rows were added or removed since the structure was built.
    pub(crate) fn has_changes(&self) -> bool {
        self.pending_rows() > 0
    }

    /// The nanoseconds that a batch would lose to the changes.
    pub(crate) fn change_rent(&self, sample: &BoxSample) -> f64 {
        let boxes = 0..sample.boxes.regions.len();
        sample.times
            * boxes.map(|at| self.base().ranks.loss_to_changes(&sample.boxes, at)).sum::<f64>()
    }

    /// The rent that is still to be paid before a merge is due.
    pub(crate) fn rent_before_merge(&self) -> f64 {
        let coordinates = self.definition().coordinates.len();
        let price = LEAST_PRICE + self.base().ranks.build_nanos(self.rows(), coordinates);
        (price - self.base().paid_for_changes.0.load(Ordering::Relaxed) as f64).max(0.0)
    }

    /// Adds to the rent that changes have cost.
    pub(crate) fn pay_for_changes(&self, nanos: f64) {
        let nanos = nanos.min(self.rent_before_merge()).ceil();
        self.base().paid_for_changes.0.fetch_add(nanos as u64, Ordering::Relaxed);
    }

    /// Whether the changes have cost as much as a merge would.
    pub(crate) fn is_merge_due(&self) -> bool {
        self.has_changes() && self.rent_before_merge() == 0.0
    }

    /// Starts the account anew, so that a merge which could not be made is not tried at every lookup.
    pub(crate) fn put_off_merge(&self) {
        self.base().paid_for_changes.0.store(0, Ordering::Relaxed);
    }
}
