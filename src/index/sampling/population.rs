//! The rows of one box, with any changes, as an estimator sees them.

use std::collections::HashMap;
use std::ops::Range;

use rand::RngExt;

use super::Sampling;
use crate::estimate::{Facts, Population, Random};
use crate::index::range_tree::RangeTree;
use crate::index::{Delta, NO_COLOR, Region};

/// A random share of less than this would lose its digits to underflow.
const LEAST_WEIGHT: f64 = 1e-280;

/// A stretch of rows in the box.
struct Stretch<'a> {
    level: &'a RangeTree,
    rows: Range<usize>,
    weight: f64,
}

/// Draws come from every row that was ever added. A color that has lost rows is kept in proportion
/// to what it has left, so removed rows need not be found.
pub(super) struct BoxPopulation<'a> {
    base: (&'a Sampling, &'a Region),
    deltas: &'a [(&'a Delta, &'a Region)],
    facts: Facts,
    stretches: Vec<Stretch<'a>>,
    /// The weight of the stretches up to and including each.
    running: Vec<f64>,
    excluded: u32,
    /// The weight of each color seen, before and after removals.
    weights: HashMap<u32, (f64, f64), foldhash::fast::FixedState>,
}

impl<'a> BoxPopulation<'a> {
    /// `None` if the box is all but weightless, or has lost over half of its weight.
    pub(super) fn new(
        base: &'a Sampling,
        region: &'a Region,
        deltas: &'a [(&'a Delta, &'a Region)],
    ) -> Option<Self> {
        let (mut stretches, mut removed, mut removed_rows) = (Vec::new(), 0.0, 0);
        let mut facts = Facts {
            weight: 0.0,
            rows: 0,
            most_colors: 0.0,
            least_weight: f64::MAX,
            most_weight: 0.0,
            weighing_cost: 0.0,
        };
        let changed = deltas
            .iter()
            .filter_map(|(delta, region)| Some((delta.sampling()?, *region, delta.is_removal())));
        for (part, region, is_removal) in [(base, region, false)].into_iter().chain(changed) {
            part.stretches(region, &mut |level, rows| {
                let weight = level.weight(rows.clone());
                if is_removal {
                    (removed, removed_rows) = (removed + weight, removed_rows + rows.len() as u64);
                } else {
                    (facts.weight, facts.rows) =
                        (facts.weight + weight, facts.rows + rows.len() as u64);
                    stretches.push(Stretch { level, rows, weight });
                }
            });
            if !is_removal {
                facts.most_colors += part.per_color.colors() as f64;
                facts.least_weight = facts.least_weight.min(part.least_weight);
                facts.most_weight += part.most_weight;
            }
        }
        if facts.weight <= 2.0 * removed || facts.weight < LEAST_WEIGHT {
            return None;
        }
        (facts.weight, facts.rows) = (facts.weight - removed, facts.rows - removed_rows);
        facts.most_colors = facts.most_colors.min(facts.rows as f64);
        // Weighing a color walks a tree like the one that found the stretches, only smaller.
        facts.weighing_cost = (stretches.len() as f64).sqrt();
        let running = running_sums(&stretches);
        Some(Self {
            base: (base, region),
            deltas,
            facts,
            stretches,
            running,
            excluded: NO_COLOR,
            weights: HashMap::default(),
        })
    }

    fn weights(&mut self, color: u32) -> (f64, f64) {
        *self.weights.entry(color).or_insert_with(|| {
            let ((base, region), mut removed) = (self.base, 0.0);
            let mut added = if (color as usize) < base.per_color.colors() {
                base.per_color.weight(color as usize, region)
            } else {
                0.0
            };
            for (delta, region) in self.deltas {
                *(if delta.is_removal() { &mut removed } else { &mut added }) +=
                    delta.weight(color, region);
            }
            (added, (added - removed).max(0.0))
        })
    }
}

fn running_sums(stretches: &[Stretch]) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |stretch: &Stretch| {
        sum += stretch.weight;
        sum
    };
    stretches.iter().map(add).collect()
}

impl Population for BoxPopulation<'_> {
    fn facts(&self) -> Facts {
        self.facts
    }

    fn sample(&mut self, random: &mut Random) -> Option<u32> {
        let point = self.running.last()? * random.random::<f64>();
        let Stretch { level, rows, weight } =
            self.stretches.get(self.running.partition_point(|&sum| sum <= point))?;
        let color = level.colors.as_ref()?.draw(
            rows.clone(),
            *weight,
            level.row_weights(),
            self.excluded,
            random,
        )?;
        if self.deltas.iter().any(|(delta, _)| delta.is_removal()) {
            let (added, left) = self.weights(color);
            if added * random.random::<f64>() >= left {
                return None;
            }
        }
        (color != self.excluded).then_some(color)
    }

    fn weight(&mut self, color: u32) -> f64 {
        self.weights(color).1
    }

    fn exclude(&mut self, color: u32) {
        self.excluded = color;
        for Stretch { level, rows, weight } in &mut self.stretches {
            *weight = level.colors.as_ref().map_or(0.0, |colors| {
                colors.weight_without(rows.clone(), level.row_weights(), color)
            });
        }
        self.running = running_sums(&self.stretches);
    }
}
