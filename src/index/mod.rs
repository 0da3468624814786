//! Structures that give the entropy of the rows in a box, over ranks and dense color ids.
//!
//! [`RankIndex`] is the way in. It holds one [`Structure`], chosen by [`Method`], and every
//! structure passes the suite in `conformance.rs`.

mod auto;
mod blocks;
mod grid;
mod method;
mod per_color;
mod points;
mod rank_map;
mod region;
mod sum_tree;

#[cfg(test)]
mod conformance;
#[cfg(test)]
mod paper;

use std::fmt::Debug;

use self::auto::Tiers;
use self::blocks::Blocks;
use self::grid::Counter;
pub use self::method::Method;
use self::per_color::PerColor;
pub(crate) use self::points::{NO_COLOR, Points, gather, invert};
pub(crate) use self::region::{MAX_COORDINATES, Region, Span};
use crate::measure::{Order, Sums};
use crate::simd::Vectors;

/// The size that an index aims for, keys included, by its number of coordinates.
pub(crate) const TARGET_BYTES_PER_ROW: [usize; MAX_COORDINATES] = [32, 64, 128, 192];

/// What every structure can do, over the rows that have a color and a positive weight.
trait Structure: Debug + Send + Sync {
    /// Adds the colors in each region to that region's sums, which are all of one order.
    fn add(&self, vectors: Vectors, regions: &[Region], sums: &mut [Sums]);

    /// The number of rows in a region.
    fn count(&self, region: &Region) -> u32;

    fn bytes(&self) -> usize;
}

/// How to build a [`RankIndex`].
pub(crate) struct Settings<'a> {
    pub(crate) method: Method,
    /// The orders to precompute, Shannon among them.
    pub(crate) orders: &'a [Order],
    /// Blocks of `n^t` rows, for [`Method::Blocks`].
    pub(crate) t: Option<f64>,
    /// The size to aim for where there is a choice. The rows themselves may need more.
    pub(crate) target_bytes: usize,
    /// The size never to pass.
    pub(crate) max_bytes: usize,
    /// Told how many more rows are done, from any thread.
    pub(crate) progress: &'a (dyn Fn(usize) + Sync),
}

/// Why an index was not built.
#[derive(Debug, PartialEq)]
pub(crate) enum Refusal {
    /// It needs this many bytes. With `t` or above, if there is one, it would fit.
    TooLarge { bytes: usize, t: Option<f64> },
    /// No one scale holds both the sum of the weights and the smallest of them.
    WeightRange,
}

/// An exact entropy index over ranks.
#[derive(Debug)]
pub(crate) struct RankIndex {
    structure: Box<dyn Structure>,
    /// Rows with a color but no weight. They and the next matter only to counts.
    weightless: Counter,
    colorless: Counter,
    colors: usize,
}

impl RankIndex {
    pub(crate) fn build(points: Points, settings: &Settings) -> Result<Self, Refusal> {
        let [mut points, weightless, colorless] = points.classify();
        (settings.progress)(weightless.len() + colorless.len());
        points.keep_total_finite()?;
        let frequencies = points.number_by_frequency();

        let aside = Counter::bytes_for(&weightless) + Counter::bytes_for(&colorless);
        let settings = Settings {
            target_bytes: settings.target_bytes.min(settings.max_bytes).saturating_sub(aside),
            max_bytes: settings.max_bytes.saturating_sub(aside),
            ..*settings
        };
        let structure = Self::build_structure(points, &frequencies, &settings).map_err(
            |refusal| match refusal {
                Refusal::TooLarge { bytes, t } => {
                    Refusal::TooLarge { bytes: bytes.saturating_add(aside), t }
                }
                other @ Refusal::WeightRange => other,
            },
        )?;
        Ok(Self {
            structure,
            weightless: Counter::build(weightless),
            colorless: Counter::build(colorless),
            colors: frequencies.len(),
        })
    }

    fn build_structure(
        points: Points,
        frequencies: &[u32],
        settings: &Settings,
    ) -> Result<Box<dyn Structure>, Refusal> {
        Ok(match settings.method {
            Method::Auto => Box::new(Tiers::build(points, frequencies, settings)?),
            Method::PerColor => Box::new(PerColor::build(&points, frequencies, settings)?),
            Method::Blocks => Box::new(Blocks::build_alone(&points, frequencies, settings)?),
        })
    }

    /// The entropy of each region in bits, or `None` where it holds no weight.
    ///
    /// A batch is quicker than its regions one by one: they share what is in the cache.
    pub(crate) fn entropies(
        &self,
        vectors: Vectors,
        order: Order,
        regions: &[Region],
    ) -> Vec<Option<f64>> {
        let mut sums = vec![Sums::new(order); regions.len()];
        self.structure.add(vectors, regions, &mut sums);
        sums.iter().map(Sums::entropy).collect()
    }

    /// The number of rows in a region that have a color.
    pub(crate) fn count_colored(&self, region: &Region) -> u32 {
        self.structure.count(region) + self.weightless.count(region)
    }

    /// The number of rows in a region.
    pub(crate) fn count(&self, region: &Region) -> u32 {
        self.count_colored(region) + self.colorless.count(region)
    }

    /// The number of colors of positive weight.
    pub(crate) fn colors(&self) -> usize {
        self.colors
    }

    pub(crate) fn bytes(&self) -> usize {
        self.structure.bytes() + self.weightless.bytes() + self.colorless.bytes()
    }
}

impl Settings<'_> {
    fn allow(&self, bytes: usize) -> Result<(), Refusal> {
        if bytes > self.max_bytes { Err(Refusal::TooLarge { bytes, t: None }) } else { Ok(()) }
    }
}

/// The heap memory of a vector's elements.
#[allow(clippy::ptr_arg, reason = "a slice has no capacity")]
pub(crate) fn heap_bytes<T>(values: &Vec<T>) -> usize {
    values.capacity() * size_of::<T>()
}
