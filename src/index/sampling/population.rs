//! The rows of one box, with any changes, as an estimator sees them.
//!
//! The box is found once, as stretches of the range trees of the structure and of its added rows. A
//! draw picks a stretch by weight, and then a row within it.

use std::any::Any;
use std::collections::HashMap;
use std::ops::Range;

use rand::RngExt;

use super::Sampling;
use crate::estimate::{Population, PopulationSummary, Random};
use crate::index::range_tree::RangeTree;
use crate::index::{ChangesInBox, NO_COLOR, Region};

/// A box that weighs less than this is not sampled. A draw multiplies the box's weight by a random
/// fraction, and the product could lose its digits to underflow.
const LEAST_WEIGHT: f64 = 1e-280;

/// A stretch of rows in the box.
struct Stretch<'a> {
    level: &'a RangeTree,
    rows: Range<usize>,
    /// The weight that draws give the stretch. It is below that of its rows once a color is left
    /// out.
    weight: f64,
}

/// The weight of one color in the box.
#[derive(Clone, Copy)]
struct ColorWeight {
    /// The weight of all its rows that were ever added, which is how often it is drawn.
    ever_added: f64,
    /// The weight that remains after removals.
    remaining: f64,
}

/// The colors of a box, to be drawn and weighed.
///
/// Draws come from every row that was ever added. A draw of a color that has lost rows is kept in
/// proportion to what the color has left, so removed rows need not be found.
pub(super) struct BoxPopulation<'a> {
    structure: &'a Sampling,
    /// The box, in the ranks of `structure`.
    region: &'a Region,
    changes: &'a [ChangesInBox<'a>],
    has_removals: bool,
    summary: PopulationSummary,
    stretches: Vec<Stretch<'a>>,
    /// The weight of the stretches up to and including each.
    running: Vec<f64>,
    /// The color that draws leave out, or [`NO_COLOR`].
    excluded: u32,
    /// The colors that have been weighed so far.
    weighed: HashMap<u32, ColorWeight, foldhash::fast::FixedState>,
}

impl<'a> BoxPopulation<'a> {
    /// Finds the rows of a box. Returns `None` if the box is all but weightless, or has lost half
    /// of its weight or more, in which case too many draws would be thrown away.
    pub(super) fn new(
        structure: &'a Sampling,
        region: &'a Region,
        changes: &'a [ChangesInBox<'a>],
    ) -> Option<Self> {
        let mut stretches = Vec::new();
        let mut removed_weight = 0.0;
        let mut removed_rows = 0;
        let mut summary = PopulationSummary {
            weight: 0.0,
            rows: 0,
            most_colors: 0.0,
            least_weight: f64::MAX,
            most_weight: 0.0,
            weighing_cost: 0.0,
        };
        let mut include = |part: &'a Sampling, region: &Region| {
            part.stretches(region, &mut |level, rows| {
                let weight = level.weight(rows.clone());
                summary.weight += weight;
                summary.rows += rows.len() as u64;
                stretches.push(Stretch { level, rows, weight });
            });
            summary.most_colors += part.per_color.colors() as f64;
            summary.least_weight = summary.least_weight.min(part.least_weight);
            summary.most_weight += part.most_weight;
        };
        include(structure, region);
        for changed in changes {
            // The changed rows of a `sampling` index are in structures of the same kind.
            let part: &dyn Any = changed.rows.structure();
            let Some(part) = part.downcast_ref::<Sampling>() else { continue };
            if changed.rows.is_removal() {
                part.stretches(changed.region, &mut |level, rows| {
                    removed_rows += rows.len() as u64;
                    removed_weight += level.weight(rows);
                });
            } else {
                include(part, changed.region);
            }
        }
        if summary.weight <= 2.0 * removed_weight || summary.weight < LEAST_WEIGHT {
            return None;
        }
        summary.weight -= removed_weight;
        summary.rows -= removed_rows;
        summary.most_colors = summary.most_colors.min(summary.rows as f64);
        // Weighing a color walks a tree like the one that found the stretches, only smaller.
        summary.weighing_cost = (stretches.len() as f64).sqrt();
        Some(Self {
            structure,
            region,
            changes,
            has_removals: changes.iter().any(|changed| changed.rows.is_removal()),
            summary,
            running: running_sums(&stretches),
            stretches,
            excluded: NO_COLOR,
            weighed: HashMap::default(),
        })
    }

    /// Weighs a color in the structure and in every change, unless that has been done before.
    fn weigh(&mut self, color: u32) -> ColorWeight {
        *self.weighed.entry(color).or_insert_with(|| {
            let per_color = &self.structure.per_color;
            let mut ever_added = if (color as usize) < per_color.colors() {
                per_color.weight(color as usize, self.region)
            } else {
                0.0
            };
            let mut removed = 0.0;
            for changed in self.changes {
                let weight = changed.rows.weight(color, changed.region);
                if changed.rows.is_removal() {
                    removed += weight;
                } else {
                    ever_added += weight;
                }
            }
            ColorWeight { ever_added, remaining: (ever_added - removed).max(0.0) }
        })
    }
}

/// The weight of the stretches up to and including each.
fn running_sums(stretches: &[Stretch]) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |stretch: &Stretch| {
        sum += stretch.weight;
        sum
    };
    stretches.iter().map(add).collect()
}

impl Population for BoxPopulation<'_> {
    fn summary(&self) -> PopulationSummary {
        self.summary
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
        if self.has_removals {
            let ColorWeight { ever_added, remaining } = self.weigh(color);
            if ever_added * random.random::<f64>() >= remaining {
                return None;
            }
        }
        (color != self.excluded).then_some(color)
    }

    fn weight(&mut self, color: u32) -> f64 {
        self.weigh(color).remaining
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
