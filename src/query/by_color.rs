//! Measuring each color of each group, for `GROUP BY color`.
//!
//! The first selection is that of the `WHERE`, so its totals decide which pairs of a group and a
//! color are rows of the answer. Any other selection has a `FILTER` too, and so may lack some of
//! those pairs. Its totals are lined up with the rows of the first.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array};
use datafusion::common::HashMap;

use super::colors::ColorFilter;
use super::index_query::Measure;
use super::measure::colorless_rows;
use crate::index::{BoxGroups, NO_COLOR, RankIndex};
use crate::simd::SimdLevel;

/// The colors that some groups have, as columns of equal length.
#[derive(Default)]
pub(super) struct ColorRows {
    pub(super) groups: Vec<u32>,
    /// The rows whose color is NULL have [`NO_COLOR`].
    pub(super) colors: Vec<u32>,
    /// The color's total weight. For [`NO_COLOR`] it is the number of rows.
    weights: Vec<f64>,
}

impl ColorRows {
    pub(super) fn new(ranks: &RankIndex, filter: &ColorFilter, groups: &BoxGroups) -> Self {
        let mut rows = Self::default();
        ranks.totals(SimdLevel::best(), groups, |totals| {
            let totals = filter.apply(totals);
            rows.push(totals.group, totals.colors, totals.weights);
        });
        for group in (0..groups.ends.len()).filter(|_| filter.keeps_null) {
            rows.push_colorless(group, colorless_rows(ranks, groups, group));
        }
        rows
    }

    /// Adds a row for each of some colors of a group.
    pub(super) fn push(&mut self, group: usize, colors: &[u32], weights: &[f64]) {
        self.groups.extend(std::iter::repeat_n(group as u32, colors.len()));
        self.colors.extend_from_slice(colors);
        self.weights.extend_from_slice(weights);
    }

    /// Adds a row for the NULL color to a group, unless the number of `rows` that have no color is
    /// 0.
    pub(super) fn push_colorless(&mut self, group: usize, rows: i64) {
        if rows > 0 {
            self.push(group, &[NO_COLOR], &[rows as f64]);
        }
    }

    /// Lines these weights up with the rows of `all`, which must include every row of `self`. A row
    /// that `self` lacks gets the weight 0.
    pub(super) fn spread_over(&self, all: &Self) -> Self {
        let own: HashMap<_, _> = self.groups.iter().zip(&self.colors).zip(&self.weights).collect();
        let rows = all.groups.iter().zip(&all.colors);
        let weights = rows.map(|row| own.get(&row).map_or(0.0, |&&weight| weight)).collect();
        Self { groups: all.groups.clone(), colors: all.colors.clone(), weights }
    }

    /// The value of a count or a sum for each row. A sum is given as floats, whatever its own type.
    pub(super) fn measure(&self, measure: Measure) -> ArrayRef {
        let rows = self.colors.iter().zip(&self.weights);
        match measure {
            Measure::Weight => Arc::new(
                rows.map(|(_, &weight)| (weight > 0.0).then_some(weight)).collect::<Float64Array>(),
            ),
            Measure::ColoredRows => {
                let count =
                    |(&color, &rows): (&u32, &f64)| if color == NO_COLOR { 0 } else { rows as i64 };
                Arc::new(Int64Array::from_iter_values(rows.map(count)))
            }
            _ => Arc::new(Int64Array::from_iter_values(rows.map(|(_, &rows)| rows as i64))),
        }
    }
}
