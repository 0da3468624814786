//! `method = 'auto'`: colors in tiers by frequency, each tier with the structure that suits it.

mod plan;

use rayon::prelude::*;

pub(super) use self::plan::{Kind, Tier};
use super::blocks::Blocks;
use super::grid::{CountedGrid, Counter, WeightedGrid};
use super::{Points, Refusal, Region, Settings, Structure};
use crate::measure::Sums;
use crate::simd::Vectors;

/// Many tiers are answered in this many groups, side by side, so that even one box uses several
/// cores. The number is fixed so that sums are added in the same order on every machine.
const GROUPS: usize = if cfg!(test) { 2 } else { 8 };

/// Structures over disjoint sets of colors, whose sums therefore add.
#[derive(Debug)]
pub(super) struct Tiers(Vec<Box<dyn Structure>>);

impl Tiers {
    pub(super) fn build(
        points: Points,
        frequencies: &[u32],
        settings: &Settings,
    ) -> Result<Self, Refusal> {
        let tiers = plan::plan(&points, frequencies, settings)?;
        Ok(Self::build_planned(points, frequencies, &tiers, settings))
    }

    pub(super) fn build_planned(
        points: Points,
        frequencies: &[u32],
        tiers: &[Tier],
        settings: &Settings,
    ) -> Self {
        let tier_of =
            |&color: &u32| tiers.partition_point(|tier| tier.colors.end <= color as usize) as u32;
        let row_tiers: Vec<u32> = points.colors.par_iter().map(tier_of).collect();
        let parts = points.split(tiers.len(), &row_tiers);
        drop(row_tiers);
        let built = parts.into_par_iter().zip(tiers).with_max_len(1);
        Self(
            built
                .map(|(points, tier)| {
                    build_tier(points, &frequencies[tier.colors.clone()], tier, settings)
                })
                .collect(),
        )
    }
}

fn build_tier(
    mut points: Points,
    frequencies: &[u32],
    tier: &Tier,
    settings: &Settings,
) -> Box<dyn Structure> {
    points.colors.par_iter_mut().for_each(|color| *color -= tier.colors.start as u32);
    let (rows, colors) = (points.len(), frequencies.len());
    let block_rows = rows.div_ceil(tier.blocks);
    let structure: Box<dyn Structure> = match (tier.kind, plan::cell_bytes(&points, frequencies[0]))
    {
        (Kind::Blocks, _) => {
            return Box::new(Blocks::build(&points, frequencies, block_rows, settings));
        }
        (Kind::Singles, _) => Box::new(Counter::build(points)),
        (Kind::Grid, 1) => Box::new(CountedGrid::<u8>::build(points, colors, block_rows)),
        (Kind::Grid, 2) => Box::new(CountedGrid::<u16>::build(points, colors, block_rows)),
        (Kind::Grid, 4) => Box::new(CountedGrid::<u32>::build(points, colors, block_rows)),
        (Kind::Grid, _) => Box::new(WeightedGrid::build(points, colors, block_rows)),
    };
    (settings.progress)(rows);
    structure
}

impl Structure for Tiers {
    /// Tier by tier, not box by box: a tier is small enough to stay in the cache for a batch.
    fn add(&self, vectors: Vectors, regions: &[Region], sums: &mut [Sums]) {
        if self.0.len() < 2 * GROUPS {
            return self.0.iter().for_each(|tier| tier.add(vectors, regions, sums));
        }
        let groups = self.0.par_chunks(self.0.len().div_ceil(GROUPS)).map(|tiers| {
            let mut own: Vec<_> = sums.iter().map(|sums| Sums::new(sums.order())).collect();
            tiers.iter().for_each(|tier| tier.add(vectors, regions, &mut own));
            own
        });
        for group in groups.collect::<Vec<_>>() {
            sums.iter_mut().zip(group).for_each(|(sums, own)| sums.merge(own));
        }
    }

    fn count(&self, region: &Region) -> u32 {
        self.0.iter().map(|tier| tier.count(region)).sum()
    }

    fn bytes(&self) -> usize {
        self.0.iter().map(|tier| tier.bytes()).sum()
    }
}
