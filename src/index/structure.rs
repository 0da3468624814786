//! What every structure can do, and what it is built from.

use std::any::Any;
use std::fmt::Debug;

use super::{Change, Delta, MAX_COORDINATES, Method, Region, Sizes};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;

/// The size that an index aims for, keys included, by its number of coordinates.
pub(crate) const TARGET_BYTES_PER_ROW: [usize; MAX_COORDINATES] = [32, 64, 128, 192];

/// A structure over the rows that have a color and a positive weight.
pub(super) trait Structure: Any + Debug + Send + Sync {
    /// Adds the colors in each region to that region's sums, which are all of one order.
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        for (region, sums) in regions.iter().zip(sums).filter(|(region, _)| !region[0].is_empty()) {
            self.add_except(simd_level, region, &mut [], sums);
        }
    }

    /// Adds the colors in a region but those of `changes`, which are in color order, and says in
    /// each of them how much weight is left.
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [Change],
        sums: &mut Sums,
    );

    /// Whether [`Structure::add_except`] can take any of the rows away exactly.
    fn takes_changes(&self) -> bool {
        true
    }

    /// An approximate entropy, if this structure has a quicker way than the exact one.
    fn estimate(
        &self,
        _order: Order,
        _promise: &Guarantee,
        _region: &Region,
        _deltas: &[(&Delta, &Region)],
    ) -> Estimate {
        Estimate::default()
    }

    /// For each region, an estimate, or else its colors added to its sums.
    fn estimate_or_add(
        &self,
        simd_level: SimdLevel,
        guarantee: &Guarantee,
        regions: &[Region],
        sums: &mut [Sums],
    ) -> Vec<Estimate> {
        let estimates: Vec<_> = regions
            .iter()
            .zip(&*sums)
            .map(|(region, sums)| self.estimate(sums.order(), guarantee, region, &[]))
            .collect();
        let answered = |(region, estimate): (&Region, &Estimate)| {
            if estimate.bits.is_some() { Region::default() } else { *region }
        };
        self.add(
            simd_level,
            &regions.iter().zip(&estimates).map(answered).collect::<Vec<_>>(),
            sums,
        );
        estimates
    }

    /// The number of rows in a region.
    fn count(&self, region: &Region) -> u32;

    fn bytes(&self) -> usize;
}

/// How to build a structure.
#[derive(Clone, Copy)]
pub(crate) struct BuildSettings<'a> {
    pub(crate) method: Method,
    /// The orders to precompute, Shannon first.
    pub(crate) orders: &'a [Order],
    /// Blocks or buckets of `n^t` rows.
    pub(crate) t: Option<f64>,
    /// The error of [`Method::Staircase`].
    pub(crate) epsilon: f64,
    /// Whether [`Method::Auto`] prepares to sample its rare colors, at a cost beyond the target size.
    pub(crate) approximate: bool,
    /// The size to aim for where there is a choice. The rows themselves may need more.
    pub(crate) target_bytes: usize,
    /// The size never to pass.
    pub(crate) max_bytes: usize,
    /// Told how many more rows are done, from any thread.
    pub(crate) progress: &'a (dyn Fn(usize) + Sync),
    /// The fan-outs and thresholds. Only tests pass others than those that ship.
    pub(crate) sizes: Sizes,
}

/// Why an index was not built.
#[derive(Debug, PartialEq)]
pub(crate) enum BuildError {
    /// It needs at least this many bytes. With `t`, if there is one, it would fit.
    TooLarge { bytes: usize, t: Option<f64> },
    /// No one scale holds both the sum of the weights and the smallest of them.
    WeightRange,
}

impl<'a> BuildSettings<'a> {
    /// The smallest structure of a method, with no limit.
    pub(crate) fn new(method: Method, orders: &'a [Order]) -> Self {
        Self {
            method,
            orders,
            t: None,
            epsilon: 0.1,
            approximate: false,
            target_bytes: 0,
            max_bytes: usize::MAX,
            progress: &|_| {},
            sizes: Sizes::SHIPPED,
        }
    }

    pub(super) fn allow(&self, bytes: usize) -> Result<(), BuildError> {
        if bytes > self.max_bytes { Err(BuildError::TooLarge { bytes, t: None }) } else { Ok(()) }
    }

    /// These settings with `bytes` set aside for something else.
    pub(super) fn less(&self, bytes: usize) -> Self {
        Self {
            target_bytes: self.target_bytes.min(self.max_bytes).saturating_sub(bytes),
            max_bytes: self.max_bytes.saturating_sub(bytes),
            ..*self
        }
    }
}

impl BuildError {
    /// This refusal of a part, as one of a whole that has `more` bytes beside it.
    pub(super) fn beside(self, more: usize) -> Self {
        match self {
            Self::TooLarge { bytes, t } => Self::TooLarge { bytes: bytes.saturating_add(more), t },
            Self::WeightRange => self,
        }
    }
}
