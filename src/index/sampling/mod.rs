//! `method = 'sampling'`: approximate answers from random rows (the paper's sections 5.1 and 5.2).
//!
//! The estimators in [`crate::estimate`] need two things of a box: to draw a row's color by weight,
//! and to weigh a color. This structure gives both, from range trees.

mod population;

use std::ops::Range;

use rand::SeedableRng;

use self::population::BoxPopulation;
use super::color_tree::ColorTree;
use super::per_color::PerColor;
use super::range_tree::RangeTree;
use super::{ChangesInBox, ColorChange, Points, Region, Sizes, Structure};
use crate::estimate::{Estimate, Guarantee, Random, estimate};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Weighing a color costs about as much as visiting this many rows.
const ROWS_PER_WEIGHING: usize = 16;

/// A range tree over all rows, to draw from, and one per color, to weigh with.
///
/// Space is O(n log^(d-1) n). A box is found in O(log^d n), and then a draw takes O(log n) and a
/// weighing O(log^d n). An exact lookup visits the box's rows or weighs every color.
#[derive(Debug)]
pub(super) struct Sampling {
    rows: usize,
    /// A tree over all rows as one run, with a [`ColorTree`] at each level.
    tree: RangeTree,
    pub(super) per_color: PerColor,
    /// The weight of the lightest row. No color weighs less in a box that has it.
    least_weight: f64,
    /// The weight of the heaviest color over all rows. No color weighs more in any box.
    most_weight: f64,
}

stored! {
    Sampling {
        1 => rows: usize,
        2 => tree: RangeTree,
        3 => per_color: PerColor,
        4 => least_weight: f64,
        5 => most_weight: f64,
    }
}

impl Sampling {
    /// A bound on the heap memory of the structure, its trees per color included.
    pub(super) fn bytes_for(points: &Points, frequencies: &[u32], sizes: &Sizes) -> usize {
        RangeTree::bytes_for(points, points.len(), true, sizes)
            + PerColor::bytes_for(points, frequencies, sizes)
    }

    /// Builds the tree to draw from, beside `per_color`, which must be over the same rows. Draws
    /// give colors as `points` numbers them, which need not be as `per_color` does.
    pub(super) fn build(points: &Points, per_color: PerColor, sizes: &Sizes) -> Self {
        let order: Vec<u32> = (0..points.len() as u32).collect();
        Self {
            rows: points.len(),
            tree: RangeTree::build(points, &order, points.len(), true, sizes),
            least_weight: points
                .weights
                .as_ref()
                .map_or(1.0, |weights| weights.iter().copied().fold(f64::MAX, f64::min)),
            most_weight: per_color.most_weight(),
            per_color,
        }
    }

    /// Calls `visit` with each stretch of rows in a box, and the level that holds it.
    pub(super) fn stretches<'a>(
        &'a self,
        region: &Region,
        visit: &mut impl FnMut(&'a RangeTree, Range<usize>),
    ) {
        self.tree.stretches(0..self.rows, region, visit);
    }

    /// A stream of random numbers for one box alone, so that its answer does not depend on the
    /// boxes beside it in a batch.
    fn random_for(&self, region: &Region, seed: u64) -> Random {
        let mix = |seed: u64, rank: u32| {
            (seed ^ u64::from(rank)).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
        };
        let ranks =
            region[..self.tree.coordinates()].iter().flat_map(|span| [span.start, span.end]);
        Random::seed_from_u64(ranks.fold(seed, mix))
    }
}

impl Structure for Sampling {
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        if self.count(region) as usize > ROWS_PER_WEIGHING * self.per_color.colors() {
            return self.per_color.add_except(simd_level, region, changes, sums);
        }
        let mut masses = vec![Mass::default(); self.per_color.colors()];
        self.stretches(region, &mut |level, rows| {
            let colors = level.colors.as_ref().map_or(&[][..], ColorTree::colors);
            let weights = level.row_weights();
            for row in rows {
                masses[colors[row] as usize].add(weights.map_or(1.0, |weights| weights[row]));
            }
        });
        for change in changes {
            masses[change.color as usize] = Mass::default();
            self.per_color.weigh_remaining(change, region);
        }
        Mass::add_all(masses.into_iter().filter(|mass| mass.pack() != 0.0), sums, &mut Vec::new());
    }

    fn estimate(
        &self,
        order: Order,
        guarantee: &Guarantee,
        region: &Region,
        changes: &[ChangesInBox],
    ) -> Estimate {
        let Some(mut population) = BoxPopulation::new(self, region, changes) else {
            return Estimate::default();
        };
        estimate(&mut population, order, guarantee, &mut self.random_for(region, guarantee.seed))
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        self.per_color.cost(region, order)
    }

    fn count(&self, region: &Region) -> u32 {
        let mut count = 0;
        self.stretches(region, &mut |_, rows| count += rows.len() as u32);
        count
    }

    fn bytes(&self) -> usize {
        self.tree.bytes() + self.per_color.bytes()
    }
}
