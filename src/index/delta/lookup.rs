//! Lookups of boxes that hold added or removed rows.
//!
//! A lookup finds the colors that have such rows in its box. The structure leaves those colors out
//! of its sums and reports what remains of each, and they are added back with their new weights.

use std::ops::Range;

use super::Delta;
use crate::estimate::{Estimate, Guarantee};
use crate::index::{ChangesInBox, ColorChange, Region, Structure};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;

/// Weights are added up this many at a time, since short sums round less.
const SUM_CHUNK: usize = 1024;

/// A color and a weight in a box, as [`Delta::list`] gives them. A removed weight is negative.
type Entry = (u32, f64);

/// The colors of one box that have added or removed rows, ascending, each with its weight in the
/// box after those changes.
pub(in crate::index) type ChangedColors = Vec<(u32, f64)>;

/// What all deltas together do to one color in a box, once additions and removals have cancelled.
struct NetChange {
    color: u32,
    added_weight: f64,
    /// How many of the structure's own rows are gone.
    removed_rows: u32,
    /// Where the weights of those rows are, in a list that all colors share.
    removed_weights: Range<usize>,
}

/// A box in which deltas may have rows.
pub(in crate::index) struct ChangedBox<'a> {
    pub(in crate::index) structure: &'a dyn Structure,
    /// The number of colors in `structure`. Any higher color has only added rows.
    pub(in crate::index) colors: usize,
    /// The box, in the ranks of `structure`.
    pub(in crate::index) region: &'a Region,
    /// Each delta, with the box in its own ranks.
    pub(in crate::index) deltas: Vec<(&'a Delta, &'a Region)>,
}

impl ChangedBox<'_> {
    /// Adds all the colors of the box to `sums`, as they are after the changes.
    pub(in crate::index) fn add_to(&self, simd_level: SimdLevel, sums: &mut Sums) {
        let changed = self.add_unchanged(simd_level, sums);
        let mut weights: Vec<f64> = changed.into_iter().map(|(_, weight)| weight).collect();
        sums.add_weights(simd_level, &mut weights, 0.0);
    }

    /// Estimates the entropy of the box after the changes, as [`Structure::estimate`] does.
    pub(in crate::index) fn estimate(&self, order: Order, guarantee: &Guarantee) -> Estimate {
        let changes: Vec<ChangesInBox> = self
            .deltas
            .iter()
            .map(|&(delta, region)| ChangesInBox { rows: delta, region })
            .collect();
        self.structure.estimate(order, guarantee, self.region, &changes)
    }

    /// Returns the colors that have added or removed rows in the box, with their new weights.
    pub(in crate::index) fn changed_colors(&self, simd_level: SimdLevel) -> ChangedColors {
        if self.deltas.is_empty() {
            return Vec::new();
        }
        self.add_unchanged(simd_level, &mut Sums::new(Order::SHANNON))
    }

    /// Adds to `sums` the colors that the deltas leave alone, and returns the others.
    fn add_unchanged(&self, simd_level: SimdLevel, sums: &mut Sums) -> ChangedColors {
        let mut removed_weights = Vec::new();
        let net_changes = self.net_changes(&mut removed_weights);

        // The colors that the structure lacks have the highest numbers, so they come last.
        let mut changes: Vec<_> = net_changes
            .iter()
            .take_while(|net| (net.color as usize) < self.colors)
            .map(|net| {
                ColorChange::new(
                    net.color,
                    net.removed_rows,
                    &removed_weights[net.removed_weights.clone()],
                )
            })
            .collect();
        self.structure.add_except(simd_level, self.region, &mut changes, sums);

        let mut weights: Vec<_> =
            net_changes.iter().map(|net| (net.color, net.added_weight)).collect();
        for ((_, weight), change) in weights.iter_mut().zip(&changes) {
            *weight += change.remaining_weight;
        }
        weights
    }

    /// Returns the net change of each color that the deltas have in the box, in color order. The
    /// weights of the structure's rows that are gone are appended to `removed_weights`.
    fn net_changes(&self, removed_weights: &mut Vec<f64>) -> Vec<NetChange> {
        // Weighted rows that were removed must be matched one by one with those that were added.
        let by_row =
            self.deltas.iter().any(|(delta, _)| delta.is_removal && delta.rows.weights.is_some());
        let mut entries = Vec::new();
        for (delta, region) in &self.deltas {
            delta.list(region, by_row, &mut entries);
        }
        entries.sort_unstable_by_key(|&(color, weight)| {
            (color, if by_row { weight.abs().to_bits() } else { 0 })
        });

        let mut net_changes = Vec::new();
        for same_color in entries.chunk_by(|a, b| a.0 == b.0) {
            net_changes.push(if by_row {
                NetChange::by_matching_rows(same_color, removed_weights)
            } else {
                NetChange::by_summing(same_color)
            });
        }
        net_changes
    }
}

impl NetChange {
    /// Nets one color's entries by adding them up. It must not be used if weighted rows were
    /// removed. Every removed row therefore weighs 1, and a sum below zero is the number of the
    /// structure's rows that are gone.
    fn by_summing(entries: &[Entry]) -> Self {
        let chunk_sum = |chunk: &[Entry]| chunk.iter().map(|&(_, weight)| weight).sum::<f64>();
        let net: f64 = entries.chunks(SUM_CHUNK).map(chunk_sum).sum();
        let mut added = Mass::default();
        let mut removed_rows = 0;
        if net > 0.0 {
            added.add(net);
        } else {
            removed_rows = -net as u32;
        }
        Self {
            color: entries[0].0,
            added_weight: added.value(),
            removed_rows,
            removed_weights: 0..0,
        }
    }

    /// Nets one color's entries, which are single rows in the order of their weights' magnitudes.
    ///
    /// A removed row cancels an added one of the same weight. Any other must be one of the
    /// structure's, and its weight is appended to `removed_weights`.
    fn by_matching_rows(entries: &[Entry], removed_weights: &mut Vec<f64>) -> Self {
        let first_removed = removed_weights.len();
        let mut added = Mass::default();
        let mut removed_rows = 0;
        for same_weight in entries.chunk_by(|a, b| a.1.abs() == b.1.abs()) {
            let row_weight = same_weight[0].1.abs();
            let net_rows: f64 = same_weight.iter().map(|(_, weight)| weight.signum()).sum();
            if net_rows > 0.0 {
                added.add(net_rows * row_weight);
            } else {
                removed_rows += -net_rows as u32;
                removed_weights.extend(std::iter::repeat_n(row_weight, -net_rows as usize));
            }
        }
        Self {
            color: entries[0].0,
            added_weight: added.value(),
            removed_rows,
            removed_weights: first_removed..removed_weights.len(),
        }
    }
}
