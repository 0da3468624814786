//! Rows that were added or removed after a structure was built.
//!
//! A lookup finds the colors that have such rows in its box. The structure leaves those colors out
//! of its sums and reports their weights, and they are added back as they now are.

use super::per_color::PerColor;
use super::sampling::Sampling;
use super::{NO_COLOR, Points, Region, Sizes, Structure, heap_bytes};
use crate::measure::{Amount, Mass, Sums};
use crate::simd::SimdLevel;

/// Weighing a color costs about as much as visiting this many rows.
const ROWS_PER_WEIGHING: usize = 4;

/// Some added rows, or some removed ones, ranked among themselves and colored as in the structure.
/// A color that the structure does not have has a number beyond its own.
#[derive(Debug)]
pub(crate) struct Delta {
    is_removal: bool,
    rows: Points,
    /// The colors of positive weight, ascending. `trees` numbers them by their place here.
    colors: Vec<u32>,
    trees: Trees,
}

#[derive(Debug)]
enum Trees {
    PerColor(PerColor),
    Sampling(Sampling),
}

/// One color's changes in a box, as a structure is asked about them.
#[derive(Debug)]
pub(super) struct Change<'a> {
    pub(super) color: u32,
    /// How many of the structure's own rows are gone.
    pub(super) removed_rows: u32,
    /// Their weights, ascending, if rows have weights.
    pub(super) removed: &'a [f64],
    /// The structure's answer: the weight of its rows that are left.
    pub(super) left: f64,
}

impl Change<'_> {
    /// Works out what is left of `weight`. If subtracting would cancel its digits, the rows that are
    /// left are added up instead, out of all the color's `rows` in the box.
    pub(super) fn settle(&mut self, weight: f64, rows: impl FnOnce() -> Vec<f64>) {
        self.left = weight
            - if self.removed.is_empty() {
                f64::from(self.removed_rows)
            } else {
                Mass::of(self.removed)
            };
        if !self.removed.is_empty() && self.left < weight / 256.0 {
            let (mut rows, mut removed) = (rows(), self.removed.iter().peekable());
            rows.sort_unstable_by(f64::total_cmp);
            rows.retain(|weight| removed.next_if_eq(&weight).is_none());
            self.left = Mass::of(&rows);
        }
    }
}

impl Delta {
    pub(super) fn build(rows: Points, is_removal: bool, sampled: bool, sizes: &Sizes) -> Self {
        let [mut weighted, ..] = rows.clone().classify();
        let mut sorted = weighted.colors.clone();
        sorted.sort_unstable();
        let (colors, frequencies): (Vec<_>, Vec<_>) =
            sorted.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as u32)).unzip();
        let places = weighted
            .colors
            .iter()
            .map(|color| colors.partition_point(|other| other < color) as u32)
            .collect();
        let numbers = std::mem::replace(&mut weighted.colors, places);
        let per_color = PerColor::build(&weighted, &frequencies, sizes);
        weighted.colors = numbers;
        let trees = if sampled {
            Trees::Sampling(Sampling::build(&weighted, per_color, sizes))
        } else {
            Trees::PerColor(per_color)
        };
        Self { is_removal, rows, colors, trees }
    }

    pub(crate) fn is_removal(&self) -> bool {
        self.is_removal
    }

    pub(super) fn sampling(&self) -> Option<&Sampling> {
        if let Trees::Sampling(sampling) = &self.trees { Some(sampling) } else { None }
    }

    fn per_color(&self) -> &PerColor {
        match &self.trees {
            Trees::PerColor(per_color) => per_color,
            Trees::Sampling(sampling) => &sampling.per_color,
        }
    }

    pub(super) fn weight(&self, color: u32, region: &Region) -> f64 {
        self.colors
            .binary_search(&color)
            .map_or(0.0, |place| self.per_color().weight(place, region))
    }

    pub(super) fn may_hold(&self, region: &Region) -> bool {
        region[..self.rows.coordinates()].iter().all(|span| !span.is_empty())
    }

    fn within(&self, region: &Region) -> impl Iterator<Item = usize> {
        region[0].range().filter(|&row| self.rows.is_within(row, region))
    }

    /// The rows in a box, and those of them that have a color.
    pub(super) fn count(&self, region: &Region) -> (u32, u32) {
        self.within(region).fold((0, 0), |(rows, colored), row| {
            (rows + 1, colored + u32::from(self.rows.colors[row] != NO_COLOR))
        })
    }

    /// Lists the colors and weights in a box, which are negative for a removal. Unless `by_row`, a
    /// color's rows may come as one.
    fn list(&self, region: &Region, by_row: bool, entries: &mut Vec<(u32, f64)>) {
        let sign = if self.is_removal { -1.0 } else { 1.0 };
        let mut push = |color: u32, weight: f64| {
            if color != NO_COLOR && weight > 0.0 {
                entries.push((color, sign * weight));
            }
        };
        if by_row || (region[0].len() as usize) < ROWS_PER_WEIGHING * self.colors.len() {
            self.within(region).for_each(|row| push(self.rows.colors[row], self.rows.weight(row)));
        } else {
            self.colors
                .iter()
                .enumerate()
                .for_each(|(place, &color)| push(color, self.per_color().weight(place, region)));
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.rows.bytes()
            + heap_bytes(&self.colors)
            + self.sampling().map_or_else(|| self.per_color().bytes(), Sampling::bytes)
    }
}

/// Adds the colors of a box to `sums`, as they are after `deltas`. The structure has `colors` colors.
pub(super) fn add_changed(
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
