//! Several columns as colors, whose costs add.

use datafusion::common::{Result, internal_datafusion_err};
use rayon::prelude::*;

use super::ranks::Ranks;
use crate::index::{
    BuildSettings, Method, Points, RankIndex, Region, Span, TARGET_BYTES_PER_ROW, gather, invert,
};
use crate::measure::Order;
use crate::partition::{self, BoxCosts};
use crate::runtime::CancelToken;

/// With fewer rows than this per value, a column's entropy in a box says only how large the box is.
const ROWS_PER_COLOR: usize = 6;
/// Such a column's values are put in this many bins of equal rows.
const BINS: usize = 16;

/// An index of each color over the same coordinates.
pub(super) struct Colors<'a> {
    indexes: Vec<RankIndex>,
    spans: Vec<Span>,
    /// For each coordinate, the value at each rank.
    values: Vec<Vec<u32>>,
    cancel: &'a CancelToken,
}

/// A column as a color. `None` for one that tells nothing, as a row number or a clock does not.
pub(super) fn color(ranks: &Ranks) -> Option<Vec<u32>> {
    let Ranks { of_row, distinct } = ranks;
    if *distinct <= (of_row.len() / ROWS_PER_COLOR).max(BINS) {
        return Some(of_row.clone()).filter(|_| *distinct > 1);
    }
    let steps = |order| of_row.windows(2).filter(|pair| pair[0].cmp(&pair[1]) == order).count();
    let [up, down] = [std::cmp::Ordering::Less, std::cmp::Ordering::Greater].map(steps);
    let bin = |&rank: &u32| (rank as usize * BINS / distinct) as u32;
    (up.min(down) > up.max(down) / 10).then(|| of_row.iter().map(bin).collect())
}

impl<'a> Colors<'a> {
    /// There is at least one color, and one to four coordinates.
    pub(crate) fn new(
        coordinates: &[&[u32]],
        colors: &[Vec<u32>],
        cancel: &'a CancelToken,
    ) -> Result<Self> {
        let rows = coordinates[0].len();
        let orders = coordinates.iter().map(|values| {
            let mut order: Vec<u32> = (0..rows as u32).collect();
            order.par_sort_by_key(|&row| values[row as usize]);
            order
        });
        let orders: Vec<_> = orders.collect();
        let ranks: Vec<_> = orders.iter().map(|order| gather(&invert(order), &orders[0])).collect();
        let index = |colors: &Vec<u32>| {
            let points = Points {
                ranks: ranks.clone(),
                colors: gather(colors, &orders[0]),
                weights: None,
                universe: rows,
            };
            let target_bytes = rows * TARGET_BYTES_PER_ROW[coordinates.len() - 1];
            let settings = BuildSettings {
                target_bytes,
                ..BuildSettings::new(Method::Auto, &[Order::SHANNON])
            };
            let built = RankIndex::build(points, &settings);
            built
                .map(|(index, _)| index)
                .map_err(|refusal| internal_datafusion_err!("{refusal:?} with no limit"))
        };
        Ok(Self {
            indexes: colors.par_iter().map(index).collect::<Result<_>>()?,
            spans: vec![Span::new(0, rows as u32); coordinates.len()],
            values: coordinates
                .iter()
                .zip(&orders)
                .map(|(values, order)| gather(values, order))
                .collect(),
            cancel,
        })
    }

    /// With a row's position as its one coordinate.
    pub(crate) fn in_order(colors: &[Vec<u32>], cancel: &'a CancelToken) -> Result<Self> {
        Self::new(&[&(0..colors[0].len() as u32).collect::<Vec<_>>()], colors, cancel)
    }

    /// The value at a rank, or one above all values.
    pub(crate) fn value(&self, axis: usize, rank: u32) -> u32 {
        self.values[axis].get(rank as usize).copied().unwrap_or(u32::MAX)
    }
}

impl BoxCosts for Colors<'_> {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        let value = self.value(axis, rank);
        let ranks = Span::new(value, value + 1).within(&self.values[axis]);
        Span::new(ranks.start as u32, ranks.end as u32)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.indexes[0].rows(region)
    }

    /// In bits.
    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        let mut costs = vec![0.0; regions.len()];
        for index in &self.indexes {
            for (cost, answer) in
                costs
                    .iter_mut()
                    .zip(partition::answers(index, None, regions, &|| self.cancel.check()))
            {
                *cost += answer.weight * answer.bits.unwrap_or(0.0);
            }
        }
        costs
    }
}
