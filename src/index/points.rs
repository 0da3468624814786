//! The rows that a structure is built from.

use std::cmp::Reverse;
use std::ops::Range;

use rand::prelude::*;
use rayon::prelude::*;

use super::{BuildError, Region, heap_bytes};
use crate::estimate::Random;
use crate::measure::Order;
use crate::stored::stored;

/// The color of a row whose color is NULL.
pub(crate) const NO_COLOR: u32 = u32::MAX;

/// Rows as ranks, colors and weights, in the order of the first coordinate.
///
/// Ties are broken in any order, so a coordinate's ranks are distinct: structures never see how
/// values are spread.
#[derive(Clone, Debug)]
pub(crate) struct Points {
    /// One column per coordinate.
    pub(crate) ranks: Vec<Vec<u32>>,
    /// Small numbers, or [`NO_COLOR`].
    pub(crate) colors: Vec<u32>,
    /// Finite and not negative.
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

/// The colors of some [`Points`], in the order of their new numbers.
pub(super) struct Numbering {
    pub(super) frequencies: Vec<u32>,
    /// The numbers that they had before.
    pub(super) given: Vec<u32>,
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
        fn deal<T: Copy>(column: Vec<T>, part_of: &[u32], sizes: &[usize]) -> Vec<Vec<T>> {
            let mut dealt: Vec<Vec<T>> = sizes.iter().map(|_| Vec::new()).collect();
            if let Some(only) = sizes.iter().position(|&size| size == column.len()) {
                dealt[only] = column;
                return dealt;
            }
            dealt.iter_mut().zip(sizes).for_each(|(part, &size)| part.reserve_exact(size));
            for (value, &part) in column.into_iter().zip(part_of) {
                dealt[part as usize].push(value);
            }
            dealt
        }
        let mut sizes = vec![0; parts];
        for &part in part_of {
            sizes[part as usize] += 1;
        }
        let (mut ranks, (colors, mut weights)): (Vec<_>, _) = rayon::join(
            || {
                self.ranks
                    .into_par_iter()
                    .map(|ranks| deal(ranks, part_of, &sizes).into_iter())
                    .collect()
            },
            || {
                let weights =
                    self.weights.map(|weights| deal(weights, part_of, &sizes).into_iter());
                (deal(self.colors, part_of, &sizes), weights)
            },
        );
        let parts = colors.into_iter().map(|colors| Self {
            ranks: ranks.iter_mut().filter_map(Iterator::next).collect(),
            colors,
            weights: weights.as_mut().and_then(Iterator::next),
            universe: self.universe,
        });
        parts.collect()
    }

    /// The rows with a color and weight, those with a color but no weight, and those with no color.
    pub(super) fn classify(self) -> [Self; 3] {
        let class = |row: usize| match (self.colors[row], &self.weights) {
            (NO_COLOR, _) => 2,
            (_, Some(weights)) if weights[row] == 0.0 => 1,
            _ => 0,
        };
        let classes: Vec<u32> = (0..self.len()).into_par_iter().map(class).collect();
        self.split(3, &classes).try_into().expect("three parts were asked for")
    }

    /// Numbers the colors from 0 by falling frequency, and by their first rows where that ties.
    pub(super) fn number_by_frequency(&mut self) -> Numbering {
        let colors = self.colors.par_iter().max().map_or(0, |&last| last as usize + 1);
        let (mut counts, mut given) = (vec![0_u32; colors], Vec::new());
        for &color in &self.colors {
            if counts[color as usize] == 0 {
                given.push(color);
            }
            counts[color as usize] += 1;
        }
        let mut sorted: Vec<_> =
            given.into_iter().map(|color| (counts[color as usize], color)).collect();
        sorted.par_sort_by_key(|&(count, _)| Reverse(count));
        let (frequencies, given): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        let mut numbers = counts;
        for (number, &color) in (0..).zip(&given) {
            numbers[color as usize] = number;
        }
        self.colors.par_iter_mut().for_each(|color| *color = numbers[*color as usize]);
        Numbering { frequencies, given }
    }

    /// Puts some of the colors in a random order, which is the same on every run.
    pub(super) fn shuffle_colors(&mut self, colors: Range<usize>, numbering: &mut Numbering) {
        let mut order: Vec<u32> = (0..numbering.given.len() as u32).collect();
        order[colors].shuffle(&mut Random::seed_from_u64(0));
        self.colors = gather(&invert(&order), &self.colors);
        *numbering = Numbering {
            frequencies: gather(&numbering.frequencies, &order),
            given: gather(&numbering.given, &order),
        };
    }

    /// Scales the weights down if sums of them could overflow, since entropy depends only on
    /// ratios. Returns their sum before that.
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

    /// A unit for weights, `2^scale`, and the `bits` such that any color's weight in any span is
    /// from `2^-bits` to `2^bits` of it.
    pub(super) fn scale(&self, frequencies: &[u32]) -> (f64, f64) {
        let most_rows = f64::from(frequencies.first().copied().unwrap_or(1)).log2();
        let Some(weights) = self.weights.as_ref().filter(|weights| !weights.is_empty()) else {
            return (0.0, most_rows);
        };
        let least = weights.iter().copied().fold(f64::MAX, f64::min).log2();
        let most = weights.iter().copied().fold(0.0, f64::max).log2() + most_rows;
        let bits = (most - least) / 2.0 + 1.0;
        let scale = if Order::SHANNON.fits_unscaled(bits) {
            f64::midpoint(least, most).floor().min(1023.0)
        } else {
            0.0
        };
        (scale, bits)
    }

    /// Row numbers grouped by color, each group in row order, and where each group starts.
    pub(super) fn by_color(&self, frequencies: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let mut starts = Vec::with_capacity(frequencies.len() + 1);
        starts.push(0);
        for frequency in frequencies {
            starts.push(starts[starts.len() - 1] + frequency);
        }
        let mut next = starts.clone();
        let mut rows = vec![0; self.len()];
        for (row, &color) in (0..).zip(&self.colors) {
            rows[next[color as usize] as usize] = row;
            next[color as usize] += 1;
        }
        (rows, starts)
    }
}

/// `values` in the order of `rows`.
pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], rows: &[u32]) -> Vec<T> {
    rows.par_iter().map(|&row| values[row as usize]).collect()
}

/// Where each row stands in `order`, which holds every row once.
pub(crate) fn invert(order: &[u32]) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    for (place, &row) in (0..).zip(order) {
        places[row as usize] = place;
    }
    places
}
