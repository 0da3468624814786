//! Exact lookups of boxes that hold changes.

use super::Delta;
use crate::index::{Change, Region, Structure};
use crate::measure::{Amount, Mass, Sums};
use crate::simd::SimdLevel;

/// Adds the colors of a box to `sums`, as they are after `deltas`. The structure has `colors` colors.
pub(in crate::index) fn add_changed(
    structure: &dyn Structure,
    colors: usize,
    simd_level: SimdLevel,
    region: &Region,
    deltas: &[(&Delta, &Region)],
    sums: &mut Sums,
) {
    // Weighted rows that were removed must be matched one by one with those that were added.
    let by_row = deltas.iter().any(|(delta, _)| delta.is_removal && delta.rows.weights.is_some());
    let mut entries = Vec::new();
    deltas.iter().for_each(|(delta, region)| delta.list(region, by_row, &mut entries));
    entries.sort_unstable_by_key(|&(color, weight)| {
        (color, if by_row { weight.abs().to_bits() } else { 0 })
    });

    let (mut removed, mut nets) = (Vec::new(), Vec::new());
    for entries in entries.chunk_by(|a, b| a.0 == b.0) {
        let (mut added, mut removed_rows, first) = (Mass::default(), 0, removed.len());
        for alike in entries.chunk_by(|a, b| !by_row || a.1.abs() == b.1.abs()) {
            let (net, unit) = if by_row {
                (alike.iter().map(|entry| entry.1.signum()).sum::<f64>(), alike[0].1.abs())
            } else {
                (
                    alike
                        .chunks(1024)
                        .map(|chunk| chunk.iter().map(|entry| entry.1).sum::<f64>())
                        .sum(),
                    1.0,
                )
            };
            if net > 0.0 {
                added.add(net * unit);
            } else {
                removed_rows += -net as u32;
                removed.extend(std::iter::repeat_n(unit, if by_row { -net as usize } else { 0 }));
            }
        }
        nets.push((entries[0].0, removed_rows, first..removed.len(), added.value()));
    }

    let known = nets.iter().take_while(|(color, ..)| (*color as usize) < colors);
    let mut changes: Vec<_> = known
        .map(|(color, removed_rows, weights, _)| Change {
            color: *color,
            removed_rows: *removed_rows,
            removed: &removed[weights.clone()],
            left: 0.0,
        })
        .collect();
    structure.add_except(simd_level, region, &mut changes, sums);
    let left = changes.iter().map(|change| change.left).chain(std::iter::repeat(0.0));
    let mut weights: Vec<f64> =
        nets.iter().zip(left).map(|((.., added), left)| added + left).collect();
    sums.add_weights(simd_level, &mut weights, 0.0);
}
