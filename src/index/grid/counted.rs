//! A grid over rows that each count 1, or each a small whole number of times.
//!
//! A color's total is then a plain count, so the cells of rare colors can be as narrow as a
//! byte. The terms of one-byte counts can also be looked up in a table, in place of taking
//! logarithms.

use super::batch_totals::{BatchTotals, BoxTotals};
use super::prefix::Cell;
use super::{Grid, Selection};
use crate::index::sizes::WindowThresholds;
use crate::index::{ColorChange, Points, Region, Sizes, Structure, Totals, map_rows};
use crate::measure::{CountTerms, Order, Sums, add_shannon_terms};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A [`Grid`] whose cells, of type `C`, are just wide enough for the largest of its colors' totals.
/// It has the time and space of that grid.
#[derive(Debug)]
pub(in crate::index) struct CountedGrid<C> {
    grid: Grid<C>,
    windows: WindowThresholds,
}

stored! {
    CountedGrid<C> {
        1 => grid: Grid<C>,
    }
    implied { windows = Sizes::SHIPPED.windows }
}

impl<C: Cell> CountedGrid<C> {
    /// Builds a grid over `points`, which have the colors `0..colors`. Their weights, if any, must
    /// be whole, and a `C` must hold each color's total.
    pub(in crate::index) fn build(
        mut points: Points,
        colors: usize,
        block_rows: usize,
        sizes: &Sizes,
    ) -> Self {
        let to_amounts = |weights: Vec<f64>| map_rows(&weights, |&weight| C::of_whole(weight));
        let amounts = points.weights.take().map(to_amounts);
        Self { grid: Grid::build(points, amounts, colors, block_rows), windows: sizes.windows }
    }

    pub(in crate::index) fn colors(&self) -> usize {
        self.grid.colors
    }

    /// Makes a table of the terms of one-byte counts. Returns `None` for wider counts, or if
    /// `boxes` boxes would read the table too seldom to pay for its 256 entries.
    fn count_terms(&self, simd_level: SimdLevel, order: Order, boxes: usize) -> Option<CountTerms> {
        let pays = size_of::<C>() == 1 && self.grid.colors * boxes > 256;
        pays.then(|| CountTerms::new(simd_level, order)).flatten()
    }

    /// Adds the colors of one box to its sums, from a table of terms where there is one.
    fn add_box(
        simd_level: SimdLevel,
        box_totals: BoxTotals<C>,
        terms: Option<&CountTerms>,
        sums: &mut Sums,
        buffer: &mut Vec<C>,
    ) {
        match (box_totals, terms) {
            (BoxTotals::Dense(totals), Some(terms)) => {
                terms.add(simd_level, bytemuck::cast_slice(totals), sums)
            }
            (BoxTotals::Dense(totals), _)
                if size_of::<C>() == 2 && sums.order() == Order::SHANNON =>
            {
                add_shannon_terms(simd_level, bytemuck::cast_slice(totals), sums)
            }
            (box_totals, _) => box_totals.add_terms(simd_level, 0.0, sums, buffer),
        }
    }

    /// The colors' counts in each of a batch of boxes, in turn.
    pub(in crate::index) fn batch_totals<'a>(
        &'a self,
        simd_level: SimdLevel,
        regions: &'a [Region],
    ) -> BatchTotals<'a, C> {
        BatchTotals::new(&self.grid, self.windows, simd_level, regions)
    }
}

impl BoxTotals<'_, u8> {
    /// The sum of the colors' terms.
    pub(in crate::index) fn sum(&self, simd_level: SimdLevel, terms: &CountTerms) -> f64 {
        match self {
            Self::Dense(counts) => terms.sum(simd_level, counts),
            Self::Sparse(counts) => counts.iter().map(|&(_, count)| terms.get(count)).sum(),
        }
    }
}

impl<C: Cell> Structure for CountedGrid<C> {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(order) = sums.first().map(Sums::order) else { return };
        let terms = self.count_terms(simd_level, order, regions.len());
        let mut batch = self.batch_totals(simd_level, regions);
        let mut buffer = Vec::new();
        for sums in sums {
            Self::add_box(simd_level, batch.next(), terms.as_ref(), sums, &mut buffer);
        }
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let mut totals = self.grid.totals(simd_level, region);
        for change in changes {
            let total = std::mem::take(&mut totals[change.color as usize]);
            change.set_remaining_exactly(total.to_f64());
        }
        let terms = self.count_terms(simd_level, sums.order(), 1);
        Self::add_box(simd_level, BoxTotals::Dense(&totals), terms.as_ref(), sums, &mut Vec::new());
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        let mut batch = self.batch_totals(simd_level, regions);
        for _ in regions {
            batch.next().add_to(simd_level, 1.0, totals);
            end_box(totals);
        }
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        let per_color = match order {
            Some(_) if size_of::<C>() == 1 => 0.2,
            Some(_) => 1.0,
            None => 2.0,
        };
        self.grid.cost(region, per_color)
    }

    fn count(&self, region: &Region) -> u32 {
        self.grid.count(region, &mut Selection::default())
    }

    fn bytes(&self) -> usize {
        self.grid.bytes()
    }
}
