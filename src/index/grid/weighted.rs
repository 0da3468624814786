//! A grid over weighted rows.

use super::prefix::Cell;
use super::{Grid, Selection};
use crate::index::{Points, Region, Structure};
use crate::measure::Sums;
use crate::simd::Vectors;

/// A weight that has to be rounded is at least this many units, so it is off by at most 2^-36 of
/// itself. An entropy of any order then moves by less than 4e-10 bits.
const MIN_UNITS: f64 = (1_u64 << 35) as f64;
const MAX_UNITS: f64 = (1_u128 << 64) as f64;

/// [`Grid`]s over weights as whole numbers of a unit.
///
/// Prefix sums of floats would cancel: a weight of 1e15 outside a box would swamp 1e-3 inside it,
/// and an absent color would not come out as 0. Whole numbers subtract exactly. Where the weights
/// span more than 64 bits can hold, the rows are split into layers, each with a unit of its own.
#[derive(Debug)]
pub(in crate::index) struct WeightedGrid {
    colors: usize,
    layers: Vec<(Grid<u64>, f64)>,
}

impl WeightedGrid {
    pub(in crate::index) fn build(points: Points, colors: usize, block_rows: usize) -> Self {
        let (units, layer_of) =
            layer(&points.colors, points.weights.as_deref().unwrap_or_default(), colors);
        let layers = points.split(units.len(), &layer_of).into_iter().zip(units).map(
            |(mut points, unit)| {
                let amounts: Option<Vec<_>> = points.weights.take().map(|weights| {
                    weights.into_iter().map(|weight| to_units(weight, unit)).collect()
                });
                (Grid::build(points, amounts.as_deref(), colors, block_rows), unit)
            },
        );
        Self { colors, layers: layers.collect() }
    }
}

fn to_units(weight: f64, unit: f64) -> u64 {
    let units = weight / unit;
    let whole = units as u64;
    whole + u64::from(units - whole as f64 >= 0.5)
}

/// Each layer's unit, and each row's layer. Layers are filled from the heaviest rows down.
fn layer(row_colors: &[u32], weights: &[f64], colors: usize) -> (Vec<f64>, Vec<u32>) {
    let mut units = Vec::new();
    let mut layer_of = vec![0; weights.len()];
    let mut left: Vec<u32> = (0..weights.len() as u32).collect();
    while !left.is_empty() {
        let (mut totals, mut heaviest) = (vec![0.0; colors], 0.0_f64);
        for row in left.iter().map(|&row| row as usize) {
            totals[row_colors[row] as usize] += weights[row];
            heaviest = heaviest.max(weights[row]);
        }
        // The finest power of two in which every color fits, if the heaviest row is precise in it.
        let fitting =
            (totals.into_iter().fold(0.0, f64::max).log2() - MAX_UNITS.log2() + 0.001).ceil();
        let precise = (heaviest.log2() - MIN_UNITS.log2() - 1.0).floor();
        let unit = fitting.min(precise).max(-1074.0).exp2();

        let mut filled = vec![0_u64; colors];
        left.retain(|&row| {
            let (weight, filled) =
                (weights[row as usize], &mut filled[row_colors[row as usize] as usize]);
            let amount = to_units(weight, unit);
            let precise = amount as f64 >= MIN_UNITS || amount as f64 * unit == weight;
            let Some(total) = filled.checked_add(amount).filter(|_| precise) else { return true };
            *filled = total;
            layer_of[row as usize] = units.len() as u32;
            false
        });
        units.push(unit);
    }
    (units, layer_of)
}

impl Structure for WeightedGrid {
    fn add(&self, vectors: Vectors, regions: &[Region], sums: &mut [Sums]) {
        let mut selection = Selection::new(vectors);
        let (mut totals, mut weights) = (vec![0; self.colors], vec![0.0; self.colors]);
        let (mut present, mut sparse) = (Vec::new(), Vec::new());
        let mut routes: Vec<_> = self.layers.iter().map(|(grid, _)| grid.routes(regions)).collect();
        let mut layers = Vec::new();

        for sums in sums {
            layers.clear();
            layers.extend(self.layers.iter().zip(routes.iter_mut().filter_map(Iterator::next)));
            if layers.iter().all(|((grid, _), route)| grid.is_sparse(route)) {
                for ((grid, unit), route) in &layers {
                    let known = present.len();
                    grid.add_sparse(route, &mut selection, &mut totals, &mut present);
                    for &color in &present[known..] {
                        weights[color] += std::mem::take(&mut totals[color]).to_f64() * unit;
                    }
                }
                sparse.clear();
                sparse.extend(present.drain(..).map(|color| std::mem::take(&mut weights[color])));
                sums.add_weights(vectors, &mut sparse, 0.0);
                continue;
            }
            // One layer can stay in its own unit, where nothing overflows.
            let only_unit = if let [((_, unit), _)] = layers[..] { Some(*unit) } else { None };
            for ((grid, unit), route) in &layers {
                let unit = if only_unit.is_some() { 1.0 } else { *unit };
                grid.add_totals(route, &mut selection, &mut totals);
                vectors.run(
                    #[inline(always)]
                    || {
                        for (weight, total) in weights.iter_mut().zip(&mut totals) {
                            *weight += std::mem::take(total).to_f64() * unit;
                        }
                    },
                );
            }
            match only_unit {
                Some(unit) => sums.add_whole(vectors, &mut weights, unit.log2()),
                None => sums.add_weights(vectors, &mut weights, 0.0),
            }
            weights.fill(0.0);
        }
    }

    fn count(&self, region: &Region) -> u32 {
        self.layers.iter().map(|(grid, _)| grid.count(region)).sum()
    }

    fn bytes(&self) -> usize {
        self.layers.iter().map(|(grid, _)| grid.bytes()).sum()
    }
}
