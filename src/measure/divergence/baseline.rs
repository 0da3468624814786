//! One side that is compared with many others.
//!
//! A baseline may have a million colors, where a window that is compared with it has a hundred. So
//! a comparison goes through the window's colors only.
//!
//! The baseline's other colors still add to the divergence. Their part is found by subtraction: the
//! baseline keeps what all of its colors would add if the other side had none of them, and a
//! comparison takes away the part of those that the window does have.

use super::comparison::{Comparison, lone_sum};
use super::total::SideTotal;
use super::{Divergence, Side};
use crate::simd::SimdLevel;

/// If taking away the shared colors leaves less than this share of the baseline's sum, too many
/// digits have cancelled, and the remaining colors are added up one by one.
const MIN_REMAINING_SHARE: f64 = 1.0 / (1 << 16) as f64;

/// The colors of one side, by their numbers and in any order, each with its weight, which is above
/// 0.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColorWeights {
    pub(crate) colors: Vec<u32>,
    pub(crate) weights: Vec<f64>,
}

/// Scratch space for [`Baseline::compare`].
#[derive(Default)]
pub(crate) struct ComparisonBuffers {
    weights: Vec<f64>,
    /// Whether the other side has each color. All are false between comparisons.
    is_shared: Vec<bool>,
}

/// A side, in the form that is quickest to compare with.
///
/// It takes 8 bytes for each color number up to its highest. Setting it takes time for its own
/// colors, and a comparison mostly only for those of the other side.
pub(crate) struct Baseline {
    simd_level: SimdLevel,
    method: Divergence,
    side: Side,
    colors: Vec<u32>,
    /// The weight of each color, by its number.
    weights: Vec<f64>,
    /// The total weight, or `None` while the baseline has none.
    total: Option<SideTotal>,
    /// The [`lone_sum`] of all its colors.
    lone_sum: f64,
}

impl Baseline {
    /// A baseline with no colors yet, which stands as `side` in comparisons by `method`.
    pub(crate) fn new(simd_level: SimdLevel, method: Divergence, side: Side) -> Self {
        let colors = Vec::new();
        Self { simd_level, method, side, colors, weights: Vec::new(), total: None, lone_sum: 0.0 }
    }

    /// Replaces the baseline's colors by `own`, and keeps its memory.
    pub(crate) fn set(&mut self, own: &ColorWeights) {
        for &color in &self.colors {
            self.weights[color as usize] = 0.0;
        }
        self.colors.clone_from(&own.colors);
        let end = own.colors.iter().max().map_or(0, |&highest| highest as usize + 1);
        self.weights.resize(end.max(self.weights.len()), 0.0);
        for (&color, &weight) in own.colors.iter().zip(&own.weights) {
            self.weights[color as usize] = weight;
        }
        self.total = SideTotal::of(self.simd_level, &own.weights);
        self.lone_sum = self.total.map_or(0.0, |total| self.sum_as_lone(total, &own.weights));
    }

    /// The divergence between this side and the `other`, or `None` if either has no weight.
    pub(crate) fn compare(
        &self,
        other: &ColorWeights,
        buffers: &mut ComparisonBuffers,
    ) -> Option<f64> {
        let total = self.total?;
        let other_total = SideTotal::of(self.simd_level, &other.weights)?;
        let weight_of = |&color: &u32| self.weights.get(color as usize).copied().unwrap_or(0.0);
        buffers.weights.clear();
        buffers.weights.extend(other.colors.iter().map(weight_of));

        let totals = self.as_p_and_q(total, other_total);
        let [in_p, in_q] = self.as_p_and_q(&buffers.weights, &other.weights);
        let mut comparison = Comparison::new(self.method, totals);
        comparison.add(self.simd_level, in_p, in_q);
        if comparison.shared_colors < total.colors {
            let mut left = self.lone_sum - self.sum_as_lone(total, &buffers.weights);
            if left < MIN_REMAINING_SHARE * self.lone_sum {
                left = self.sum_as_lone(total, self.weights_without(&other.colors, buffers));
            }
            comparison.add_lone(self.side, left);
        }
        Some(comparison.finish())
    }

    /// Puts something of this side and its counterpart of the other side in the order P, Q.
    fn as_p_and_q<T>(&self, own: T, other: T) -> [T; 2] {
        match self.side {
            Side::P => [own, other],
            Side::Q => [other, own],
        }
    }

    /// The [`lone_sum`] of some colors of this side, which has `total`.
    fn sum_as_lone(&self, total: SideTotal, weights: &[f64]) -> f64 {
        lone_sum(self.simd_level, self.method, total, weights)
    }

    /// The weights of its colors that are not among `shared`.
    fn weights_without<'a>(&self, shared: &[u32], buffers: &'a mut ComparisonBuffers) -> &'a [f64] {
        let ComparisonBuffers { weights, is_shared } = buffers;
        is_shared.resize(self.weights.len(), false);
        let known = shared.iter().map(|&color| color as usize);
        let known = known.filter(|&color| color < self.weights.len());
        known.clone().for_each(|color| is_shared[color] = true);
        let lone = self.colors.iter().filter(|&&color| !is_shared[color as usize]);
        weights.clear();
        weights.extend(lone.map(|&color| self.weights[color as usize]));
        known.for_each(|color| is_shared[color] = false);
        weights
    }
}
