//! `method = 'per_color'`: the paper's baseline (its section 2).
//!
//! A lookup weighs every color in the box, each by a query of its own range tree. The same trees
//! weigh single colors for `sampling` and for deltas.

use std::ops::Range;

use super::range_tree::RangeTree;
use super::{ColorChange, Points, Region, Sizes, Structure, heap_bytes};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A range tree per color, all laid out in the same arrays: each color is one run of the root.
///
/// Space is O(n log^(d-1) n), and a lookup takes O(colors · log^d n).
#[derive(Debug)]
pub(super) struct PerColor {
    /// Where each color's rows start in `tree`, and where the last color's end.
    starts: Vec<u32>,
    tree: RangeTree,
}

stored! {
    PerColor {
        1 => starts: Vec<u32>,
        2 => tree: RangeTree,
    }
}

/// The rows of the most frequent color, which make the longest run.
fn most_rows(frequencies: &[u32]) -> usize {
    frequencies.iter().max().map_or(0, |&rows| rows as usize)
}

impl PerColor {
    /// A bound on the heap memory of what [`PerColor::build`] would make.
    pub(super) fn bytes_for(points: &Points, frequencies: &[u32], sizes: &Sizes) -> usize {
        RangeTree::bytes_for(points, most_rows(frequencies), false, sizes)
            + 4 * (frequencies.len() + 1)
    }

    /// Builds the trees. `frequencies` gives the number of rows of each color in `points`.
    pub(super) fn build(points: &Points, frequencies: &[u32], sizes: &Sizes) -> Self {
        let (order, starts) = points.by_color(frequencies);
        Self {
            starts,
            tree: RangeTree::build(points, &order, most_rows(frequencies), false, sizes),
        }
    }

    pub(super) fn colors(&self) -> usize {
        self.starts.len() - 1
    }

    /// The run of `tree` that holds a color's rows.
    fn rows(&self, color: usize) -> Range<usize> {
        self.starts[color] as usize..self.starts[color + 1] as usize
    }

    /// Calls `visit` with each stretch of one color's rows in a box, and the level that holds it.
    pub(super) fn stretches<'a>(
        &'a self,
        color: usize,
        region: &Region,
        visit: &mut impl FnMut(&'a RangeTree, Range<usize>),
    ) {
        self.tree.stretches(self.rows(color), region, visit);
    }

    /// The weight of one color in a box.
    pub(super) fn weight(&self, color: usize, region: &Region) -> f64 {
        let mut weight = 0.0;
        self.stretches(color, region, &mut |level, rows| weight += level.weight(rows));
        weight
    }

    /// The weight of the heaviest color, over all its rows.
    pub(super) fn most_weight(&self) -> f64 {
        (0..self.colors()).map(|color| self.tree.weight(self.rows(color))).fold(0.0, f64::max)
    }

    /// Sets how much of a changed color remains in a box.
    pub(super) fn weigh_remaining(&self, change: &mut ColorChange, region: &Region) {
        let color = change.color as usize;
        change.set_remaining(self.weight(color, region), || {
            let mut weights = Vec::new();
            self.stretches(color, region, &mut |level, rows| {
                weights.extend(rows.map(|row| level.weight(row..row + 1)))
            });
            weights
        });
    }
}

impl Structure for PerColor {
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let mut weights: Vec<f64> =
            (0..self.colors()).map(|color| self.weight(color, region)).collect();
        for change in changes {
            weights[change.color as usize] = 0.0;
            self.weigh_remaining(change, region);
        }
        sums.add_weights(simd_level, &mut weights, 0.0);
    }

    fn cost(&self, _: &Region, _: Option<Order>) -> f64 {
        200.0 * self.colors() as f64
    }

    fn count(&self, region: &Region) -> u32 {
        let mut count = 0;
        for color in 0..self.colors() {
            self.stretches(color, region, &mut |_, rows| count += rows.len() as u32);
        }
        count
    }

    fn bytes(&self) -> usize {
        heap_bytes(&self.starts) + self.tree.bytes()
    }
}
