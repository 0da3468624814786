//! Exact lookups of boxes that hold added or removed rows.
//!
//! A lookup finds the colors that have such rows in its box. The structure leaves those colors out
//! of its sums and reports what remains of each, and they are added back with their new weights.

use std::ops::Range;

use super::Delta;
use crate::index::{ColorChange, Region, Structure};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;

/// Weights are added up this many at a time, since short sums round less.
const SUM_CHUNK: usize = 1024;

/// A color and a weight in a box, as [`Delta::list`] gives them. A removed weight is negative.
type Entry = (u32, f64);

/// What all deltas together do to one color in a box, once additions and removals have cancelled.
struct NetChange {
    color: u32,
    added_weight: f64,
    /// How many of the structure's own rows are gone.
    removed_rows: u32,
    /// Where the weights of those rows are, in a list that all colors share.
    removed_weights: Range<usize>,
}

/// Adds the colors of a box to `sums`, as they are after `deltas`, which each come with the box in
/// their own ranks. The structure has the colors `0..colors`.
pub(in crate::index) fn add_changed(
    structure: &dyn Structure,
    colors: usize,
    simd_level: SimdLevel,
    region: &Region,
    deltas: &[(&Delta, &Region)],
    sums: &mut Sums,
) {
    let changed = add_unchanged(structure, colors, simd_level, region, deltas, sums);
    let mut weights: Vec<f64> = changed.into_iter().map(|(_, weight)| weight).collect();
    sums.add_weights(simd_level, &mut weights, 0.0);
}

/// The colors that `deltas` have in a box, ascending, each with its weight there as it now is. The
/// arguments are those of [`add_changed`].
pub(in crate::index) fn changed_weights(
    structure: &dyn Structure,
    colors: usize,
    simd_level: SimdLevel,
    region: &Region,
    deltas: &[(&Delta, &Region)],
) -> Vec<(u32, f64)> {
    if deltas.is_empty() {
        return Vec::new();
    }
    add_unchanged(structure, colors, simd_level, region, deltas, &mut Sums::new(Order::SHANNON))
}

/// Adds to `sums` the colors of a box that `deltas` leave alone, and returns the others as
/// [`changed_weights`] does.
fn add_unchanged(
    structure: &dyn Structure,
    colors: usize,
    simd_level: SimdLevel,
    region: &Region,
    deltas: &[(&Delta, &Region)],
    sums: &mut Sums,
) -> Vec<(u32, f64)> {
    // Weighted rows that were removed must be matched one by one with those that were added.
    let by_row = deltas.iter().any(|(delta, _)| delta.is_removal && delta.rows.weights.is_some());
    let mut entries = Vec::new();
    for (delta, region) in deltas {
        delta.list(region, by_row, &mut entries);
    }
    entries.sort_unstable_by_key(|&(color, weight)| {
        (color, if by_row { weight.abs().to_bits() } else { 0 })
    });

    let mut removed_weights = Vec::new();
    let mut net_changes = Vec::new();
    for same_color in entries.chunk_by(|a, b| a.0 == b.0) {
        net_changes.push(if by_row {
            NetChange::by_matching_rows(same_color, &mut removed_weights)
        } else {
            NetChange::by_summing(same_color)
        });
    }

    // The colors that the structure lacks have the highest numbers, so they come last.
    let mut changes: Vec<_> = net_changes
        .iter()
        .take_while(|net| (net.color as usize) < colors)
        .map(|net| {
            ColorChange::new(
                net.color,
                net.removed_rows,
                &removed_weights[net.removed_weights.clone()],
            )
        })
        .collect();
    structure.add_except(simd_level, region, &mut changes, sums);

    let mut weights: Vec<_> = net_changes.iter().map(|net| (net.color, net.added_weight)).collect();
    for ((_, weight), change) in weights.iter_mut().zip(&changes) {
        *weight += change.remaining_weight;
    }
    weights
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
