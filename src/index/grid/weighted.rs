//! A grid over weighted rows.
//!
//! A grid adds and subtracts its totals, which only whole numbers do exactly. So the weights are
//! turned into whole numbers of a unit that is fine enough to keep their digits.

use super::prefix::Cell;
use super::tallies::{Tallies, Tally};
use super::{Grid, Selection};
use crate::index::sizes::WindowThresholds;
use crate::index::{ColorChange, Points, Region, Sizes, Structure, Totals};
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A weight that has to be rounded is at least this many units, so it is off by at most 2^-36 of
/// itself. An entropy of any order then moves by less than 4e-10 bits.
const MIN_UNITS: f64 = (1_u64 << 35) as f64;
/// A color's total in one layer must stay below this many units.
const MAX_UNITS: f64 = (1_u128 << 64) as f64;

/// [`Grid`]s over weights as whole numbers of a unit.
///
/// Prefix sums of floats would cancel: a weight of 1e15 outside a box would swamp 1e-3 inside it,
/// and an absent color would not come out as 0. Whole numbers subtract exactly. Where the weights
/// span more than 64 bits can hold, the rows are split into layers, each with a unit of its own.
///
/// Each layer has the time and space of a [`Grid`] over its rows, with cells of 8 bytes.
#[derive(Debug)]
pub(in crate::index) struct WeightedGrid {
    colors: usize,
    /// Each layer's grid and its unit, which is a power of two.
    layers: Vec<(Grid<u64>, f64)>,
    /// Whether each row is in the first layer that holds its weight, which is where a removal looks
    /// for it. A row goes to a later layer if its color's total would overflow.
    layers_follow_weights: bool,
    windows: WindowThresholds,
}

stored! {
    WeightedGrid {
        1 => colors: usize,
        2 => layers: Vec<(Grid<u64>, f64)>,
        3 => layers_follow_weights: bool,
    }
    implied { windows = Sizes::SHIPPED.windows }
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
        let (units, layer_of) = assign_layers(&points.colors, weights, colors);
        let first_holding = |weight: f64| units.iter().position(|&unit| holds(unit, weight));
        let layers_follow_weights = units.len() < 2
            || weights
                .iter()
                .zip(&layer_of)
                .all(|(&weight, &layer)| first_holding(weight) == Some(layer as usize));
        let build_layer = |(mut points, unit): (Points, f64)| {
            let amounts: Option<Vec<_>> = points
                .weights
                .take()
                .map(|weights| weights.into_iter().map(|weight| to_units(weight, unit)).collect());
            (Grid::build(points, amounts.as_deref(), colors, block_rows), unit)
        };
        let layers = points.split(units.len(), &layer_of).into_iter().zip(units).map(build_layer);
        Self { colors, layers: layers.collect(), layers_follow_weights, windows: sizes.windows }
    }

    /// For each layer, its totals for a batch of boxes, and its unit.
    pub(in crate::index) fn layer_tallies<'a>(
        &'a self,
        simd_level: SimdLevel,
        regions: &'a [Region],
    ) -> Vec<(Tallies<'a, u64>, f64)> {
        let tallies = |grid| Tallies::new(grid, self.windows, simd_level, regions);
        self.layers.iter().map(|(grid, unit)| (tallies(grid), *unit)).collect()
    }
}

/// A weight as the nearest whole number of `unit`.
fn to_units(weight: f64, unit: f64) -> u64 {
    let units = weight / unit;
    let whole = units as u64;
    whole + u64::from(units - whole as f64 >= 0.5)
}

/// Whether a weight is precise enough as a whole number of `unit`.
fn holds(unit: f64, weight: f64) -> bool {
    let amount = to_units(weight, unit) as f64;
    amount >= MIN_UNITS || amount * unit == weight
}

/// Returns each layer's unit, and each row's layer. Layers are filled from the heaviest rows down.
fn assign_layers(row_colors: &[u32], weights: &[f64], colors: usize) -> (Vec<f64>, Vec<u32>) {
    let mut units = Vec::new();
    let mut layer_of = vec![0; weights.len()];
    let mut left: Vec<u32> = (0..weights.len() as u32).collect();
    while !left.is_empty() {
        let mut totals = vec![0.0; colors];
        let mut heaviest = 0.0_f64;
        for row in left.iter().map(|&row| row as usize) {
            totals[row_colors[row] as usize] += weights[row];
            heaviest = heaviest.max(weights[row]);
        }
        // The finest power of two in which every color fits, if the heaviest row is precise in it.
        let fitting =
            (totals.into_iter().fold(0.0, f64::max).log2() - MAX_UNITS.log2() + 0.001).ceil();
        let precise = (heaviest.log2() - MIN_UNITS.log2() - 1.0).floor();
        let unit = fitting.min(precise).max(-1074.0).exp2();

        // A row is left for a later layer if this unit is too coarse for it, or its color is full.
        let mut filled = vec![0_u64; colors];
        left.retain(|&row| {
            let weight = weights[row as usize];
            let filled = &mut filled[row_colors[row as usize] as usize];
            let amount = to_units(weight, unit);

            let Some(total) = filled.checked_add(amount).filter(|_| holds(unit, weight)) else {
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

impl Structure for WeightedGrid {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let mut layers = self.layer_tallies(simd_level, regions);
        // A lone layer can stay in its own unit, where its totals are whole and nothing overflows.
        let scale = if let [(_, unit)] = &mut layers[..] {
            Some(std::mem::replace(unit, 1.0).log2())
        } else {
            None
        };
        let add = |sums: &mut Sums, weights: &mut [f64]| match scale {
            Some(scale) => sums.add_whole(simd_level, weights, scale),
            None => sums.add_weights(simd_level, weights, 0.0),
        };
        // Each color's weight over all layers, which is zero between boxes.
        let mut weights = vec![0.0; self.colors];
        // The colors that sparse layers have in a box, and their weights if no layer is dense.
        let mut present = Vec::new();
        let mut sparse = Vec::new();

        for sums in sums {
            let mut dense = false;
            for (tallies, unit) in &mut layers {
                let unit = *unit;
                match tallies.next() {
                    Tally::Dense(totals) => {
                        dense = true;
                        simd_level.run(
                            #[inline(always)]
                            || {
                                for (weight, total) in weights.iter_mut().zip(totals) {
                                    *weight += std::mem::take(total).to_f64() * unit;
                                }
                            },
                        );
                    }
                    Tally::Sparse(totals) => {
                        for &(color, total) in totals {
                            weights[color] += total.to_f64() * unit;
                            present.push(color);
                        }
                    }
                }
            }
            if dense {
                add(sums, &mut weights);
                weights.fill(0.0);
            } else {
                sparse.clear();
                sparse.extend(present.iter().map(|&color| std::mem::take(&mut weights[color])));
                add(sums, &mut sparse);
            }
            present.clear();
        }
    }

    /// A removed row is rounded as it was when it was added, so it goes without a trace.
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
            .map(|(grid, unit)| (grid.totals(simd_level, region), *unit))
            .collect();
        for change in &*changes {
            for &weight in change.removed_weights {
                if let Some((totals, unit)) =
                    layers.iter_mut().find(|(_, unit)| holds(*unit, weight))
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
        let mut layers = self.layer_tallies(simd_level, regions);
        for _ in regions {
            for (tallies, unit) in &mut layers {
                tallies.next().add_to(simd_level, *unit, totals);
            }
            end_box(totals);
        }
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        let per_color = if order.is_some() { 1.5 } else { 2.5 };
        self.layers.iter().map(|(grid, _)| grid.cost(region, per_color)).sum()
    }

    fn count(&self, region: &Region) -> u32 {
        self.layers.iter().map(|(grid, _)| grid.count(region, &mut Selection::default())).sum()
    }

    fn bytes(&self) -> usize {
        self.layers.iter().map(|(grid, _)| grid.bytes()).sum()
    }
}
