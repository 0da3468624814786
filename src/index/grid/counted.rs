//! A grid over rows that each count 1.
//!
//! A color's total is then its number of rows, so the cells of rare colors can be as narrow as a
//! byte. The terms of one-byte counts can also be looked up in a table, in place of taking
//! logarithms.

use super::prefix::Cell;
use super::tallies::{Tallies, Tally};
use super::{Grid, Selection};
use crate::index::sizes::WindowThresholds;
use crate::index::{ColorChange, Points, Region, Sizes, Structure, Totals};
use crate::measure::{CountTerms, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A [`Grid`] whose cells, of type `C`, are just wide enough for its most frequent color. It has
/// the time and space of that grid.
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
    /// Builds a grid over `points`, which have the colors `0..colors`. No color may have more rows
    /// than a `C` holds.
    pub(in crate::index) fn build(
        points: Points,
        colors: usize,
        block_rows: usize,
        sizes: &Sizes,
    ) -> Self {
        Self { grid: Grid::build(points, None, colors, block_rows), windows: sizes.windows }
    }

    pub(in crate::index) fn colors(&self) -> usize {
        self.grid.colors
    }

    /// The colors' counts in each of a batch of boxes, in turn.
    pub(in crate::index) fn tallies<'a>(
        &'a self,
        simd_level: SimdLevel,
        regions: &'a [Region],
    ) -> Tallies<'a, C> {
        Tallies::new(&self.grid, self.windows, simd_level, regions)
    }
}

impl Tally<'_, u8> {
    /// The sum of the colors' terms.
    pub(in crate::index) fn sum(&self, terms: &CountTerms) -> f64 {
        match self {
            Self::Dense(counts) => terms.sum(counts),
            Self::Sparse(counts) => counts.iter().map(|&(_, count)| terms.get(count)).sum(),
        }
    }

    /// Leaves the counts at zero, as the next box needs them.
    pub(in crate::index) fn clear(self) {
        if let Self::Dense(counts) = self {
            counts.fill(0);
        }
    }
}

impl<C: Cell> Structure for CountedGrid<C> {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(order) = sums.first().map(Sums::order) else { return };
        // A table of the terms of one-byte counts pays if it will be read more often than it has
        // entries.
        let has_table = size_of::<C>() == 1 && self.grid.colors * regions.len() > 256;
        let terms = if has_table { CountTerms::new(simd_level, order) } else { None };
        let mut tallies = self.tallies(simd_level, regions);
        let mut counts = Vec::new();
        for sums in sums {
            match (tallies.next(), &terms) {
                (Tally::Dense(totals), Some(terms)) => {
                    terms.add(simd_level, bytemuck::cast_slice(totals), sums);
                    totals.fill(C::default());
                    continue;
                }
                (Tally::Dense(totals), None) => {
                    counts.resize(totals.len(), 0.0);
                    simd_level.run(
                        #[inline(always)]
                        || {
                            counts
                                .iter_mut()
                                .zip(totals)
                                .for_each(|(count, total)| *count = std::mem::take(total).to_f64())
                        },
                    );
                }
                (Tally::Sparse(totals), _) => {
                    counts.clear();
                    counts.extend(totals.iter().map(|(_, total)| total.to_f64()));
                }
            }
            sums.add_whole(simd_level, &mut counts, 0.0);
        }
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let mut counts: Vec<f64> =
            self.grid.totals(simd_level, region).into_iter().map(C::to_f64).collect();
        for change in changes {
            change.set_remaining(std::mem::take(&mut counts[change.color as usize]), Vec::new);
        }
        sums.add_whole(simd_level, &mut counts, 0.0);
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        let mut tallies = self.tallies(simd_level, regions);
        for _ in regions {
            tallies.next().add_to(simd_level, 1.0, totals);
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
