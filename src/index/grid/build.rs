//! Building a grid.
//!
//! The rows are ranked among themselves, and copied once for each coordinate in its order. The
//! prefix sums are then added up from the copy of the first coordinate.

use rayon::prelude::*;

use super::axis::{Axis, rerank};
use super::prefix::{Cell, PrefixSums};
use super::select::SplitRanks;
use super::{Grid, Prefixes};
use crate::index::cuts::BlockCuts;
use crate::index::{Points, gather, map_rows};

/// A copy of a column, with the rows in `order` if there is one.
fn in_order<T: Copy + Send + Sync>(column: &[T], order: Option<&[u32]>) -> Vec<T> {
    order.map_or_else(|| column.to_vec(), |order| gather(column, order))
}

impl<C: Cell> Grid<C> {
    /// Builds a grid over `points`, which have the colors `0..colors`. Their weights are ignored:
    /// each row adds its entry of `amounts` to its color, or 1 if there are none.
    pub(super) fn build(
        points: Points,
        amounts: Option<Vec<C>>,
        colors: usize,
        block_rows: usize,
    ) -> Self {
        debug_assert!(colors <= 1 << 16, "colors are stored in 16 bits");
        let Points { mut ranks, colors: wide_colors, universe, .. } = points;
        let row_colors = map_rows(&wide_colors, |&color| color as u16);
        drop(wide_colors);
        let (maps, orders): (Vec<_>, Vec<_>) =
            ranks.par_iter_mut().map(|ranks| rerank(ranks, universe)).unzip();

        let axes = maps.into_iter().zip(orders).enumerate().map(|(axis, (map, order))| {
            let order = order.as_deref();
            let others = (0..ranks.len()).filter(|&other| other != axis);
            Axis {
                map,
                others: others
                    .map(|other| (other, SplitRanks::new(&ranks[other], order)))
                    .collect(),
                colors: in_order(&row_colors, order),
                amounts: amounts.as_deref().map(|amounts| in_order(amounts, order)),
            }
        });
        let axes: Vec<_> = axes.collect();
        let cuts = BlockCuts::new(row_colors.len(), block_rows);
        drop((ranks, row_colors, amounts));

        let prefixes = (cuts.blocks() > 1).then(|| Prefixes::build(&axes, cuts, colors));
        Self { cuts, colors, axes, prefixes }
    }
}

impl<C: Cell> Prefixes<C> {
    fn build(axes: &[Axis<C>], cuts: BlockCuts, colors: usize) -> Self {
        let blocks = cuts.blocks();
        let Axis { others, colors: row_colors, amounts, .. } = &axes[0];
        // A row's node, among those of its block of the first coordinate.
        let node = |row: usize| {
            let own_blocks = others.iter().map(|(_, ranks)| cuts.block_of(ranks.get(row)));
            own_blocks.fold(0, |node, block| node * blocks + block)
        };
        let amount = |row: usize| amounts.as_ref().map_or(C::ONE, |amounts| amounts[row]);
        let cell = |row| (node(row) * colors + usize::from(row_colors[row]), amount(row));
        Self {
            totals: PrefixSums::build(cuts, axes.len(), colors, cell),
            rows: PrefixSums::build(cuts, axes.len(), 1, |row| (node(row), 1)),
        }
    }
}
