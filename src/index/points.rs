//! The rows that a structure is built from, and the steps that prepare them.
//!
//! Before any structure sees them, the rows that add nothing to an entropy are set apart, the
//! weights are scaled so that their sum is finite, and the colors are numbered by falling
//! frequency.

use std::cmp::Reverse;
use std::iter::repeat_n;
use std::ops::Range;

use rand::prelude::*;
use rayon::prelude::*;

use super::{BuildError, MIN_TASK_ROWS, Region, gather, heap_bytes, invert, map_rows};

use crate::estimate::Random;
use crate::measure::Order;
use crate::stored::stored;

/// The color of a row whose color is NULL.
pub(crate) const NO_COLOR: u32 = u32::MAX;

/// Rows as ranks, colors and weights, in the order of the first coordinate.
///
/// Ties are broken in any order, so a coordinate's ranks are distinct: structures never see how
/// values are spread. Every vector has one entry for each row. Only `ColorBuckets` keeps its copy
/// of the rows in another order.
#[derive(Clone, Debug)]
pub(crate) struct Points {
    /// For each coordinate, the rank of each row. Ranks are below `universe`.
    pub(crate) ranks: Vec<Vec<u32>>,
    /// Each row's color, which is a small number or [`NO_COLOR`].
    pub(crate) colors: Vec<u32>,
    /// Each row's weight, which is finite and not negative. With `None`, every row weighs 1.
    pub(crate) weights: Option<Vec<f64>>,
    /// The number of rows that were ranked, of which these may be a part.
    pub(crate) universe: usize,
}

stored! {
    Points {
        1 => ranks: Vec<Vec<u32>>,
        2 => colors: Vec<u32>,
        3 => weights: Option<Vec<f64>>,
        4 => universe: usize,
    }
}

/// The colors of some [`Points`] after they were numbered anew. Both lists go by the new numbers.
pub(super) struct ColorNumbering {
    /// How many rows each color has.
    pub(super) frequencies: Vec<u32>,
    /// The number that each color had before.
    pub(super) old_numbers: Vec<u32>,
}

/// Rows, split by whether they add to an entropy.
pub(super) struct RowClasses {
    /// The rows that have a color and a positive weight. Only they add to an entropy.
    pub(super) weighted: Points,
    /// The rows that have a color, and a weight of 0.
    pub(super) weightless: Points,
    /// The rows whose color is NULL.
    pub(super) colorless: Points,
}

/// A unit for weights, midway on a logarithmic scale between the lightest and the heaviest that a
/// color can be. In that unit their terms are the least likely to overflow or underflow.
pub(super) struct WeightScale {
    /// The unit is `2^scale`.
    pub(super) scale: f64,
    /// Any color's weight in any box that has it is from `2^-bits` to `2^bits` units. Where `bits`
    /// is too large for any order to use, the unit is left at 1 and this need not hold.
    pub(super) bits: f64,
}

impl Points {
    pub(crate) fn len(&self) -> usize {
        self.colors.len()
    }

    pub(super) fn coordinates(&self) -> usize {
        self.ranks.len()
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// Whether a row is in a box.
    pub(super) fn is_within(&self, row: usize, region: &Region) -> bool {
        self.ranks.iter().zip(region).all(|(ranks, span)| span.contains(ranks[row]))
    }

    pub(super) fn bytes(&self) -> usize {
        self.ranks.iter().map(heap_bytes).sum::<usize>()
            + heap_bytes(&self.colors)
            + self.weights.as_ref().map_or(0, heap_bytes)
    }

    /// Deals the rows into `parts`, keeping their order. `part_of` gives each row's part.
    pub(super) fn split(self, parts: usize, part_of: &[u32]) -> Vec<Self> {
        debug_assert_eq!(part_of.len(), self.len());
        let mut part_rows = vec![0; parts];
        for &part in part_of {
            part_rows[part as usize] += 1;
        }
        self.deal(&part_rows, part_of)
    }

    /// Deals the rows into a part for each range of colors. The ranges ascend and leave no gaps.
    pub(super) fn split_by_color(self, ranges: &[Range<usize>], frequencies: &[u32]) -> Vec<Self> {
        if ranges.len() == 1 {
            return vec![self];
        }
        let part_of_color: Vec<u32> =
            (0..).zip(ranges).flat_map(|(part, colors)| repeat_n(part, colors.len())).collect();
        let rows_of = |colors: &Range<usize>| -> usize {
            frequencies[colors.clone()].iter().map(|&rows| rows as usize).sum()
        };
        let part_of = gather(&part_of_color, &self.colors);
        self.deal(&ranges.iter().map(rows_of).collect::<Vec<_>>(), &part_of)
    }

    /// As [`Self::split`], given the number of rows of each part.
    fn deal(self, part_rows: &[usize], part_of: &[u32]) -> Vec<Self> {
        let deal_ranks = || -> Vec<_> {
            let columns = self.ranks.into_par_iter();
            columns.map(|ranks| deal(ranks, part_of, part_rows).into_iter()).collect()
        };
        let deal_colors_and_weights = || {
            let weights = self.weights.map(|weights| deal(weights, part_of, part_rows).into_iter());
            (deal(self.colors, part_of, part_rows), weights)
        };
        let (mut ranks, (colors, mut weights)) = rayon::join(deal_ranks, deal_colors_and_weights);
        // Each column is an iterator over its parts, and each part takes the next of every column.
        let parts = colors.into_iter().map(|colors| Self {
            ranks: ranks.iter_mut().filter_map(Iterator::next).collect(),
            colors,
            weights: weights.as_mut().and_then(Iterator::next),
            universe: self.universe,
        });
        parts.collect()
    }

    /// Sets apart the rows that add nothing to an entropy.
    pub(super) fn classify(self) -> RowClasses {
        let class = |row: usize| match (self.colors[row], &self.weights) {
            (NO_COLOR, _) => 2,
            (_, Some(weights)) if weights[row] == 0.0 => 1,
            _ => 0,
        };
        let rows = self.len();
        let zero_weights = self.weights.as_ref().is_some_and(|weights| weights.contains(&0.0));
        let parts = if zero_weights || self.colors.contains(&NO_COLOR) {
            let classes: Vec<u32> = (0..rows).into_par_iter().map(class).collect();
            self.split(3, &classes)
        } else {
            self.deal(&[rows, 0, 0], &[])
        };
        let [weighted, weightless, colorless] =
            parts.try_into().expect("three parts were asked for");
        RowClasses { weighted, weightless, colorless }
    }

    /// Numbers the colors from 0 by falling frequency, and by their first rows where that ties.
    /// Every row must have a color.
    pub(super) fn number_by_frequency(&mut self) -> ColorNumbering {
        let colors = self.colors.iter().copied().max().map_or(0, |last| last as usize + 1);
        let mut counts = vec![0_u32; colors];
        // Every color is written, and one that has been seen is overwritten, which saves a branch.
        let mut first_seen = vec![0; colors + 1];
        let mut seen = 0;
        for &color in &self.colors {
            let count = &mut counts[color as usize];
            first_seen[seen] = color;
            seen += usize::from(*count == 0);
            *count += 1;
        }
        let mut sorted = map_rows(&first_seen[..seen], |&color| (counts[color as usize], color));
        drop(first_seen);
        sorted.par_sort_by_key(|&(count, _)| Reverse(count));
        let (frequencies, old_numbers): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        // The counts are not needed any more, so their memory holds the new numbers.
        let mut numbers = counts;
        for (number, &color) in (0..).zip(&old_numbers) {
            numbers[color as usize] = number;
        }
        let row_colors = self.colors.par_iter_mut().with_min_len(MIN_TASK_ROWS);
        row_colors.for_each(|color| *color = numbers[*color as usize]);
        ColorNumbering { frequencies, old_numbers }
    }

    /// Numbers a range of the colors in a random order, which is the same on every run, and brings
    /// `numbering` up to date.
    pub(super) fn shuffle_colors(&mut self, colors: Range<usize>, numbering: &mut ColorNumbering) {
        let mut order: Vec<u32> = (0..numbering.old_numbers.len() as u32).collect();
        order[colors].shuffle(&mut Random::seed_from_u64(0));
        self.colors = gather(&invert(&order), &self.colors);
        *numbering = ColorNumbering {
            frequencies: gather(&numbering.frequencies, &order),
            old_numbers: gather(&numbering.old_numbers, &order),
        };
    }

    /// Multiplies every weight by 2^-36 if their sum is near the largest float or beyond it. That
    /// changes no entropy, since entropy depends only on ratios. Returns the sum from before the
    /// scaling, which may be infinite, and fails if the scaling would make a weight subnormal.
    pub(super) fn keep_total_finite(&mut self) -> Result<f64, BuildError> {
        const SHRINK: f64 = 1.0 / (1_u64 << 36) as f64;
        let Some(weights) = &mut self.weights else { return Ok(self.colors.len() as f64) };
        let total = weights.iter().sum::<f64>();
        if total > f64::MAX / 1.001 {
            if weights.iter().any(|weight| !(weight * SHRINK).is_normal()) {
                return Err(BuildError::WeightRange);
            }
            weights.iter_mut().for_each(|weight| *weight *= SHRINK);
        }
        Ok(total)
    }

    /// Chooses a unit for the weights. The first of `frequencies` is taken as the most rows that a
    /// color has.
    pub(super) fn weight_scale(&self, frequencies: &[u32]) -> WeightScale {
        let log_most_rows = f64::from(frequencies.first().copied().unwrap_or(1)).log2();
        let Some(weights) = self.weights.as_ref().filter(|weights| !weights.is_empty()) else {
            return WeightScale { scale: 0.0, bits: log_most_rows };
        };
        let log_least = weights.iter().copied().fold(f64::MAX, f64::min).log2();
        let log_most = weights.iter().copied().fold(0.0, f64::max).log2() + log_most_rows;
        let bits = (log_most - log_least) / 2.0 + 1.0;
        let scale = if Order::SHANNON.fits_unscaled(bits) {
            f64::midpoint(log_least, log_most).floor().min(1023.0)
        } else {
            0.0
        };
        WeightScale { scale, bits }
    }

    /// Where each color's rows start once they are grouped by color, and where the last's end.
    pub(super) fn color_starts(frequencies: &[u32]) -> Vec<u32> {
        let mut starts = Vec::with_capacity(frequencies.len() + 1);
        starts.push(0);
        for frequency in frequencies {
            starts.push(starts[starts.len() - 1] + frequency);
        }
        starts
    }

    /// Returns the row numbers grouped by color, each group in row order, and the
    /// [starts](Self::color_starts) of the groups.
    pub(super) fn by_color(&self, frequencies: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let starts = Self::color_starts(frequencies);
        debug_assert_eq!(starts[frequencies.len()] as usize, self.len());
        let mut next = starts.clone();
        let mut rows = vec![0; self.len()];
        for (row, &color) in (0..).zip(&self.colors) {
            rows[next[color as usize] as usize] = row;
            next[color as usize] += 1;
        }
        (rows, starts)
    }
}

/// Deals one column's values into parts, given each row's part and each part's number of rows.
fn deal<T: Copy>(column: Vec<T>, part_of: &[u32], part_rows: &[usize]) -> Vec<Vec<T>> {
    let mut dealt: Vec<Vec<T>> = part_rows.iter().map(|_| Vec::new()).collect();
    // If one part has all the rows, it takes the column without a copy.
    if let Some(only) = part_rows.iter().position(|&rows| rows == column.len()) {
        dealt[only] = column;
        return dealt;
    }
    for (part, &rows) in dealt.iter_mut().zip(part_rows) {
        part.reserve_exact(rows);
    }
    for (value, &part) in column.into_iter().zip(part_of) {
        dealt[part as usize].push(value);
    }
    dealt
}
