//! Structures that give the entropy of the rows in a box, over ranks and dense color numbers.
//!
//! [`RankIndex`] is the way in. It holds one [`Structure`], chosen by [`Method`], and every
//! structure passes the suite in `tests/conformance.rs`.

mod auto;
mod blocks;
mod change;
mod color_buckets;
mod color_tree;
mod cuts;
mod delta;
mod grid;
mod method;
mod per_color;
mod points;
mod range_tree;
mod rank_map;
mod region;
mod sampling;
mod saved;
mod settings;
mod sizes;
mod staircase;
mod structure;
mod sum_tree;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::auto::Tiers;
use self::blocks::Blocks;
use self::change::Change;
use self::color_buckets::ColorBuckets;
pub(crate) use self::delta::Delta;
use self::grid::Counter;
pub use self::method::Method;
use self::per_color::PerColor;
use self::points::Numbering;
pub(crate) use self::points::{NO_COLOR, Points, gather, invert};
pub(crate) use self::region::{MAX_COORDINATES, Region, Span};
use self::sampling::Sampling;
pub(crate) use self::settings::{BuildError, BuildSettings, TARGET_BYTES_PER_ROW};
use self::sizes::Sizes;
use self::staircase::Staircase;
use self::structure::Structure;
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// An entropy index over ranks.
#[derive(Debug)]
pub(crate) struct RankIndex {
    method: Method,
    structure: Arc<dyn Structure>,
    /// Rows with a color but no weight. They and the next matter only to counts.
    weightless: Counter,
    colorless: Counter,
    colors: usize,
    /// The weight of all rows as they were given, which may be infinite.
    weight: f64,
    /// The sizes that deltas are built with, which are those of the structure.
    sizes: Sizes,
}

stored! {
    RankIndex {
        1 => method: Method,
        2 => structure: Arc<dyn Structure>,
        3 => weightless: Counter,
        4 => colorless: Counter,
        5 => colors: usize,
        6 => weight: f64,
    }
    implied { sizes = Sizes::SHIPPED }
}

/// What to measure.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Query {
    pub(crate) order: Order,
    /// `None` for an exact answer.
    pub(crate) guarantee: Option<Guarantee>,
}

/// A batch of boxes, in the ranks of the index and of each change that it has not absorbed.
#[derive(Default)]
pub(crate) struct RegionBatch<'a> {
    pub(crate) regions: Vec<Region>,
    pub(crate) deltas: Vec<(&'a Delta, Vec<Region>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Answer {
    /// `None` where the box holds no weight.
    pub(crate) bits: Option<f64>,
    pub(crate) weight: f64,
    pub(crate) is_exact: bool,
    pub(crate) samples: u64,
}

impl RankIndex {
    /// The index, and for each color as it numbers them, the color's number in `points`.
    pub(crate) fn build(
        points: Points,
        settings: &BuildSettings,
    ) -> Result<(Self, Vec<u32>), BuildError> {
        let [mut points, weightless, colorless] = points.classify();
        (settings.progress)(weightless.len() + colorless.len());
        let weight = points.keep_total_finite()?;
        let mut numbering = points.number_by_frequency();

        let aside = Counter::bytes_for(&weightless) + Counter::bytes_for(&colorless);
        let structure = Self::build_structure(points, &mut numbering, &settings.less(aside))
            .map_err(|refusal| refusal.beside(aside))?;
        let (weightless, colorless) = (Counter::build(weightless), Counter::build(colorless));
        let colors = numbering.given.len();
        Ok((
            Self {
                method: settings.method,
                structure,
                weightless,
                colorless,
                colors,
                weight,
                sizes: settings.sizes,
            },
            numbering.given,
        ))
    }

    fn build_structure(
        points: Points,
        numbering: &mut Numbering,
        settings: &BuildSettings,
    ) -> Result<Arc<dyn Structure>, BuildError> {
        let frequencies = &numbering.frequencies;
        let sizes = &settings.sizes;
        Ok(match settings.method {
            Method::Auto => Arc::new(Tiers::build(points, numbering, settings)?),
            Method::Blocks => Arc::new(Blocks::build_alone(&points, frequencies, settings)?),
            Method::ColorBuckets => Arc::new(ColorBuckets::build(&points, frequencies, settings)?),
            Method::Staircase => Arc::new(Staircase::build(&points, frequencies, settings)?),
            Method::PerColor => {
                settings.allow(PerColor::bytes_for(&points, frequencies, sizes))?;
                Arc::new(PerColor::build(&points, frequencies, sizes))
            }
            Method::Sampling => {
                settings.allow(Sampling::bytes_for(&points, frequencies, sizes))?;
                let per_color = PerColor::build(&points, frequencies, sizes);
                Arc::new(Sampling::build(&points, per_color, sizes))
            }
        })
    }

    /// Rows that were added or removed, for lookups to take into account.
    pub(crate) fn delta(&self, rows: Points, is_removal: bool) -> Delta {
        Delta::build(rows, is_removal, self.method == Method::Sampling, &self.sizes)
    }

    /// Whether deltas that weigh this much in all keep answers exact. If not, it takes a rebuild.
    pub(crate) fn takes_changes(&self, weight: f64) -> bool {
        self.structure.takes_changes() && self.weight + weight < f64::MAX / 4.0
    }

    /// Answers each box. A batch is quicker than its boxes one by one: they share the cache.
    pub(crate) fn answer(
        &self,
        simd_level: SimdLevel,
        query: &Query,
        boxes: &RegionBatch,
    ) -> Vec<Answer> {
        let mut sums = vec![Sums::new(query.order); boxes.regions.len()];
        // Boxes with changes are answered one by one below, and stand empty in the batch.
        let mut regions = boxes.regions.clone();
        let changed: Vec<_> =
            (0..regions.len()).filter(|&at| boxes.deltas_in(at).next().is_some()).collect();
        changed.iter().for_each(|&at| regions[at] = Region::default());
        let mut estimates = if let Some(guarantee) = &query.guarantee {
            self.structure.estimate_or_add(simd_level, guarantee, &regions, &mut sums)
        } else {
            self.structure.add(simd_level, &regions, &mut sums);
            vec![Estimate::default(); regions.len()]
        };
        for at in changed {
            let (region, deltas) = (&boxes.regions[at], boxes.deltas_in(at).collect::<Vec<_>>());
            if let Some(guarantee) = &query.guarantee {
                estimates[at] = self.structure.estimate(query.order, guarantee, region, &deltas);
            }
            if estimates[at].bits.is_none() {
                delta::add_changed(
                    &*self.structure,
                    self.colors,
                    simd_level,
                    region,
                    &deltas,
                    &mut sums[at],
                );
            }
        }
        let answer = |(Estimate { bits, weight, samples }, sums): (Estimate, Sums)| Answer {
            bits: bits.or_else(|| sums.entropy()),
            weight: if bits.is_some() { weight } else { sums.weight() },
            is_exact: bits.is_none(),
            samples,
        };
        estimates.into_iter().zip(sums).map(answer).collect()
    }

    /// The number of rows in one of the boxes, and of those that have a color.
    pub(crate) fn count(&self, boxes: &RegionBatch, at: usize) -> (i64, i64) {
        let region = &boxes.regions[at];
        let colored = i64::from(self.structure.count(region) + self.weightless.count(region));
        boxes.deltas_in(at).fold(
            (colored + i64::from(self.colorless.count(region)), colored),
            |(rows, colored), (delta, region)| {
                let (sign, (more_rows, more_colored)) =
                    (if delta.is_removal() { -1 } else { 1 }, delta.count(region));
                (rows + sign * i64::from(more_rows), colored + sign * i64::from(more_colored))
            },
        )
    }

    /// Each color that has weight in a box, and that weight, changes aside. It takes time for every
    /// color there is.
    pub(crate) fn weights(&self, simd_level: SimdLevel, region: &Region) -> Vec<(u32, f64)> {
        let unchanged = |color: u32| Change { color, removed_rows: 0, removed: &[], left: 0.0 };
        let mut all: Vec<_> = (0..self.colors as u32).map(unchanged).collect();
        if !region[0].is_empty() {
            self.structure.add_except(simd_level, region, &mut all, &mut Sums::new(Order::SHANNON));
        }
        (0..)
            .zip(all)
            .map(|(color, change)| (color, change.left))
            .filter(|&(_, weight)| weight > 0.0)
            .collect()
    }

    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    /// The number of rows in a box, changes aside.
    pub(crate) fn rows(&self, region: &Region) -> u32 {
        self.structure.count(region) + self.weightless.count(region) + self.colorless.count(region)
    }

    /// The number of colors of positive weight, changes aside.
    pub(crate) fn colors(&self) -> usize {
        self.colors
    }

    pub(crate) fn bytes(&self) -> usize {
        self.structure.bytes() + self.weightless.bytes() + self.colorless.bytes()
    }
}

impl RegionBatch<'_> {
    /// The deltas that may have rows in one of the boxes, each with that box in its own ranks.
    fn deltas_in(&self, at: usize) -> impl Iterator<Item = (&Delta, &Region)> {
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

/// The heap memory of a vector's elements.
#[allow(clippy::ptr_arg, reason = "a slice has no capacity")]
pub(crate) fn heap_bytes<T>(values: &Vec<T>) -> usize {
    values.capacity() * size_of::<T>()
}
