//! `method = 'auto'`: colors in tiers by frequency, each tier with the structure that suits it.

mod plan;
mod sampled_tiers;

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

pub(super) use self::plan::{Kind, Tier};
use self::sampled_tiers::SampledTiers;
use super::blocks::Blocks;
use super::grid::{CountedGrid, Counter, WeightedGrid};
use super::{BuildError, BuildSettings, Change, Numbering, Points, Region, Sizes, Structure};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{CountTerms, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Structures over disjoint sets of colors, whose sums therefore add.
#[derive(Debug)]
pub(super) struct Tiers {
    structures: Vec<Arc<dyn Structure>>,
    /// Each tier's colors.
    colors: Vec<Range<usize>>,
    pool: Option<SampledTiers>,
    /// How many groups the tiers are answered in, side by side, if they are many.
    groups: usize,
}

stored! {
    Tiers {
        1 => structures: Vec<Arc<dyn Structure>>,
        2 => colors: Vec<Range<usize>>,
        3 => pool: Option<SampledTiers>,
    }
    implied { groups = Sizes::SHIPPED.tier_groups }
}

impl Tiers {
    pub(super) fn build(
        mut points: Points,
        numbering: &mut Numbering,
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let Some(pooled) = sampled_tiers::pooled_colors(&numbering.frequencies, &settings.sizes)
            .filter(|_| settings.approximate)
        else {
            let tiers = plan::plan(&points, &numbering.frequencies, 0..0, settings)?;
            return Ok(Self::build_planned(points, &numbering.frequencies, &tiers, settings));
        };
        let classes: Vec<u32> = points
            .colors
            .iter()
            .map(|&color| u32::from(!pooled.contains(&(color as usize))))
            .collect();
        let pool_rows = points.clone().split(2, &classes).swap_remove(0);
        let counter = Counter::bytes_for(&pool_rows);
        let settings = BuildSettings {
            target_bytes: settings.target_bytes.saturating_add(counter),
            ..*settings
        }
        .less(counter);

        // Once shuffled, every part of the pool has about its mean frequency.
        let mut even = numbering.frequencies.clone();
        for (at, rows) in even[pooled.clone()].iter_mut().enumerate() {
            *rows = (pool_rows.len() / pooled.len()
                + usize::from(at < pool_rows.len() % pooled.len())) as u32;
        }
        let tiers = plan::plan(&points, &even, pooled.clone(), &settings)
            .map_err(|refusal| refusal.beside(counter))?;
        let (rows, most_rows) =
            (Counter::build(pool_rows), numbering.frequencies[pooled.start] as u8);
        points.shuffle_colors(pooled.clone(), numbering);
        let place = |color: usize| tiers.partition_point(|tier| tier.colors.start < color);
        let pool = SampledTiers { tiers: place(pooled.start)..place(pooled.end), rows, most_rows };
        Ok(Self {
            pool: Some(pool),
            ..Self::build_planned(points, &numbering.frequencies, &tiers, &settings)
        })
    }

    pub(super) fn build_planned(
        points: Points,
        frequencies: &[u32],
        tiers: &[Tier],
        settings: &BuildSettings,
    ) -> Self {
        let tier_of =
            |&color: &u32| tiers.partition_point(|tier| tier.colors.end <= color as usize) as u32;
        let row_tiers: Vec<u32> = points.colors.par_iter().map(tier_of).collect();
        let parts = points.split(tiers.len(), &row_tiers);
        drop(row_tiers);
        let built = parts.into_par_iter().zip(tiers).with_max_len(1);
        let built = built.map(|(points, tier)| {
            build_tier(points, &frequencies[tier.colors.clone()], tier, settings)
        });
        Self {
            structures: built.collect(),
            colors: tiers.iter().map(|tier| tier.colors.clone()).collect(),
            pool: None,
            groups: settings.sizes.tier_groups,
        }
    }

    /// Each tier's structure and its colors.
    #[cfg(test)]
    pub(super) fn tiers(&self) -> impl Iterator<Item = (&dyn Structure, &Range<usize>)> {
        self.structures.iter().map(Arc::as_ref).zip(&self.colors)
    }

    /// Whether this many tiers are answered in groups, side by side.
    pub(super) fn answers_in_groups(&self, tiers: usize) -> bool {
        tiers >= 2 * self.groups
    }

    /// Tier by tier, not box by box: a tier is small enough to stay in the cache for a batch.
    fn add_tiers(
        &self,
        tiers: &[Arc<dyn Structure>],
        simd_level: SimdLevel,
        regions: &[Region],
        sums: &mut [Sums],
    ) {
        if !self.answers_in_groups(tiers.len()) {
            return tiers.iter().for_each(|tier| tier.add(simd_level, regions, sums));
        }
        let groups = tiers.par_chunks(tiers.len().div_ceil(self.groups)).map(|tiers| {
            let mut own: Vec<_> = sums.iter().map(|sums| Sums::new(sums.order())).collect();
            tiers.iter().for_each(|tier| tier.add(simd_level, regions, &mut own));
            own
        });
        for group in groups.collect::<Vec<_>>() {
            sums.iter_mut().zip(group).for_each(|(sums, own)| sums.merge(own));
        }
    }
}

fn build_tier(
    mut points: Points,
    frequencies: &[u32],
    tier: &Tier,
    settings: &BuildSettings,
) -> Arc<dyn Structure> {
    points.colors.par_iter_mut().for_each(|color| *color -= tier.colors.start as u32);
    let (rows, colors) = (points.len(), frequencies.len());
    let sizes = &settings.sizes;
    let block_rows = rows.div_ceil(tier.blocks);
    let structure: Arc<dyn Structure> = match (tier.kind, plan::cell_bytes(&points, frequencies[0]))
    {
        (Kind::Blocks, _) => {
            return Arc::new(Blocks::build(&points, frequencies, block_rows, settings));
        }
        (Kind::Singles, _) => Arc::new(Counter::build(points)),
        (Kind::Grid, 1) => Arc::new(CountedGrid::<u8>::build(points, colors, block_rows, sizes)),
        (Kind::Grid, 2) => Arc::new(CountedGrid::<u16>::build(points, colors, block_rows, sizes)),
        (Kind::Grid, 4) => Arc::new(CountedGrid::<u32>::build(points, colors, block_rows, sizes)),
        (Kind::Grid, _) => Arc::new(WeightedGrid::build(points, colors, block_rows, sizes)),
    };
    (settings.progress)(rows);
    structure
}

impl Structure for Tiers {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        self.add_tiers(&self.structures, simd_level, regions, sums);
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        mut changes: &mut [Change],
        sums: &mut Sums,
    ) {
        for (tier, colors) in self.structures.iter().zip(&self.colors) {
            let own = changes.partition_point(|change| (change.color as usize) < colors.end);
            let own = changes.split_off_mut(..own).unwrap_or_default();
            own.iter_mut().for_each(|change| change.color -= colors.start as u32);
            if own.is_empty() {
                tier.add(simd_level, &[*region], std::slice::from_mut(sums));
            } else {
                tier.add_except(simd_level, region, own, sums);
            }
        }
    }

    fn takes_changes(&self) -> bool {
        self.structures.iter().all(|tier| tier.takes_changes())
    }

    fn estimate_or_add(
        &self,
        simd_level: SimdLevel,
        guarantee: &Guarantee,
        regions: &[Region],
        sums: &mut [Sums],
    ) -> Vec<Estimate> {
        if let Some(pool) = &self.pool
            && let Some(terms) =
                sums.first().and_then(|sums| CountTerms::new(simd_level, sums.order()))
        {
            let (before, after) =
                (&self.structures[..pool.tiers.start], &self.structures[pool.tiers.end..]);
            self.add_tiers(&[before, after].concat(), simd_level, regions, sums);
            let pooled = self.structures[pool.tiers.clone()]
                .iter()
                .filter_map(|tier| (&**tier as &dyn Any).downcast_ref());
            return pool.estimate(
                &pooled.collect::<Vec<_>>(),
                simd_level,
                &terms,
                guarantee,
                regions,
                sums,
            );
        }
        self.add(simd_level, regions, sums);
        vec![Estimate::default(); regions.len()]
    }

    fn count(&self, region: &Region) -> u32 {
        self.structures.iter().map(|tier| tier.count(region)).sum()
    }

    fn bytes(&self) -> usize {
        self.structures.iter().map(|tier| tier.bytes()).sum::<usize>()
            + self.pool.as_ref().map_or(0, |pool| pool.rows.bytes())
    }
}
