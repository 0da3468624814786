//! Random additions and removals, as the deltas that an index would hold after them.

use rand::prelude::*;

use super::*;

/// Some rows of a larger set, ranked among themselves.
pub(super) struct Subset {
    pub(super) points: Points,
    /// For each coordinate, the rows' ranks in the larger set, ascending.
    ranks: Vec<Vec<u32>>,
}

impl Subset {
    /// The rows of `all` that `keep` accepts.
    pub(super) fn new(all: &Points, keep: impl Fn(usize) -> bool) -> Self {
        let classes: Vec<u32> = (0..all.len()).map(|row| u32::from(!keep(row))).collect();
        let mut points = all.clone().split(2, &classes).swap_remove(0);
        let mut ranks = points.ranks.clone();
        for (own, sorted) in points.ranks.iter_mut().zip(&mut ranks) {
            sorted.sort_unstable();
            own.iter_mut().for_each(|rank| *rank = sorted.binary_search(rank).unwrap() as u32);
        }
        points.universe = points.len();
        Self { points, ranks }
    }

    /// Turns boxes in the ranks of the larger set into boxes in the ranks of this part.
    pub(super) fn regions(&self, regions: &[Region]) -> Vec<Region> {
        let own = |region: &Region| {
            let mut own = Region::default();
            for (axis, ranks) in self.ranks.iter().enumerate() {
                let within = region[axis].within(ranks);
                own[axis] = Span::new(within.start as u32, within.end as u32);
            }
            own
        };
        regions.iter().map(own).collect()
    }
}

/// Rows that were there from the start or were added in one of two steps, some of them removed.
pub(super) struct History {
    /// The rows that were there from the start.
    pub(super) base: Subset,
    /// Two sets of added rows and one of removed rows, each with whether it is a removal.
    changes: [(Subset, bool); 3],
    /// The rows that remain in the end.
    pub(super) now: Subset,
}

impl History {
    /// Takes about `share` of the rows as added later, and about as many as removed.
    pub(super) fn new(rng: &mut StdRng, all: &Points, share: f64) -> Self {
        let added: Vec<_> = (0..all.len())
            .map(|_| if rng.random_bool(share) { rng.random_range(1..3) } else { 0 })
            .collect();
        let removed: Vec<_> = (0..all.len()).map(|_| rng.random_bool(share)).collect();
        let step = |step: i32| (Subset::new(all, |row| added[row] == step), false);
        Self {
            base: Subset::new(all, |row| added[row] == 0),
            changes: [step(1), step(2), (Subset::new(all, |row| removed[row]), true)],
            now: Subset::new(all, |row| !removed[row]),
        }
    }

    /// For each number that an index of the base and its deltas give a color, the color's own
    /// number.
    pub(super) fn old_numbers(&self) -> Vec<u32> {
        let mut colored = self.base.points.clone().classify().weighted;
        let mut old_numbers = colored.number_by_frequency().old_numbers;
        for &color in self.changes.iter().flat_map(|(part, _)| &part.points.colors) {
            if color != NO_COLOR && !old_numbers.contains(&color) {
                old_numbers.push(color);
            }
        }
        old_numbers
    }

    /// The changes as deltas of `index`, which must be over the base and have no sampled tiers.
    pub(super) fn deltas(&self, index: &RankIndex) -> Vec<Delta> {
        let old_numbers = self.old_numbers();
        let number = |color: u32| old_numbers.iter().position(|&old| old == color).unwrap() as u32;
        let delta = |(part, is_removal): &(Subset, bool)| {
            let mut points = part.points.clone();
            points
                .colors
                .iter_mut()
                .filter(|color| **color != NO_COLOR)
                .for_each(|color| *color = number(*color));
            index.delta(points, *is_removal)
        };
        self.changes.iter().map(delta).collect()
    }

    /// A batch of boxes that are given in the ranks of all rows.
    pub(super) fn batch<'a>(&self, deltas: &'a [Delta], regions: &[Region]) -> RegionBatch<'a> {
        let deltas = deltas
            .iter()
            .zip(&self.changes)
            .map(|(delta, (part, _))| (delta, part.regions(regions)));
        RegionBatch { regions: self.base.regions(regions), deltas: deltas.collect() }
    }
}
