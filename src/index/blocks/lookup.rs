//! Lookups.

use std::ops::Range;

use fearless_simd::dispatch;

use super::Blocks;
use super::lists::Toward;
use super::pair_table::PairTable;
use crate::index::{Change, Region, Span, Structure};
use crate::measure::{Order, Sums, sum};
use crate::simd::SimdLevel;

/// Weights are turned into terms this many at a time.
const BATCH: usize = 512;
/// A fringe is taken away only if it leaves at least this share of the sums. Else it could cancel
/// the digits that matter, and the span is rounded inward.
const LEAST_LEFT: f64 = 1.0 / 16.0;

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
