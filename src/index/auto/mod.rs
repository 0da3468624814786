//! `method = 'auto'`: the colors in tiers by frequency, each tier with the structure that suits it.
//!
//! No one structure is quick for all colors. A few frequent colors can afford a fine grid. Many
//! rare ones need a coarse grid with narrow cells or, in one coordinate, a pair table, and
//! unweighted colors that occur once need only be counted. A *tier* is a range of the colors, which
//! are numbered by falling frequency, with one such structure over their rows: a grid from
//! [`super::grid`], a pair table from [`super::blocks`], or a counter. Sums add across disjoint
//! sets of colors, so each tier is answered on its own. [`plan`] chooses the tiers from among
//! [`candidates`], and [`sampled_tiers`] gives approximate answers.

mod candidates;
mod plan;
mod sampled_tiers;

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

pub(super) use self::candidates::{TierKind, TierPlan};
use self::sampled_tiers::SampledTiers;
use super::batch::cache_order;
use super::blocks::Blocks;
use super::grid::{CountedGrid, RowCounter, WeightedGrid};
use super::{
    BuildError, BuildSettings, ColorChange, ColorNumbering, Points, Region, Sizes, Structure,
    gather, units,
};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{CountTerms, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Structures over disjoint sets of colors, whose sums therefore add.
///
/// Each tier has a range of the colors, and numbers them from 0 within its structure. The ranges
/// ascend and leave no gaps. Space and the work of a lookup are the sums of the tiers'.
#[derive(Debug)]
pub(super) struct Tiers {
    structures: Vec<Arc<dyn Structure>>,
    /// Each tier's colors.
    colors: Vec<Range<usize>>,
    /// The tiers that an approximate answer may sample, if the index was built for that.
    sampled: Option<SampledTiers>,
    /// If there are many tiers, they are answered in up to this many groups, in parallel.
    groups: usize,
}

stored! {
    Tiers {
        1 => structures: Vec<Arc<dyn Structure>>,
        2 => colors: Vec<Range<usize>>,
        3 => sampled: Option<SampledTiers>,
    }
    implied { groups = Sizes::SHIPPED.tier_groups }
}

impl Tiers {
    /// Plans the tiers and builds them. If some are to be sampled, their colors are shuffled, and
    /// `numbering` records that.
    pub(super) fn build(
        points: Points,
        numbering: &mut ColorNumbering,
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        if settings.approximate
            && let Some(sampled) =
                sampled_tiers::colors_to_sample(&numbering.frequencies, &settings.sizes)
        {
            return Self::build_sampled(points, numbering, sampled, settings);
        }
        let tiers = plan::plan(&points, &numbering.frequencies, 0..0, settings)?;
        Ok(Self::build_planned(points, &numbering.frequencies, &tiers, settings))
    }

    /// Builds tiers for approximate answers. The colors of `sampled` are shuffled and share no tier
    /// with other colors, so that each of their tiers is a random sample of them.
    fn build_sampled(
        mut points: Points,
        numbering: &mut ColorNumbering,
        sampled: Range<usize>,
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let part_of: Vec<u32> = points
            .colors
            .iter()
            .map(|&color| u32::from(!sampled.contains(&(color as usize))))
            .collect();
        let sampled_rows = points.clone().split(2, &part_of).swap_remove(0);
        // The counter of those rows comes on top of the target size, but must fit within the limit.
        let counter_bytes = RowCounter::bytes_for(&sampled_rows);
        let target_bytes = settings.target_bytes.saturating_add(counter_bytes);
        let settings = BuildSettings { target_bytes, ..*settings }.setting_aside(counter_bytes);

        // Once shuffled, any run of the sampled colors has about their mean frequency.
        let mean_rows = sampled_rows.len() / sampled.len();
        let spare_rows = sampled_rows.len() % sampled.len();
        let mut even_frequencies = numbering.frequencies.clone();
        for (at, rows) in even_frequencies[sampled.clone()].iter_mut().enumerate() {
            *rows = (mean_rows + usize::from(at < spare_rows)) as u32;
        }
        let tiers = plan::plan(&points, &even_frequencies, sampled.clone(), &settings)
            .map_err(|error| error.plus_bytes(counter_bytes))?;

        let tiers_before = |color: usize| tiers.partition_point(|tier| tier.colors.start < color);
        let sampled_tiers = SampledTiers {
            tiers: tiers_before(sampled.start)..tiers_before(sampled.end),
            rows: RowCounter::build(sampled_rows),
            most_rows: numbering.frequencies[sampled.start] as u8,
        };
        points.shuffle_colors(sampled, numbering);
        Ok(Self {
            sampled: Some(sampled_tiers),
            ..Self::build_planned(points, &numbering.frequencies, &tiers, &settings)
        })
    }

    /// Splits the rows into the planned tiers, and builds those side by side.
    pub(super) fn build_planned(
        points: Points,
        frequencies: &[u32],
        tiers: &[TierPlan],
        settings: &BuildSettings,
    ) -> Self {
        debug_assert!(tiers.is_sorted_by(|a, b| a.colors.end == b.colors.start));
        let colors: Vec<_> = tiers.iter().map(|tier| tier.colors.clone()).collect();
        let parts = points.split_by_color(&colors, frequencies);
        let built = parts.into_par_iter().zip(tiers).with_max_len(1);
        let built = built.map(|(points, tier)| {
            build_tier(points, &frequencies[tier.colors.clone()], tier, settings)
        });
        Self {
            structures: built.collect(),
            colors,
            sampled: None,
            groups: settings.sizes.tier_groups,
        }
    }

    /// Whether this many tiers are answered in groups, side by side.
    pub(super) fn answers_in_groups(&self, tiers: usize) -> bool {
        tiers >= 2 * self.groups
    }

    /// The order in which to answer a batch, or `None` to keep the order that it has. Sorting the
    /// boxes pays only where several tiers then read them.
    pub(super) fn order_for_cache(&self, regions: &[Region]) -> Option<Vec<u32>> {
        (self.structures.len() > 3).then(|| cache_order(regions)).flatten()
    }

    /// Adds the colors of `tiers` in each region to its sums. It goes tier by tier, not box by box,
    /// since a tier is small enough to stay in the cache for a batch.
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

/// Builds one tier from its own rows and its own colors' frequencies.
fn build_tier(
    mut points: Points,
    frequencies: &[u32],
    tier: &TierPlan,
    settings: &BuildSettings,
) -> Arc<dyn Structure> {
    points.colors.iter_mut().for_each(|color| *color -= tier.colors.start as u32);
    let rows = points.len();
    let block_rows = rows.div_ceil(tier.blocks);
    let structure: Arc<dyn Structure> = match tier.kind {
        // A pair table reports its own progress.
        TierKind::Blocks => {
            return Arc::new(Blocks::build(points, frequencies, block_rows, settings));
        }
        TierKind::Singles => Arc::new(RowCounter::build(points)),
        TierKind::Grid => build_grid(points, frequencies, block_rows, &settings.sizes),
    };
    (settings.progress)(rows);
    structure
}

/// Builds the grid with the narrowest cells that hold every color's total.
fn build_grid(
    points: Points,
    frequencies: &[u32],
    block_rows: usize,
    sizes: &Sizes,
) -> Arc<dyn Structure> {
    let colors = frequencies.len();
    let cell_bytes = units::total_bytes(&points, frequencies).into_iter().max();
    match cell_bytes {
        Some(1) => Arc::new(CountedGrid::<u8>::build(points, colors, block_rows, sizes)),
        Some(2) => Arc::new(CountedGrid::<u16>::build(points, colors, block_rows, sizes)),
        Some(4) => Arc::new(CountedGrid::<u32>::build(points, colors, block_rows, sizes)),
        _ => Arc::new(WeightedGrid::build(points, colors, block_rows, sizes)),
    }
}

impl Structure for Tiers {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(order) = self.order_for_cache(regions) else {
            return self.add_tiers(&self.structures, simd_level, regions, sums);
        };
        let mut own = gather(sums, &order);
        self.add_tiers(&self.structures, simd_level, &gather(regions, &order), &mut own);
        order.iter().zip(own).for_each(|(&at, own)| sums[at as usize] = own);
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        mut changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        for (tier, colors) in self.structures.iter().zip(&self.colors) {
            let own_count = changes.partition_point(|change| (change.color as usize) < colors.end);
            let own = changes.split_off_mut(..own_count).unwrap_or_default();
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
        if let Some(sampled) = &self.sampled
            && let Some(order) = sums.first().map(Sums::order)
            && let Some(terms) = CountTerms::new(simd_level, order)
        {
            let before = &self.structures[..sampled.tiers.start];
            let after = &self.structures[sampled.tiers.end..];
            self.add_tiers(&[before, after].concat(), simd_level, regions, sums);
            let grids: Vec<&CountedGrid<u8>> = self.structures[sampled.tiers.clone()]
                .iter()
                .filter_map(|tier| (&**tier as &dyn Any).downcast_ref())
                .collect();
            return sampled.estimate(&grids, simd_level, &terms, guarantee, regions, sums);
        }
        self.add(simd_level, regions, sums);
        vec![Estimate::default(); regions.len()]
    }

    fn tiers(&self) -> Option<Vec<(&dyn Structure, Range<usize>)>> {
        Some(self.structures.iter().map(Arc::as_ref).zip(self.colors.iter().cloned()).collect())
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        self.structures.iter().map(|tier| tier.cost(region, order)).sum()
    }

    fn count(&self, region: &Region) -> u32 {
        self.structures.iter().map(|tier| tier.count(region)).sum()
    }

    fn bytes(&self) -> usize {
        self.structures.iter().map(|tier| tier.bytes()).sum::<usize>()
            + self.sampled.as_ref().map_or(0, |sampled| sampled.rows.bytes())
    }
}
