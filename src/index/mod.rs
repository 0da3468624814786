//! Structures that give the entropy of the rows in a box, without visiting all of those rows.
//!
//! A *box* is a range of values in each of up to four columns, the *coordinates*. The entropy is
//! that of another column, whose distinct values are the *colors*. "The paper", here and in the
//! other folders, is Esmailpour, Krishnan and Sintos, "Range (Rényi) Entropy Queries and
//! Partitioning" (2025).
//!
//! Nothing here knows a column's values. A row comes as one rank per coordinate, a small number for
//! its color, and perhaps a weight (see [`Points`]), and a box is a span of ranks in each
//! coordinate (a [`Region`]). An entropy follows from two sums over the box's colors: that of their
//! weights `w`, and that of their *terms* `f(w)`, such as `w log w`. Both add across sets of rows
//! that share no color, so a structure's job is to add its colors to a [`Sums`].
//!
//! [`RankIndex`] is the way in. It holds one [`Structure`], chosen by [`Method`], and every
//! structure passes the suite in `tests/conformance.rs`. A structure never changes: rows that are
//! added or removed later are kept in [`Delta`]s, which lookups take into account.
//!
//! | To read about | Start at |
//! |---|---|
//! | What goes in | [`points`], [`region`], [`batch`], [`groups`] and [`settings`] |
//! | The default method | [`auto`], and the [`grid`] and [`blocks`] that its tiers are made of |
//! | The paper's other methods | [`per_color`], [`color_buckets`], [`sampling`], [`staircase`] |
//! | Added and removed rows | [`delta`], [`change`] and [`change_costs`] |
//! | Queries that need each color's weight | [`group_totals`] and [`compare`] |
//! | Orders that were not precomputed | [`undeclared_orders`] |
//!
//! In statements of cost, `n` is the number of rows and `d` the number of coordinates.

mod auto;
mod batch;
mod blocks;
mod change;
mod change_costs;
mod color_buckets;
mod color_tree;
mod compare;
mod cuts;
mod delta;
mod doubling_search;
mod grid;
mod group_totals;
mod groups;
mod method;
mod per_color;
mod permute;
mod points;
mod range_tree;
mod rank_bits;
mod rank_map;
mod region;
mod sampling;
mod saved;
mod settings;
mod sizes;
mod staircase;
mod structure;
mod sum_tree;
mod totals;
mod undeclared_orders;
mod units;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::auto::Tiers;
pub(crate) use self::batch::RegionBatch;
use self::blocks::Blocks;
use self::change::ColorChange;
use self::color_buckets::ColorBuckets;
pub(crate) use self::compare::ComparedGroups;
use self::delta::ChangedBox;
pub(crate) use self::delta::Delta;
pub(crate) use self::doubling_search::farthest_passing;
use self::grid::RowCounter;
pub(crate) use self::group_totals::GroupTotals;
pub(crate) use self::groups::BoxGroups;
pub use self::method::Method;
use self::per_color::PerColor;
use self::permute::MIN_TASK_ROWS;
pub(crate) use self::permute::{gather, invert, map_rows};
use self::points::{ColorNumbering, RowClasses};
pub(crate) use self::points::{NO_COLOR, Points};
pub(crate) use self::region::{MAX_COORDINATES, Region, Span};
use self::sampling::Sampling;
pub(crate) use self::settings::{BuildError, BuildSettings, TARGET_BYTES_PER_ROW};
use self::sizes::Sizes;
use self::staircase::Staircase;
use self::structure::{ChangesInBox, Structure};
pub(crate) use self::totals::Totals;
pub(crate) use self::undeclared_orders::TableOffer;
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// An entropy index over ranks.
///
/// The rows that have a color and a positive weight are in `structure`, which sets the time and
/// space. The others add nothing to any entropy, so they are kept apart, only to be counted.
#[derive(Debug)]
pub(crate) struct RankIndex {
    method: Method,
    structure: Arc<dyn Structure>,
    /// The rows that have a color, and a weight of 0.
    weightless: RowCounter,
    /// The rows whose color is NULL.
    colorless: RowCounter,
    /// The number of colors in `structure`, which numbers them from 0.
    colors: usize,
    /// The total weight of the rows that have a color, before any scaling. It may be infinite.
    weight: f64,
    /// The sizes that deltas are built with, which are those of the structure.
    sizes: Sizes,
}

stored! {
    RankIndex {
        1 => method: Method,
        2 => structure: Arc<dyn Structure>,
        3 => weightless: RowCounter,
        4 => colorless: RowCounter,
        5 => colors: usize,
        6 => weight: f64,
    }
    implied { sizes = Sizes::SHIPPED }
}

/// What to measure in each box, and how precisely.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Query {
    pub(crate) order: Order,
    /// What an approximate answer has to keep to, or `None` for an exact answer.
    pub(crate) guarantee: Option<Guarantee>,
}

/// The entropy of one box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Answer {
    /// The entropy, or `None` where the box holds no weight.
    pub(crate) bits: Option<f64>,
    /// The total weight of the colors in the box. If the weights of the whole index add up to about
    /// the largest float or more, it is scaled down as they are: see [`Points::keep_total_finite`].
    pub(crate) weight: f64,
    pub(crate) is_exact: bool,
    /// How many samples were taken, even if the answer was exact in the end.
    pub(crate) samples: u64,
}

/// How many rows of a box add nothing to any color's total.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WeightlessRows {
    /// The rows that have a color, and a weight of 0 or NULL.
    pub(crate) colored: i64,
    /// The rows whose color is NULL.
    pub(crate) colorless: i64,
}

impl Answer {
    /// Takes the estimate if it has an entropy, and else the exact sums.
    fn new(estimate: Estimate, exact: &Sums) -> Self {
        let Estimate { bits, weight, samples } = estimate;
        if bits.is_some() {
            Self { bits, weight, is_exact: false, samples }
        } else {
            Self { bits: exact.entropy(), weight: exact.weight(), is_exact: true, samples }
        }
    }
}

impl RankIndex {
    /// Builds an index, which gives the colors new numbers from 0. A color that has no row of
    /// positive weight gets none. The vector that is returned with the index gives, at each new
    /// number, the number that the color had in `points`.
    pub(crate) fn build(
        points: Points,
        settings: &BuildSettings,
    ) -> Result<(Self, Vec<u32>), BuildError> {
        let RowClasses { weighted: mut points, weightless, colorless } = points.classify();
        (settings.progress)(weightless.len() + colorless.len());
        let weight = points.keep_total_finite()?;
        let mut numbering = points.number_by_frequency();

        let counter_bytes = RowCounter::bytes_for(&weightless) + RowCounter::bytes_for(&colorless);
        let structure =
            Self::build_structure(points, &mut numbering, &settings.setting_aside(counter_bytes))
                .map_err(|error| error.plus_bytes(counter_bytes))?;
        let index = Self {
            method: settings.method,
            structure,
            weightless: RowCounter::build(weightless),
            colorless: RowCounter::build(colorless),
            colors: numbering.old_numbers.len(),
            weight,
            sizes: settings.sizes,
        };
        Ok((index, numbering.old_numbers))
    }

    /// Builds the structure of the chosen method. `auto` may number the colors anew once more, and
    /// records that in `numbering`.
    fn build_structure(
        points: Points,
        numbering: &mut ColorNumbering,
        settings: &BuildSettings,
    ) -> Result<Arc<dyn Structure>, BuildError> {
        let frequencies = &numbering.frequencies;
        let sizes = &settings.sizes;
        Ok(match settings.method {
            Method::Auto => Arc::new(Tiers::build(points, numbering, settings)?),
            Method::Blocks => Arc::new(Blocks::build_alone(points, frequencies, settings)?),
            Method::ColorBuckets => Arc::new(ColorBuckets::build(&points, frequencies, settings)?),
            Method::Staircase => Arc::new(Staircase::build(&points, frequencies, settings)?),
            Method::PerColor => {
                settings.check_fits(PerColor::bytes_for(&points, frequencies, sizes))?;
                Arc::new(PerColor::build(&points, frequencies, sizes))
            }
            Method::Sampling => {
                settings.check_fits(Sampling::bytes_for(&points, frequencies, sizes))?;
                let per_color = PerColor::build(&points, frequencies, sizes);
                Arc::new(Sampling::build(&points, per_color, sizes))
            }
        })
    }

    /// Indexes rows that were added or removed, for lookups to take into account. They must be
    /// ranked among themselves, and have their colors numbered as this index does.
    pub(crate) fn delta(&self, rows: Points, is_removal: bool) -> Delta {
        Delta::build(rows, is_removal, self.method == Method::Sampling, &self.sizes)
    }

    /// Whether lookups would stay exact with deltas whose rows, added and removed alike, have the
    /// total weight `weight`. If not, the index has to be rebuilt.
    pub(crate) fn takes_changes(&self, weight: f64) -> bool {
        self.structure.takes_changes() && self.weight + weight < f64::MAX / 4.0
    }

    /// Answers each box of a batch. That is quicker than asking for the boxes one by one, since
    /// they share what is in the cache.
    pub(crate) fn answer(
        &self,
        simd_level: SimdLevel,
        query: &Query,
        batch: &RegionBatch,
    ) -> Vec<Answer> {
        let mut sums = vec![Sums::new(query.order); batch.regions.len()];
        // A box with changes is answered by itself below. Until then an empty box takes its place
        // in the batch.
        let mut regions = batch.regions.clone();
        let changed_boxes: Vec<_> =
            (0..regions.len()).filter(|&at| batch.deltas_in(at).next().is_some()).collect();
        for &at in &changed_boxes {
            regions[at] = Region::default();
        }
        let mut estimates = if let Some(guarantee) = &query.guarantee {
            self.structure.estimate_or_add(simd_level, guarantee, &regions, &mut sums)
        } else {
            self.structure.add(simd_level, &regions, &mut sums);
            vec![Estimate::default(); regions.len()]
        };
        for at in changed_boxes {
            let changed = self.changed_box(batch, at);
            if let Some(guarantee) = &query.guarantee {
                estimates[at] = changed.estimate(query.order, guarantee);
            }
            if estimates[at].bits.is_none() {
                changed.add_to(simd_level, &mut sums[at]);
            }
        }
        estimates
            .into_iter()
            .zip(sums)
            .map(|(estimate, sums)| Answer::new(estimate, &sums))
            .collect()
    }

    /// Box `at` of a batch, with the deltas that may have rows in it.
    fn changed_box<'a>(&'a self, batch: &'a RegionBatch, at: usize) -> ChangedBox<'a> {
        ChangedBox {
            structure: &*self.structure,
            colors: self.colors,
            region: &batch.regions[at],
            deltas: batch.deltas_in(at).collect(),
        }
    }

    /// Returns the number of rows in box `at` of a batch, and the number of those that have a
    /// color.
    pub(crate) fn count(&self, batch: &RegionBatch, at: usize) -> (i64, i64) {
        let region = &batch.regions[at];
        let mut colored = i64::from(self.structure.count(region) + self.weightless.count(region));
        let mut rows = colored + i64::from(self.colorless.count(region));
        for (delta, region) in batch.deltas_in(at) {
            let sign = i64::from(delta.sign());
            let (delta_rows, delta_colored) = delta.count(region);
            rows += sign * i64::from(delta_rows);
            colored += sign * i64::from(delta_colored);
        }
        (rows, colored)
    }

    /// The rows in box `at` of a batch that add nothing to any color's total.
    pub(crate) fn weightless_rows(&self, batch: &RegionBatch, at: usize) -> WeightlessRows {
        let region = &batch.regions[at];
        let mut rows = WeightlessRows {
            colored: i64::from(self.weightless.count(region)),
            colorless: i64::from(self.colorless.count(region)),
        };
        for (delta, region) in batch.deltas_in(at) {
            let sign = i64::from(delta.sign());
            let (colored, colorless) = delta.count_weightless(region);
            rows.colored += sign * i64::from(colored);
            rows.colorless += sign * i64::from(colorless);
        }
        rows
    }

    /// Calls `visit` with the total weight of every color in every group of boxes. It may be called
    /// several times for one group, with other colors each time.
    ///
    /// The totals are in the rows' own unit, unless [`Self::weight`] is near the greatest float.
    pub(crate) fn totals(
        &self,
        simd_level: SimdLevel,
        groups: &BoxGroups,
        mut visit: impl FnMut(GroupTotals),
    ) {
        group_totals::visit_all(self, simd_level, groups, &mut visit);
    }

    /// Lists each color that has weight in one box, with that weight. It ignores deltas.
    #[cfg(test)]
    fn weights(&self, simd_level: SimdLevel, region: &Region) -> Vec<(u32, f64)> {
        let group = BoxGroups::of_single_boxes(vec![*region].into());
        let mut listed = Vec::new();
        self.totals(simd_level, &group, |totals| {
            listed.extend(totals.colors.iter().copied().zip(totals.weights.iter().copied()));
        });
        listed
    }

    /// About how many nanoseconds one core takes to answer a box that has no changes. With an
    /// `order` that is the time for its entropy, and with `None` the time for its colors' totals.
    pub(crate) fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        self.structure.cost(region, order)
    }

    /// The total weight of the rows that have a color, ignoring deltas. It may be infinite.
    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    /// The number of rows in a box, ignoring deltas.
    pub(crate) fn rows(&self, region: &Region) -> u32 {
        self.structure.count(region) + self.weightless.count(region) + self.colorless.count(region)
    }

    /// The number of colors of positive weight, ignoring deltas.
    pub(crate) fn colors(&self) -> usize {
        self.colors
    }

    /// The heap memory that the index holds.
    pub(crate) fn bytes(&self) -> usize {
        self.structure.bytes() + self.weightless.bytes() + self.colorless.bytes()
    }
}

/// The heap memory of a vector's elements.
#[allow(clippy::ptr_arg, reason = "a slice has no capacity")]
pub(crate) fn heap_bytes<T>(values: &Vec<T>) -> usize {
    values.capacity() * size_of::<T>()
}
