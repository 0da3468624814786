//! A table over pairs of block boundaries, for one coordinate (the paper's section 4.1).

mod lists;
mod pair_table;

use std::ops::Range;

use fearless_simd::dispatch;
use rayon::prelude::*;

pub(super) use self::lists::ColorLists;
use self::lists::Toward;
use self::pair_table::PairTable;
use super::rank_map::RankMap;
use super::region::Cuts;
use super::sum_tree::SumTree;
use super::{BuildError, BuildSettings, Change, Points, Region, Span, Structure};
use crate::measure::{Order, Sums, sum};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Weights are turned into terms this many at a time.
const BATCH: usize = 512;
/// A fringe is taken away only if it leaves at least this share of the sums. Else it could cancel
/// the digits that matter, and the span is rounded inward.
const LEAST_LEFT: f64 = 1.0 / 16.0;
/// Blocks shorter than this save less time than reading the table costs.
const MIN_BLOCK_ROWS: usize = 16;

/// Rounds a span to block boundaries, reads its sums from a table, and corrects them for each row
/// in the fringe from the list of that row's color.
///
/// With blocks of `n^t` rows, space is O(n^(2(1−t)) + n) per precomputed order, and a lookup takes
/// O(n^t log n). Any other order visits the span's rows or the colors, whichever is quicker.
#[derive(Debug)]
pub(super) struct Blocks {
    map: RankMap,
    cuts: Cuts,
    lists: ColorLists,
    /// Weights are in units of `2^scale`.
    scale: f64,
    /// The weight of each block.
    weights: SumTree,
    tables: Vec<PairTable>,
}

stored! {
    Blocks {
        1 => map: RankMap,
        2 => cuts: Cuts,
        3 => lists: ColorLists,
        4 => scale: f64,
        5 => weights: SumTree,
        6 => tables: Vec<PairTable>,
    }
}

/// The size of [`Blocks`] before it is built.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub(super) universe: usize,
    pub(super) rows: usize,
    pub(super) colors: usize,
    pub(super) weighted: bool,
    pub(super) orders: usize,
}

impl Shape {
    pub(super) fn bytes(&self, blocks: usize) -> usize {
        let fixed = RankMap::bytes_for(self.rows, self.universe)
            + ColorLists::bytes_for(self.rows, self.colors, self.weighted);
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

/// The weight and the terms of some rows.
#[derive(Clone, Copy, Default)]
struct Part {
    weight: f64,
    terms: f64,
}

struct Buffers {
    simd_level: SimdLevel,
    with: [f64; BATCH],
    without: [f64; BATCH],
}

impl Buffers {
    fn new(simd_level: SimdLevel) -> Self {
        Self { simd_level, with: [0.0; BATCH], without: [0.0; BATCH] }
    }
}

impl Part {
    /// What is left without `removed`, unless that is so little that its digits have cancelled.
    fn less(self, removed: Self, order: Order) -> Option<Self> {
        let left = Self { weight: self.weight - removed.weight, terms: self.terms - removed.terms };
        (left.weight >= LEAST_LEFT * self.weight
            && (!order.is_power() || left.terms >= LEAST_LEFT * self.terms))
            .then_some(left)
    }
}

impl Blocks {
    /// As a whole index, with the block size that `settings` ask for.
    pub(super) fn build_alone(
        points: &Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let rows = points.len();
        let shape = Shape {
            universe: points.universe,
            rows,
            colors: frequencies.len(),
            weighted: points.weights.is_some(),
            orders: settings.orders.len(),
        };
        let block_rows = match settings.t {
            Some(t) => (rows as f64).powf(t).round() as usize,
            None => rows.div_ceil(shape.blocks_within(settings.target_bytes)).max(MIN_BLOCK_ROWS),
        };
        let bytes = shape.bytes(Cuts::new(rows, block_rows).blocks());
        if bytes > settings.max_bytes {
            let fitting = (rows.div_ceil(shape.blocks_within(settings.max_bytes)) as f64)
                .log(rows.max(2) as f64);
            let t =
                (shape.bytes(1) <= settings.max_bytes).then(|| (fitting * 100.0).ceil() / 100.0);
            return Err(BuildError::TooLarge { bytes, t });
        }
        Ok(Self::build(points, frequencies, block_rows, settings))
    }

    pub(super) fn build(
        points: &Points,
        frequencies: &[u32],
        block_rows: usize,
        settings: &BuildSettings,
    ) -> Self {
        let (scale, bits) = points.scale(frequencies);
        let cuts = Cuts::new(points.len(), block_rows);
        let lists = ColorLists::build(points, frequencies, scale);
        let weights = (0..cuts.blocks()).into_par_iter().map(|block| {
            let rows = cuts.span(&(block..block + 1)).range();
            points
                .weights
                .as_ref()
                .map_or(rows.len() as f64, |weights| sum(&weights[rows]) / scale.exp2())
        });
        let weights = SumTree::new(weights.collect());

        let orders: Vec<_> =
            settings.orders.iter().filter(|order| order.fits_unscaled(bits)).collect();
        let progress = |rows: usize| (settings.progress)(rows / orders.len());
        let tables =
            orders.iter().map(|&&order| PairTable::build(&lists, cuts, order, &progress)).collect();
        Self {
            map: RankMap::new(&points.ranks[0], points.universe),
            cuts,
            lists,
            scale,
            weights,
            tables,
        }
    }

    pub(super) fn lists(&self) -> &ColorLists {
        &self.lists
    }

    /// A region's span among these rows, and the weight of the whole blocks in it.
    pub(super) fn locate(&self, region: &Region) -> (Span, f64) {
        let span = self.map.map(region[0]);
        let blocks = self.cuts.inward(span);
        (span, if blocks.is_empty() { 0.0 } else { self.weights.sum(blocks) })
    }

    /// The weight of the whole blocks in a region, in the unit that rows were given in.
    pub(super) fn weight(&self, region: &Region) -> f64 {
        self.locate(region).1 * self.scale.exp2()
    }

    /// The sums of `span`, starting from those between two boundaries. `None` if they cancel.
    fn stretch(
        &self,
        table: &PairTable,
        span: Span,
        boundaries: &Range<usize>,
        buffers: &mut Buffers,
    ) -> Option<Part> {
        let order = table.order;
        let rounded = self.cuts.span(boundaries);
        let mut kept =
            Part { weight: self.weights.sum(boundaries.clone()), terms: table.get(boundaries) };
        let mut removed = Part::default();
        // The start moves while the end is still rounded, and then the end moves.
        for (from, to, toward) in [
            (span.start, rounded.start, Toward::End(rounded.end)),
            (rounded.end, span.end, Toward::Start(span.start)),
        ] {
            let part = if from < to { &mut kept } else { &mut removed };
            self.add_fringe(order, Span::new(from.min(to), from.max(to)), toward, part, buffers);
        }
        kept.less(removed, order)
    }

    /// Adds to `part` what each of `rows` contributes beside the rows `toward` one side of it.
    fn add_fringe(
        &self,
        order: Order,
        rows: Span,
        toward: Toward,
        part: &mut Part,
        buffers: &mut Buffers,
    ) {
        let simd_level = buffers.simd_level;
        for start in rows.range().step_by(BATCH) {
            let len = BATCH.min(rows.end as usize - start);
            let (with, without) = (&mut buffers.with[..len], &mut buffers.without[..len]);
            let (mut at, mut weight) = (0, 0.0);
            dispatch!(simd_level.level_or_baseline(), simd => {
                self.lists.neighbors(simd, start..start + len, toward, |own, others| {
                    (with[at], without[at]) = (own + others, others);
                    weight += own;
                    at += 1;
                });
            });
            part.weight += weight;
            order.to_terms(simd_level, with);
            if order.is_infinite() {
                part.terms = with.iter().copied().fold(part.terms, f64::max);
            } else {
                order.to_terms(simd_level, without);
                with.iter_mut().zip(without).for_each(|(with, without)| *with -= *without);
                part.terms += sum(with);
            }
        }
    }

    /// The sums of `span` from a table, unless the span is too short to gain by it.
    fn look_up(&self, table: &PairTable, span: Span, buffers: &mut Buffers) -> Option<Part> {
        let (nearest, inward) = (self.cuts.nearest(span), self.cuts.inward(span));
        let roundings = [(!table.order.is_infinite()).then_some(nearest), Some(inward)];
        let mut usable =
            roundings.into_iter().flatten().filter(|boundaries| !boundaries.is_empty());
        usable.find_map(|boundaries| self.stretch(table, span, &boundaries, buffers))
    }

    /// Adds the colors of `span` to `sums` one by one, but those whose lists start at `skipped`.
    fn enumerate(&self, span: Span, skipped: &[usize], sums: &mut Sums, buffers: &mut Buffers) {
        let simd_level = buffers.simd_level;
        let mut flush = |weights: &mut [f64]| {
            if self.lists.is_weighted() {
                sums.add_weights(simd_level, weights, self.scale)
            } else {
                sums.add_whole(simd_level, weights, 0.0)
            }
        };
        let mut len = 0;
        let visit = |list: usize, weight: f64| {
            buffers.with[len] = weight;
            len += usize::from(weight > 0.0 && skipped.binary_search(&list).is_err());
            if len == BATCH {
                flush(&mut buffers.with);
                len = 0;
            }
        };
        // A row costs a cache miss, and a color does not.
        dispatch!(simd_level.level_or_baseline(), simd => if 2 * (span.len() as usize) < self.lists.colors() {
            self.lists.by_row(simd, span, visit);
        } else {
            self.lists.by_color(simd, span, visit);
        });
        flush(&mut buffers.with[..len]);
    }
}

impl Structure for Blocks {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let mut buffers = Buffers::new(simd_level);
        for (region, sums) in regions.iter().zip(sums) {
            let span = self.map.map(region[0]);
            let table = self.tables.iter().find(|table| table.order == sums.order());
            match table.and_then(|table| self.look_up(table, span, &mut buffers)) {
                Some(Part { weight, terms }) => sums.add_sums(self.scale, weight, terms),
                None if span.is_empty() => {}
                None => self.enumerate(span, &[], sums, &mut buffers),
            }
        }
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [Change],
        sums: &mut Sums,
    ) {
        let (span, unit, order) = (self.map.map(region[0]), self.scale.exp2(), sums.order());
        let mut buffers = Buffers::new(simd_level);
        let lists: Vec<_> =
            changes.iter().map(|change| self.lists.list(change.color as usize)).collect();
        let mut weights = Vec::with_capacity(lists.len());
        for (at, change) in changes.iter_mut().enumerate() {
            lists.get(at + 8).iter().for_each(|list| self.lists.prefetch_slot(list.start));
            let slots = self.lists.search(lists[at].clone(), span.start)
                ..self.lists.search(lists[at].clone(), span.end);
            weights.push(self.lists.weight(slots.clone()));
            change.settle(weights[at] * unit, || {
                slots.map(|slot| self.lists.weight(slot..slot + 1) * unit).collect()
            });
        }
        let table = self.tables.iter().find(|table| table.order == order && !order.is_infinite());
        let left =
            table.and_then(|table| self.look_up(table, span, &mut buffers)).and_then(|whole| {
                let weight = sum(&weights);
                order.to_terms(simd_level, &mut weights);
                whole.less(Part { weight, terms: sum(&weights) }, order)
            });
        match left {
            Some(Part { weight, terms }) => sums.add_sums(self.scale, weight, terms),
            None => self.enumerate(
                span,
                &lists.iter().map(|list| list.start).collect::<Vec<_>>(),
                sums,
                &mut buffers,
            ),
        }
    }

    fn count(&self, region: &Region) -> u32 {
        self.map.map(region[0]).len()
    }

    fn bytes(&self) -> usize {
        self.map.bytes()
            + self.lists.bytes()
            + self.weights.bytes()
            + self.tables.iter().map(PairTable::bytes).sum::<usize>()
    }
}
