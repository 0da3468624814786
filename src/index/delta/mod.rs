//! Rows that were added or removed after a structure was built.
//!
//! Structures cannot be changed, and a rebuild for every write would be too slow. So such rows get
//! a small index of their own, a [`Delta`], and a lookup combines the structure with its deltas.

mod lookup;

pub(super) use self::lookup::{ChangedBox, ChangedColors};
use super::per_color::PerColor;
use super::sampling::Sampling;
use super::structure::ChangedRows;
use super::{NO_COLOR, Points, Region, Sizes, Structure, heap_bytes};

/// Weighing a color costs about as much as visiting this many rows.
const ROWS_PER_WEIGHING: usize = 4;

/// Some added rows, or some removed ones, ranked among themselves.
///
/// Their colors are numbered as in the index's structure, and a color that the structure lacks has
/// a number beyond its own. The rows are kept as they are, to be scanned, and in a range tree per
/// color, to weigh a color without a scan. For `k` rows that takes O(k log^(d-1) k) space.
#[derive(Debug)]
pub(crate) struct Delta {
    is_removal: bool,
    rows: Points,
    /// The colors of positive weight, ascending. The trees per color number them by their place
    /// here.
    colors: Vec<u32>,
    trees: Trees,
}

/// The range trees over the rows that have a color and a positive weight.
#[derive(Debug)]
enum Trees {
    PerColor(PerColor),
    /// For an index of the `sampling` method, which draws from its deltas too.
    Sampling(Sampling),
}

impl Delta {
    /// Indexes `rows`. If `sampled`, they can also be drawn from.
    pub(super) fn build(rows: Points, is_removal: bool, sampled: bool, sizes: &Sizes) -> Self {
        let mut weighted = rows.clone().classify().weighted;
        let mut sorted = weighted.colors.clone();
        sorted.sort_unstable();
        let (colors, frequencies): (Vec<_>, Vec<_>) =
            sorted.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as u32)).unzip();

        // The trees per color need numbers with no gaps, but draws must give the index's numbers.
        let place_of = |color: &u32| colors.partition_point(|other| other < color) as u32;
        let places = weighted.colors.iter().map(place_of).collect();
        let index_numbers = std::mem::replace(&mut weighted.colors, places);
        let per_color = PerColor::build(&weighted, &frequencies, sizes);
        weighted.colors = index_numbers;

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

    /// What each of its rows adds to a count: 1 if they were added, and −1 if they were removed.
    pub(super) fn sign(&self) -> i32 {
        if self.is_removal { -1 } else { 1 }
    }

    fn per_color(&self) -> &PerColor {
        match &self.trees {
            Trees::PerColor(per_color) => per_color,
            Trees::Sampling(sampling) => &sampling.per_color,
        }
    }

    /// Whether a box, in this delta's own ranks, may hold some of its rows. It checks only that no
    /// span is empty, so `false` is certain and `true` is not.
    pub(super) fn may_hold(&self, region: &Region) -> bool {
        region[..self.rows.coordinates()].iter().all(|span| !span.is_empty())
    }

    /// The rows in a box, found by scanning its span in the first coordinate.
    fn rows_in(&self, region: &Region) -> impl Iterator<Item = usize> {
        region[0].range().filter(|&row| self.rows.is_within(row, region))
    }

    /// Returns the number of rows in a box, and the number of those that have a color.
    pub(super) fn count(&self, region: &Region) -> (u32, u32) {
        let mut rows = 0;
        let mut colored = 0;
        for row in self.rows_in(region) {
            rows += 1;
            colored += u32::from(self.rows.colors[row] != NO_COLOR);
        }
        (rows, colored)
    }

    /// Returns the number of rows in a box that have a color and no weight, and the number that
    /// have no color.
    pub(super) fn count_weightless(&self, region: &Region) -> (u32, u32) {
        let mut colored = 0;
        let mut colorless = 0;
        for row in self.rows_in(region) {
            if self.rows.colors[row] == NO_COLOR {
                colorless += 1;
            } else if self.rows.weight(row) == 0.0 {
                colored += 1;
            }
        }
        (colored, colorless)
    }

    /// Appends the colors and weights of the rows in a box to `entries`. The weights are negative
    /// for a removal. Unless `by_row`, all of a color's rows may come as one entry.
    fn list(&self, region: &Region, by_row: bool, entries: &mut Vec<(u32, f64)>) {
        let sign = f64::from(self.sign());
        let mut push = |color: u32, weight: f64| {
            if color != NO_COLOR && weight > 0.0 {
                entries.push((color, sign * weight));
            }
        };
        if by_row || self.is_listed_by_row(region) {
            for row in self.rows_in(region) {
                push(self.rows.colors[row], self.rows.weight(row));
            }
        } else {
            for (place, &color) in self.colors.iter().enumerate() {
                push(color, self.per_color().weight(place, region));
            }
        }
    }

    /// About how many nanoseconds a lookup takes over this delta's rows in a box.
    pub(super) fn cost(&self, region: &Region) -> f64 {
        // The time for each entry that [`Delta::list`] gives: to sort it, and to weigh its color in
        // the structure.
        const ENTRY_NANOS: f64 = 80.0;
        let scanned = f64::from(region[0].len());
        let others = &region[1..self.rows.coordinates()];
        let shares = others.iter().map(|span| f64::from(span.len()) / self.rows.len() as f64);
        if self.is_listed_by_row(region) || self.is_removal && self.rows.weights.is_some() {
            scanned * (2.0 + ENTRY_NANOS * shares.product::<f64>())
        } else {
            self.colors.len() as f64 * ENTRY_NANOS * 4_f64.powf(others.len() as f64)
        }
    }

    /// Whether a box has so few rows that visiting them is quicker than weighing every color.
    fn is_listed_by_row(&self, region: &Region) -> bool {
        (region[0].len() as usize) < ROWS_PER_WEIGHING * self.colors.len()
    }

    /// The heap memory that the delta holds.
    pub(crate) fn bytes(&self) -> usize {
        self.rows.bytes() + heap_bytes(&self.colors) + self.structure().bytes()
    }
}

impl ChangedRows for Delta {
    fn is_removal(&self) -> bool {
        self.is_removal
    }

    fn has_rows_in(&self, region: &Region) -> bool {
        self.rows_in(region).next().is_some()
    }

    fn weight(&self, color: u32, region: &Region) -> f64 {
        self.colors
            .binary_search(&color)
            .map_or(0.0, |place| self.per_color().weight(place, region))
    }

    fn structure(&self) -> &dyn Structure {
        match &self.trees {
            Trees::PerColor(per_color) => per_color,
            Trees::Sampling(sampling) => sampling,
        }
    }
}
