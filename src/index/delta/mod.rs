//! Rows that were added or removed after a structure was built.
//!
//! A lookup finds the colors that have such rows in its box. The structure leaves those colors out
//! of its sums and reports their weights, and they are added back as they now are.

mod lookup;

pub(super) use self::lookup::add_changed;
use super::per_color::PerColor;
use super::sampling::Sampling;
use super::{NO_COLOR, Points, Region, Sizes, Structure, heap_bytes};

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
