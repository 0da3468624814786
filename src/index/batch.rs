//! A batch of boxes, in the form in which an index takes them.
//!
//! Rows that were added or removed later are ranked among themselves. So one box of values is a
//! region in the ranks of the structure, and another in those of each delta.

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
    /// A batch of the boxes at `places` in this one, in that order.
    pub(super) fn take(&self, places: &[usize]) -> Self {
        let take = |regions: &[Region]| places.iter().map(|&at| regions[at]).collect::<Vec<_>>();
        let deltas = self.deltas.iter().map(|(delta, regions)| (*delta, take(regions)));
        Self { regions: take(&self.regions), deltas: deltas.collect() }
    }

    /// The deltas that may have rows in box `at`, each with that box in its own ranks.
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

/// Returns an order for a batch in which each box is much like the one before it, so that they read
/// the same parts of a structure while those are in the cache. It is `None` for a batch that is too
/// small to gain from that.
///
/// The batch is split at its median again and again, by the boxes' starts and by their ends in
/// turn. The first eight splits go by the first coordinate, and any later ones by the second.
pub(super) fn cache_order(regions: &[Region]) -> Option<Vec<u32>> {
    const MIN_BOXES: usize = 128;
    fn halve(regions: &[Region], places: &mut [u32], depth: usize) {
        if places.len() <= 4 {
            return;
        }
        let middle = places.len() / 2;
        places.select_nth_unstable_by_key(middle, |&at| {
            let span = regions[at as usize][usize::from(depth >= 8)];
            if depth.is_multiple_of(2) { span.start } else { span.end }
        });
        let (first, second) = places.split_at_mut(middle);
        halve(regions, first, depth + 1);
        halve(regions, second, depth + 1);
    }
    (regions.len() >= MIN_BOXES).then(|| {
        let mut places: Vec<u32> = (0..regions.len() as u32).collect();
        halve(regions, &mut places, 0);
        places
    })
}
