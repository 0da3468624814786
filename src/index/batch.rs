//! Boxes as an index is asked about them.
//!
//! Rows that were added or removed later are ranked among themselves. So one box of values is a region in
//! the ranks of the structure, and another in those of each delta.

use super::Region;
use super::delta::Delta;

/// A batch of boxes. The index and each of its deltas rank their rows apart from each other, so the
/// batch holds every box once for each of them.
#[derive(Default)]
pub(crate) struct RegionBatch<'a> {
    /// The boxes, in the ranks of the index.
    pub(crate) regions: Vec<Region>,
    /// Each delta, with the same boxes in that delta's own ranks.
    pub(crate) deltas: Vec<(&'a Delta, Vec<Region>)>,
}

impl RegionBatch<'_> {
    /// The boxes at some places, in that order.
    pub(super) fn take(&self, places: &[usize]) -> Self {
        let take = |regions: &[Region]| places.iter().map(|&at| regions[at]).collect::<Vec<_>>();
        let deltas = self.deltas.iter().map(|(delta, regions)| (*delta, take(regions)));
        Self { regions: take(&self.regions), deltas: deltas.collect() }
    }

    /// The deltas that may have rows in one of the boxes, each with that box in its own ranks.
    pub(super) fn deltas_in(&self, at: usize) -> impl Iterator<Item = (&Delta, &Region)> {
        self.deltas
            .iter()
            .map(move |(delta, regions)| (*delta, &regions[at]))
            .filter(|(delta, region)| delta.may_hold(region))
    }
}

impl From<Vec<Region>> for RegionBatch<'_> {
    fn from(regions: Vec<Region>) -> Self {
        Self { regions, deltas: Vec::new() }
    }
}
