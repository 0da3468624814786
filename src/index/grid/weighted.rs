//! A grid over rows whose weights are not small whole numbers.
//!
//! A grid adds and subtracts its totals, which only whole numbers do exactly. So the weights are
//! turned into whole numbers of a [unit](crate::index::units).

use super::batch_totals::{BatchTotals, BoxTotals};
use super::prefix::Cell;
use super::{Grid, Selection};
use crate::index::sizes::WindowThresholds;
use crate::index::units::{assign_layers, common_unit, is_precise_in, to_units};
use crate::index::{ColorChange, Points, Region, Sizes, Structure, Totals, map_rows};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// [`Grid`]s over weights as whole numbers of a unit.
///
/// Where the weights span more than 64 bits can hold, the rows are split into layers, each with a
/// unit of its own.
///
/// Each layer has the time and space of a [`Grid`] over its rows, with cells of 8 bytes.
#[derive(Debug)]
pub(in crate::index) struct WeightedGrid {
    colors: usize,
    layers: Vec<Layer>,
    /// Whether each row is in the first layer in whose unit its weight is precise, which is where a
    /// removal looks for it. A row goes to a later layer if its color's total would overflow.
    layers_follow_weights: bool,
    windows: WindowThresholds,
}

stored! {
    WeightedGrid {
        1 => colors: usize,
        2 => layers: Vec<Layer>,
        3 => layers_follow_weights: bool,
    }
    implied { windows = Sizes::SHIPPED.windows }
}

/// The rows whose weights share one unit.
#[derive(Debug)]
struct Layer {
    grid: Grid<u64>,
    /// The weight that an amount of 1 in the grid stands for. It is a power of two.
    unit: f64,
}

stored! {
    Layer {
        1 => grid: Grid<u64>,
        2 => unit: f64,
    }
}

impl WeightedGrid {
    /// Builds the layers over `points`, which have weights and the colors `0..colors`.
    pub(in crate::index) fn build(
        points: Points,
        colors: usize,
        block_rows: usize,
        sizes: &Sizes,
    ) -> Self {
        let weights = points.weights.as_deref().unwrap_or_default();
        let build_layer = |(mut points, unit): (Points, f64)| {
            let to_amounts =
                |weights: Vec<f64>| map_rows(&weights, |&weight| to_units(weight, unit));
            let amounts = points.weights.take().map(to_amounts);
            Layer { grid: Grid::build(points, amounts, colors, block_rows), unit }
        };
        let windows = sizes.windows;
        if let Some(unit) = common_unit(&points.colors, weights, colors) {
            let layers = vec![build_layer((points, unit))];
            return Self { colors, layers, layers_follow_weights: true, windows };
        }
        let (units, layer_of) = assign_layers(&points.colors, weights, colors);
        let first_precise_layer =
            |weight: f64| units.iter().position(|&unit| is_precise_in(unit, weight));
        let layers_follow_weights = units.len() < 2
            || weights
                .iter()
                .zip(&layer_of)
                .all(|(&weight, &layer)| first_precise_layer(weight) == Some(layer as usize));
        let layers = points.split(units.len(), &layer_of).into_iter().zip(units).map(build_layer);
        Self { colors, layers: layers.collect(), layers_follow_weights, windows }
    }

    /// For each layer, its totals for a batch of boxes, and its unit.
    pub(in crate::index) fn layer_totals<'a>(
        &'a self,
        simd_level: SimdLevel,
        regions: &'a [Region],
    ) -> Vec<(BatchTotals<'a, u64>, f64)> {
        let batch_of = |grid| BatchTotals::new(grid, self.windows, simd_level, regions);
        self.layers.iter().map(|Layer { grid, unit }| (batch_of(grid), *unit)).collect()
    }
}

impl Structure for WeightedGrid {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let mut layers = self.layer_totals(simd_level, regions);
        // A lone layer can stay in its own unit, where its totals are whole and nothing overflows.
        if let [(batch, unit)] = &mut layers[..] {
            let scale = unit.log2();
            let mut buffer = Vec::new();
            for sums in sums {
                batch.next().add_terms(simd_level, scale, sums, &mut buffer);
            }
            return;
        }
        // Each color's weight over all layers, which is zero between boxes.
        let mut weights = vec![0.0; self.colors];
        // The colors that sparse layers have in a box, and their weights if no layer is dense.
        let mut present = Vec::new();
        let mut sparse = Vec::new();

        for sums in sums {
            let mut dense = false;
            for (batch, unit) in &mut layers {
                let unit = *unit;
                match batch.next() {
                    BoxTotals::Dense(totals) => {
                        dense = true;
                        simd_level.run(
                            #[inline(always)]
                            || {
                                for (weight, total) in weights.iter_mut().zip(totals) {
                                    *weight += total.to_f64() * unit;
                                }
                            },
                        );
                    }
                    BoxTotals::Sparse(totals) => {
                        for &(color, total) in totals {
                            weights[color] += total.to_f64() * unit;
                            present.push(color);
                        }
                    }
                }
            }
            if dense {
                sums.add_weights(simd_level, &mut weights, 0.0);
                weights.fill(0.0);
            } else {
                sparse.clear();
                sparse.extend(present.iter().map(|&color| std::mem::take(&mut weights[color])));
                sums.add_weights(simd_level, &mut sparse, 0.0);
            }
            present.clear();
        }
    }

    /// A removed row is rounded as it was when it was added, so exactly the same amount is taken
    /// away.
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let mut layers: Vec<_> = self
            .layers
            .iter()
            .map(|Layer { grid, unit }| (grid.totals(simd_level, region), *unit))
            .collect();
        for change in &*changes {
            for &weight in change.removed_weights {
                if let Some((totals, unit)) =
                    layers.iter_mut().find(|(_, unit)| is_precise_in(*unit, weight))
                {
                    let total = &mut totals[change.color as usize];
                    *total = total.saturating_sub(to_units(weight, *unit));
                }
            }
        }
        let weight =
            |color: usize| layers.iter().map(|(totals, unit)| totals[color].to_f64() * unit).sum();
        let mut weights: Vec<f64> = (0..self.colors).map(weight).collect();
        for change in changes {
            change.remaining_weight = std::mem::take(&mut weights[change.color as usize]);
        }
        sums.add_weights(simd_level, &mut weights, 0.0);
    }

    fn takes_changes(&self) -> bool {
        self.layers_follow_weights
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        let mut layers = self.layer_totals(simd_level, regions);
        for _ in regions {
            for (batch, unit) in &mut layers {
                batch.next().add_to(simd_level, *unit, totals);
            }
            end_box(totals);
        }
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        let per_color = if order.is_some() { 1.5 } else { 2.5 };
        self.layers.iter().map(|layer| layer.grid.cost(region, per_color)).sum()
    }

    fn count(&self, region: &Region) -> u32 {
        self.layers.iter().map(|layer| layer.grid.count(region, &mut Selection::default())).sum()
    }

    fn bytes(&self) -> usize {
        self.layers.iter().map(|layer| layer.grid.bytes()).sum()
    }
}
