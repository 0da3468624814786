//! `method = 'blocks'`: exact answers in one coordinate (the paper's section 4.1).
//!
//! The rows are cut into blocks, and a [`PairTable`] stores the sum of terms between every two
//! boundaries. A lookup starts from the entry nearest to its span and corrects it row by row, so
//! its time does not grow with the number of colors. That is why `auto` uses it for rare colors.
//!
//! A row's *position* is its rank among the structure's own rows. Each color has a *list* of its
//! positions, and a place in those lists is a *slot*. The *fringe* is the rows between an end of a
//! span and the boundary that it was rounded to.
//!
//! [`lookup`] is the place to start. It searches the [`lists`] for the rows of a [`fringe`].
//! [`pair_table`] builds a table, and [`added_tables`] keeps those that are built later.

mod added_tables;
mod counted_steps;
mod fringe;
mod list_weights;
mod lists;
mod lookup;
mod pair_table;
mod positions;
mod steps;

use rayon::prelude::*;

use self::added_tables::AddedTables;
use self::list_weights::ListWeights;
pub(super) use self::lists::ColorLists;
use self::pair_table::PairTable;
use super::cuts::BlockCuts;
use super::points::WeightScale;
use super::rank_map::RankMap;
use super::sum_tree::SumTree;
use super::{BuildError, BuildSettings, Points, Region, Span, units};
use crate::measure::sum;
use crate::stored::stored;

/// Blocks shorter than this save less time than reading the table costs.
const MIN_BLOCK_ROWS: usize = 16;

/// Rounds a span to block boundaries, reads its sums from a table, and corrects them for each row
/// in the fringe from the list of that row's color.
///
/// With blocks of `n^t` rows, space is O(n^(2(1−t)) + n) per precomputed order, and a lookup takes
/// O(n^t log n). Any other order visits the span's rows or the colors, whichever is quicker, until
/// it is given a table.
#[derive(Debug)]
pub(super) struct Blocks {
    /// Turns ranks among all rows into *positions*, which are ranks among this structure's rows.
    map: RankMap,
    cuts: BlockCuts,
    lists: ColorLists,
    /// Weights and terms are stored for a unit of `2^scale`.
    scale: f64,
    /// The weight of each block.
    weights: SumTree,
    /// One table for each precomputed order.
    tables: Vec<PairTable>,
    /// The tables that were added later, for other orders.
    added: AddedTables,
}

stored! {
    Blocks {
        1 => map: RankMap,
        2 => cuts: BlockCuts,
        3 => lists: ColorLists,
        4 => scale: f64,
        5 => weights: SumTree,
        6 => tables: Vec<PairTable>,
    }
    unsaved { added }
}

/// The numbers from which the size of [`Blocks`] can be worked out before it is built.
#[derive(Clone, Copy, Debug)]
pub(super) struct BlocksDimensions {
    /// The number of rows that were ranked, of which `rows` are in the structure.
    pub(super) universe: usize,
    pub(super) rows: usize,
    pub(super) colors: usize,
    /// The most bytes that a color's total takes, if the rows have weights.
    pub(super) total_bytes: Option<u8>,
    /// The number of orders that get a table.
    pub(super) orders: usize,
}

impl BlocksDimensions {
    /// The dimensions of a structure over all of `points`.
    pub(super) fn of(points: &Points, frequencies: &[u32], orders: usize) -> Self {
        let widest = || units::total_bytes(points, frequencies).into_iter().max().unwrap_or(1);
        Self {
            universe: points.universe,
            rows: points.len(),
            colors: frequencies.len(),
            total_bytes: points.weights.is_some().then(widest),
            orders,
        }
    }

    /// A bound on the heap memory with this many blocks.
    pub(super) fn bytes(&self, blocks: usize) -> usize {
        let fixed = RankMap::bytes_for(self.rows, self.universe)
            + ColorLists::bytes_for(self.rows, self.colors)
            + self.total_bytes.map_or(0, |bytes| ListWeights::bytes_for(self.rows, bytes));
        PairTable::bytes_for(blocks)
            .saturating_mul(self.orders)
            .saturating_add(fixed + SumTree::bytes_for(blocks))
    }

    /// The most blocks that fit in `bytes`, or 1.
    fn blocks_within(&self, bytes: usize) -> usize {
        let room = bytes.saturating_sub(self.bytes(0)) / self.orders.max(1);
        (1..=(room / 4).isqrt()).rev().find(|&blocks| self.bytes(blocks) <= bytes).unwrap_or(1)
    }
}

impl Blocks {
    /// Builds the structure as a whole index, with the block size that `settings` ask for, or fails
    /// if that passes the limit.
    pub(super) fn build_alone(
        points: Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let rows = points.len();
        let dimensions = BlocksDimensions::of(&points, frequencies, settings.orders.len());
        let block_rows = match settings.t {
            Some(t) => (rows as f64).powf(t).round() as usize,
            None => {
                rows.div_ceil(dimensions.blocks_within(settings.target_bytes)).max(MIN_BLOCK_ROWS)
            }
        };
        let bytes = dimensions.bytes(BlockCuts::new(rows, block_rows).blocks());
        if bytes > settings.max_bytes {
            // Name the exponent of the shortest blocks that fit, rounded up to two decimals.
            let fitting_rows = rows.div_ceil(dimensions.blocks_within(settings.max_bytes));
            let fitting_t = (fitting_rows as f64).log(rows.max(2) as f64);
            let any_fits = dimensions.bytes(1) <= settings.max_bytes;
            let t = any_fits.then(|| (fitting_t * 100.0).ceil() / 100.0);
            return Err(BuildError::TooLarge { bytes, t });
        }
        Ok(Self::build(points, frequencies, block_rows, settings))
    }

    /// Builds the structure with blocks of `block_rows`, whatever size that takes.
    pub(super) fn build(
        mut points: Points,
        frequencies: &[u32],
        block_rows: usize,
        settings: &BuildSettings,
    ) -> Self {
        let WeightScale { scale, bits } = points.weight_scale(frequencies);
        let cuts = BlockCuts::new(points.len(), block_rows);
        // Each column is freed as soon as it can be, so that the next array can take its memory.
        let map = RankMap::new(&std::mem::take(&mut points.ranks)[0], points.universe);
        let lists = ColorLists::build(&points, frequencies, cuts.block_rows, scale);
        let unit = scale.exp2();
        let weights = (0..cuts.blocks()).into_par_iter().map(|block| {
            let rows = cuts.span(&(block..block + 1)).range();
            let Some(weights) = &points.weights else { return rows.len() as f64 };
            let held = weights[rows].iter().map(|weight| lists.weights.as_held(weight / unit));
            sum(&held.collect::<Vec<_>>())
        });
        let weights = SumTree::new(weights.collect());
        drop(points);

        // An order whose terms could overflow gets no table.
        let orders: Vec<_> =
            settings.orders.iter().filter(|order| order.fits_unscaled(bits)).collect();
        let progress = |rows: usize| (settings.progress)(rows / orders.len());
        let tables =
            orders.iter().map(|&&order| PairTable::build(&lists, cuts, order, &progress)).collect();
        Self { map, cuts, lists, scale, weights, tables, added: AddedTables::default() }
    }

    pub(super) fn lists(&self) -> &ColorLists {
        &self.lists
    }

    /// Returns a region's span in positions, and the weight of the blocks of full length that lie
    /// wholly in it, in units of `2^scale`. That is the weight of the span only if each block is
    /// one row, as it is in a staircase.
    pub(super) fn locate(&self, region: &Region) -> (Span, f64) {
        let span = self.map.map(region[0]);
        let blocks = self.cuts.inward(span);
        (span, if blocks.is_empty() { 0.0 } else { self.weights.sum(blocks) })
    }

    /// The weight that [`Blocks::locate`] gives, in the unit that the rows' weights were given in.
    pub(super) fn weight(&self, region: &Region) -> f64 {
        self.locate(region).1 * self.scale.exp2()
    }
}
