//! Gives the partitioning algorithms the cost of a box as the entropy of several columns.
//!
//! An index answers for one color column, but a row group's size depends on all its columns. So each
//! color gets an index of its own over the same coordinates, and their bits are added.

use std::cmp::Ordering;

use datafusion::common::{Result, internal_datafusion_err};
use rayon::prelude::*;

use super::ranks::DenseRanks;
use crate::index::{
    BuildSettings, Method, Points, RankIndex, Region, Span, TARGET_BYTES_PER_ROW, gather, invert,
};
use crate::measure::Order;
use crate::partition::{self, BoxCosts};
use crate::runtime::CancelToken;

/// With fewer rows than this per value, a column's entropy in a box says only how large the box is.
const MIN_ROWS_PER_VALUE: usize = 6;
/// Such a column's values are put in this many bins, each with an equal share of the values.
const BINS: usize = 16;

/// Returns the color of each row by one column. It is `None` for a column that tells nothing: a
/// constant, or one of many values that nearly always rises or falls, as a row number or a clock does.
pub(super) fn as_color(ranks: &DenseRanks) -> Option<Vec<u32>> {
    let DenseRanks { of_row, distinct } = ranks;
    if *distinct <= 1 {
        return None;
    }
    if *distinct <= (of_row.len() / MIN_ROWS_PER_VALUE).max(BINS) {
        return Some(of_row.clone());
    }
    let steps = |order| of_row.windows(2).filter(|pair| pair[0].cmp(&pair[1]) == order).count();
    let rises = steps(Ordering::Less);
    let falls = steps(Ordering::Greater);
    if rises.min(falls) <= rises.max(falls) / 10 {
        return None;
    }
    Some(of_row.iter().map(|&rank| (rank as usize * BINS / distinct) as u32).collect())
}

/// An index of each color column over the same rows and coordinates. A box costs its rows times its
/// Shannon entropy, added up over the colors, which takes one lookup in each index.
///
/// Each index aims at the space that [`TARGET_BYTES_PER_ROW`] gives it. Unlike [`DenseRanks`], an
/// index's ranks are distinct: rows that tie in a coordinate have consecutive ones.
pub(super) struct EntropyCosts<'a> {
    /// There is at least one.
    indexes: Vec<RankIndex>,
    /// For each coordinate, all its ranks.
    spans: Vec<Span>,
    /// For each coordinate, the value at each rank.
    sorted_values: Vec<Vec<u32>>,
    cancel: &'a CancelToken,
}

impl<'a> EntropyCosts<'a> {
    /// Indexes one or more colors over one to four coordinates. Each has a value for every row.
    pub(super) fn new(
        coordinates: &[&[u32]],
        colors: &[Vec<u32>],
        cancel: &'a CancelToken,
    ) -> Result<Self> {
        let rows = coordinates[0].len();
        debug_assert!(!colors.is_empty() && colors.iter().all(|colors| colors.len() == rows));
        let sort_rows = |values: &&[u32]| {
            let mut order: Vec<u32> = (0..rows as u32).collect();
            order.par_sort_by_key(|&row| values[row as usize]);
            order
        };
        let orders: Vec<_> = coordinates.iter().map(sort_rows).collect();
        // An index takes its points in the order of the first coordinate.
        let ranks: Vec<_> = orders.iter().map(|order| gather(&invert(order), &orders[0])).collect();
        let indexes = colors.par_iter().map(|colors| {
            build_index(Points {
                ranks: ranks.clone(),
                colors: gather(colors, &orders[0]),
                weights: None,
                universe: rows,
            })
        });
        let sorted_values =
            coordinates.iter().zip(&orders).map(|(values, order)| gather(values, order));
        Ok(Self {
            indexes: indexes.collect::<Result<_>>()?,
            spans: vec![Span::new(0, rows as u32); coordinates.len()],
            sorted_values: sorted_values.collect(),
            cancel,
        })
    }

    /// Indexes colors with a row's position as the one coordinate.
    pub(super) fn by_position(colors: &[Vec<u32>], cancel: &'a CancelToken) -> Result<Self> {
        let positions: Vec<u32> = (0..colors[0].len() as u32).collect();
        Self::new(&[&positions], colors, cancel)
    }

    /// A coordinate's value at a rank. Past the last rank it is above all values.
    pub(super) fn value_at(&self, axis: usize, rank: u32) -> u32 {
        self.sorted_values[axis].get(rank as usize).copied().unwrap_or(u32::MAX)
    }
}

/// Builds an index for Shannon entropy. It has no limit on its size, so the build cannot be refused.
fn build_index(points: Points) -> Result<RankIndex> {
    let target_bytes = points.universe * TARGET_BYTES_PER_ROW[points.ranks.len() - 1];
    let settings =
        BuildSettings { target_bytes, ..BuildSettings::new(Method::Auto, &[Order::SHANNON]) };
    let (index, _) = RankIndex::build(points, &settings)
        .map_err(|error| internal_datafusion_err!("{error:?} with no limit"))?;
    Ok(index)
}

impl BoxCosts for EntropyCosts<'_> {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        let value = self.value_at(axis, rank);
        let ranks = Span::new(value, value + 1).within(&self.sorted_values[axis]);
        Span::new(ranks.start as u32, ranks.end as u32)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.indexes[0].rows(region)
    }

    /// The costs are in bits.
    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        let mut costs = vec![0.0; regions.len()];
        for index in &self.indexes {
            let answers = partition::answers(index, None, regions, &|| self.cancel.check());
            for (cost, answer) in costs.iter_mut().zip(answers) {
                *cost += answer.weight * answer.bits.unwrap_or(0.0);
            }
        }
        costs
    }
}
