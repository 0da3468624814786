//! Splitting rows into parts, such as tiers, while keeping their order.

use std::iter::repeat_n;
use std::ops::Range;

use rayon::prelude::*;

use super::{NO_COLOR, Points};
use crate::index::gather;

/// Rows, split by whether they add to an entropy.
pub(in crate::index) struct RowClasses {
    /// The rows that have a color and a positive weight. Only they add to an entropy.
    pub(in crate::index) weighted: Points,
    /// The rows that have a color, and a weight of 0.
    pub(in crate::index) weightless: Points,
    /// The rows whose color is NULL.
    pub(in crate::index) colorless: Points,
}

impl Points {
    /// Splits the rows into `parts`, keeping their order. `part_of` gives each row's part.
    pub(in crate::index) fn split(self, parts: usize, part_of: &[u32]) -> Vec<Self> {
        debug_assert_eq!(part_of.len(), self.len());
        let mut part_rows = vec![0; parts];
        for &part in part_of {
            part_rows[part as usize] += 1;
        }
        self.split_sized(&part_rows, part_of)
    }

    /// Splits the rows into a part for each range of colors. The ranges ascend and leave no gaps.
    pub(in crate::index) fn split_by_color(
        self,
        ranges: &[Range<usize>],
        frequencies: &[u32],
    ) -> Vec<Self> {
        if ranges.len() == 1 {
            return vec![self];
        }
        let part_of_color: Vec<u32> =
            (0..).zip(ranges).flat_map(|(part, colors)| repeat_n(part, colors.len())).collect();
        let rows_of = |colors: &Range<usize>| -> usize {
            frequencies[colors.clone()].iter().map(|&rows| rows as usize).sum()
        };
        let part_of = gather(&part_of_color, &self.colors);
        self.split_sized(&ranges.iter().map(rows_of).collect::<Vec<_>>(), &part_of)
    }

    /// As [`Self::split`], given the number of rows of each part.
    fn split_sized(self, part_rows: &[usize], part_of: &[u32]) -> Vec<Self> {
        let split_ranks = || -> Vec<_> {
            let columns = self.ranks.into_par_iter();
            columns.map(|ranks| split_column(ranks, part_of, part_rows).into_iter()).collect()
        };
        let split_colors_and_weights = || {
            let weights =
                self.weights.map(|weights| split_column(weights, part_of, part_rows).into_iter());
            (split_column(self.colors, part_of, part_rows), weights)
        };
        let (mut ranks, (colors, mut weights)) = rayon::join(split_ranks, split_colors_and_weights);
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
    pub(in crate::index) fn classify(self) -> RowClasses {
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
            self.split_sized(&[rows, 0, 0], &[])
        };
        let [weighted, weightless, colorless] =
            parts.try_into().expect("three parts were asked for");
        RowClasses { weighted, weightless, colorless }
    }
}

/// Splits one column's values into parts, given each row's part and each part's number of rows.
fn split_column<T: Copy>(column: Vec<T>, part_of: &[u32], part_rows: &[usize]) -> Vec<Vec<T>> {
    let mut parts: Vec<Vec<T>> = part_rows.iter().map(|_| Vec::new()).collect();
    // If one part has all the rows, it takes the column without a copy.
    if let Some(only) = part_rows.iter().position(|&rows| rows == column.len()) {
        parts[only] = column;
        return parts;
    }
    for (part, &rows) in parts.iter_mut().zip(part_rows) {
        part.reserve_exact(rows);
    }
    for (value, &part) in column.into_iter().zip(part_of) {
        parts[part as usize].push(value);
    }
    parts
}
