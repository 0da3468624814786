//! Rows that come and go.

use rand::prelude::*;

use super::*;

/// Some rows of a larger set, ranked among themselves.
pub(super) struct Part {
    pub(super) points: Points,
    /// For each coordinate, the rows' ranks in the larger set, ascending.
    ranks: Vec<Vec<u32>>,
}

impl Part {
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
    pub(super) base: Part,
    changes: [(Part, bool); 3],
    pub(super) now: Part,
}

impl History {
    pub(super) fn new(rng: &mut StdRng, all: &Points, share: f64) -> Self {
        let added: Vec<_> = (0..all.len())
            .map(|_| if rng.random_bool(share) { rng.random_range(1..3) } else { 0 })
            .collect();
        let removed: Vec<_> = (0..all.len()).map(|_| rng.random_bool(share)).collect();
        let step = |step: i32| (Part::new(all, |row| added[row] == step), false);
        Self {
            base: Part::new(all, |row| added[row] == 0),
            changes: [step(1), step(2), (Part::new(all, |row| removed[row]), true)],
            now: Part::new(all, |row| !removed[row]),
        }
    }

    pub(super) fn deltas(&self, index: &RankIndex) -> Vec<Delta> {
        let [mut colored, ..] = self.base.points.clone().classify();
        let mut given = colored.number_by_frequency().given;
        let mut number = |color: u32| {
            given.iter().position(|&known| known == color).unwrap_or_else(|| {
                given.push(color);
                given.len() - 1
            }) as u32
        };
        let delta = |(part, is_removal): &(Part, bool)| {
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

    pub(super) fn boxes<'a>(&self, deltas: &'a [Delta], regions: &[Region]) -> RegionBatch<'a> {
        let deltas = deltas
            .iter()
            .zip(&self.changes)
            .map(|(delta, (part, _))| (delta, part.regions(regions)));
        RegionBatch { regions: self.base.regions(regions), deltas: deltas.collect() }
    }
}
