//! Weights as whole numbers of a unit.
//!
//! Grids and lists keep running totals, and subtract them. With floats that would cancel: a weight
//! of 1e15 outside a box would swamp 1e-3 inside it, and an absent color would not come out as 0.
//! Whole numbers subtract exactly. So weights that are not small whole numbers already are turned
//! into whole numbers of a unit that is fine enough to keep their digits.

use rayon::prelude::*;

use super::Points;

/// A weight that has to be rounded is at least this many units, so it is off by at most 2^-36 of
/// itself. An entropy of any order then moves by less than 4e-10 bits.
const MIN_UNITS: f64 = (1_u64 << 35) as f64;
/// A color's total in one layer must stay below this many units.
const MAX_UNITS: f64 = (1_u128 << 64) as f64;
/// The bytes of a total that is held in units.
pub(super) const UNIT_TOTAL_BYTES: u8 = 8;

/// A weight as the nearest whole number of `unit`.
pub(super) fn to_units(weight: f64, unit: f64) -> u64 {
    let units = weight / unit;
    let whole = units as u64;
    whole + u64::from(units - whole as f64 >= 0.5)
}

/// Whether a weight is precise enough as a whole number of `unit`. A removal finds its row's layer
/// by this, also in a saved index, so it must not change.
pub(super) fn is_precise_in(unit: f64, weight: f64) -> bool {
    let amount = to_units(weight, unit) as f64;
    amount >= MIN_UNITS || amount * unit == weight
}

/// For each color, the bytes of the narrowest whole number that holds its total. That is 1, 2 or 4
/// for a count or a sum of whole weights, and otherwise [`UNIT_TOTAL_BYTES`].
pub(super) fn total_bytes(points: &Points, frequencies: &[u32]) -> Vec<u8> {
    let bytes_of = |total: u64| match total {
        0..=0xFF => 1,
        0x100..=0xFFFF => 2,
        0x1_0000..=0xFFFF_FFFF => 4,
        _ => UNIT_TOTAL_BYTES,
    };
    let Some(weights) = &points.weights else {
        return frequencies.iter().map(|&rows| bytes_of(u64::from(rows))).collect();
    };
    if weights.par_iter().any(|&weight| f64::from(weight as u32) != weight) {
        return vec![UNIT_TOTAL_BYTES; frequencies.len()];
    }
    let mut totals = vec![0_u64; frequencies.len()];
    for (&color, &weight) in points.colors.iter().zip(weights) {
        totals[color as usize] += u64::from(weight as u32);
    }
    totals.into_iter().map(bytes_of).collect()
}

/// Chooses a unit for some rows, given as colors and weights. It is a power of two.
///
/// A unit should be coarse enough for every color's total to fit, and fine enough for the heaviest
/// row to be precise. If one is both, this returns the finest in which the totals fit, and `true`.
/// If not, it returns one in which the heaviest row is precise, and `false`.
fn finest_unit(rows: impl Iterator<Item = (u32, f64)>, colors: usize) -> (f64, bool) {
    let mut totals = vec![0.0; colors];
    let mut heaviest = 0.0_f64;
    for (color, weight) in rows {
        totals[color as usize] += weight;
        heaviest = heaviest.max(weight);
    }
    let fitting = (totals.into_iter().fold(0.0, f64::max).log2() - MAX_UNITS.log2() + 0.001).ceil();
    let precise = (heaviest.log2() - MIN_UNITS.log2() - 1.0).floor();
    (fitting.min(precise).max(-1074.0).exp2(), fitting <= precise)
}

/// A unit in which every weight is precise and every color's total fits, if there is one.
pub(super) fn common_unit(row_colors: &[u32], weights: &[f64], colors: usize) -> Option<f64> {
    let rows = row_colors.iter().copied().zip(weights.iter().copied());
    let (unit, totals_fit) = finest_unit(rows, colors);
    (totals_fit && weights.par_iter().all(|&weight| is_precise_in(unit, weight))).then_some(unit)
}

/// Splits rows that have no common unit into *layers* that each have one. Returns each layer's
/// unit, and each row's layer. Layers are filled from the heaviest rows down.
pub(super) fn assign_layers(
    row_colors: &[u32],
    weights: &[f64],
    colors: usize,
) -> (Vec<f64>, Vec<u32>) {
    let mut units = Vec::new();
    let mut layer_of = vec![0; weights.len()];
    let mut left: Vec<u32> = (0..weights.len() as u32).collect();
    while !left.is_empty() {
        let rows = left.iter().map(|&row| (row_colors[row as usize], weights[row as usize]));
        let (unit, _) = finest_unit(rows, colors);

        // A row is left for a later layer if this unit is too coarse for it, or its color is full.
        let mut filled = vec![0_u64; colors];
        left.retain(|&row| {
            let weight = weights[row as usize];
            let filled = &mut filled[row_colors[row as usize] as usize];
            let amount = to_units(weight, unit);

            let Some(total) = filled.checked_add(amount).filter(|_| is_precise_in(unit, weight))
            else {
                return true;
            };
            *filled = total;
            layer_of[row as usize] = units.len() as u32;
            false
        });
        units.push(unit);
    }
    (units, layer_of)
}
