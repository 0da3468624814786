//! Answering a span from a pair table, or without one.
//!
//! A row of weight `own`, whose color has `w` in the rest of a span, adds `f(w + own) − f(w)` to
//! the span's terms. So a table's entry is brought to the span that was asked for one row at a
//! time, with `w` from the list of that row's color. Where no table serves, the span's colors are
//! weighed one by one.

use std::ops::Range;

use fearless_simd::dispatch;

use super::Blocks;
use super::fringe::{BATCH, Neighbors, Toward};
use super::pair_table::PairTable;
use crate::index::{ColorChange, Region, Span, Structure, Totals};
use crate::measure::{CountTerms, Order, Sums, sum};
use crate::simd::{SimdLevel, prefetch_all};

/// Where a span is rounded outward, the extra rows have to be subtracted from the table's entry.
/// That is done only if it leaves at least this share of the sums. Else it could cancel the digits
/// that matter, and the span is rounded inward.
const MIN_REMAINING_SHARE: f64 = 1.0 / 16.0;

/// The weight of some rows and the sum of their terms, in the unit of the structure.
#[derive(Clone, Copy, Default)]
struct PartialSums {
    weight: f64,
    terms: f64,
}

/// Scratch space in which a batch of weights is turned into terms.
struct TermBuffers {
    simd_level: SimdLevel,
    neighbors: Neighbors,
    /// The weight of each fringe row's color, with that row.
    with: [f64; BATCH],
    /// The same weights without the row.
    without: [f64; BATCH],
    /// What one more row adds to the term of each count, if all weights are counts below 256.
    increments: Option<[f64; 256]>,
}

impl PartialSums {
    /// Subtracts `removed`, or returns `None` if so little would be left that its digits have
    /// cancelled.
    fn without(self, removed: Self, order: Order) -> Option<Self> {
        let left = Self { weight: self.weight - removed.weight, terms: self.terms - removed.terms };
        let keeps_weight = left.weight >= MIN_REMAINING_SHARE * self.weight;
        let keeps_terms = !order.is_power() || left.terms >= MIN_REMAINING_SHARE * self.terms;
        (keeps_weight && keeps_terms).then_some(left)
    }
}

impl Blocks {
    /// About how many nanoseconds a region takes with a table that has this `stride`.
    pub(in crate::index) fn cost_with_table(&self, region: &Region, stride: usize) -> f64 {
        let rows = self.map.map(region[0]).len().min(self.coarser_cuts(stride).block_rows);
        60.0 + f64::from(rows) * if self.lists.is_weighted() { 12.0 } else { 6.0 }
    }

    fn buffers(&self, simd_level: SimdLevel, order: Order) -> TermBuffers {
        let has_small_counts = !self.lists.is_weighted() && self.lists.are_short();
        let terms = has_small_counts.then(|| CountTerms::new(simd_level, order)).flatten();
        let increments = terms.map(|terms| terms.increments());
        TermBuffers {
            simd_level,
            neighbors: Neighbors::new(),
            with: [0.0; BATCH],
            without: [0.0; BATCH],
            increments,
        }
    }

    /// The sums of `span`: the table's entry between two boundaries, corrected for both fringes.
    /// `None` if taking a fringe away would cancel their digits.
    fn correct_entry(
        &self,
        table: &PairTable,
        span: Span,
        boundaries: &Range<usize>,
        buffers: &mut TermBuffers,
    ) -> Option<PartialSums> {
        let order = table.order;
        let rounded = self.coarser_cuts(table.stride).span(boundaries);
        let own_blocks = boundaries.start * table.stride
            ..(boundaries.end * table.stride).min(self.cuts.blocks());
        let mut kept =
            PartialSums { weight: self.weights.sum(own_blocks), terms: table.get(boundaries) };
        let mut removed = PartialSums::default();
        // The start moves while the end is still rounded, and then the end moves.
        for (from, to, toward) in [
            (span.start, rounded.start, Toward::End(rounded.end)),
            (rounded.end, span.end, Toward::Start(span.start)),
        ] {
            let part = if from < to { &mut kept } else { &mut removed };
            self.add_fringe(order, Span::new(from.min(to), from.max(to)), toward, part, buffers);
        }
        kept.without(removed, order)
    }

    /// Adds to `part` what each of `rows` adds to a span: its weight, and the growth of its color's
    /// term. The rest of the color's weight is that of its rows `toward` one side.
    fn add_fringe(
        &self,
        order: Order,
        rows: Span,
        toward: Toward,
        part: &mut PartialSums,
        buffers: &mut TermBuffers,
    ) {
        let simd_level = buffers.simd_level;
        let TermBuffers { neighbors, increments, with, without, .. } = buffers;
        for start in rows.range().step_by(BATCH) {
            let len = BATCH.min(rows.end as usize - start);
            dispatch!(simd_level.level_or_baseline(), simd => {
                neighbors.find(simd, &self.lists, start..start + len, toward);
            });
            let runs = [&neighbors.starts[..len], &neighbors.ends[..len]];
            let with = &mut with[..len];
            if let Some(increments) = increments {
                for ((added, start), end) in with.iter_mut().zip(runs[0]).zip(runs[1]) {
                    *added = increments[usize::from((end - start) as u8)];
                }
                part.weight += len as f64;
                part.terms += simd_level.run(
                    #[inline(always)]
                    || sum(with),
                );
                continue;
            }
            let without = &mut without[..len];
            let slots = &self.lists.slots[start..start + len];
            simd_level.run(
                #[inline(always)]
                || {
                    self.lists.weights.weigh_all(slots, runs, with, without);
                    part.weight += sum(with);
                    with.iter_mut().zip(&*without).for_each(|(own, others)| *own += others);
                },
            );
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

    /// Returns the sums of `span` from a table. It rounds the span to the nearest boundaries, or
    /// inward if those do not serve. Returns `None` if it has to round inward and the span holds no
    /// whole block.
    fn look_up(
        &self,
        table: &PairTable,
        span: Span,
        buffers: &mut TermBuffers,
    ) -> Option<PartialSums> {
        // The nearest boundaries may lie outside the span, and the extra rows are then subtracted.
        // The infinite order cannot do that, since it keeps only the largest term.
        let cuts = self.coarser_cuts(table.stride);
        let nearest = cuts.nearest(span);
        if !table.order.is_infinite()
            && !nearest.is_empty()
            && let Some(part) = self.correct_entry(table, span, &nearest, buffers)
        {
            return Some(part);
        }
        let inward = cuts.inward(span);
        if inward.is_empty() { None } else { self.correct_entry(table, span, &inward, buffers) }
    }

    /// Starts loading a span's entry in a table, and the heads of its fringes.
    fn prefetch(&self, table: &PairTable, span: Span) {
        const HEAD_ROWS: usize = 128;
        let cuts = self.coarser_cuts(table.stride);
        let nearest = cuts.nearest(span);
        if nearest.is_empty() {
            return;
        }
        table.prefetch(&nearest);
        let rounded = cuts.span(&nearest);
        for (a, b) in [(span.start, rounded.start), (span.end, rounded.end)] {
            let first = a.min(b) as usize;
            let head = first..(a.max(b) as usize).min(first + HEAD_ROWS);
            prefetch_all(&self.lists.slots[head.clone()]);
            prefetch_all(&self.lists.rows_around[head]);
        }
    }

    /// Adds the colors of `span` to `sums` one by one, except those whose lists start at the slots
    /// `skipped`, which ascend.
    fn add_each_color(
        &self,
        span: Span,
        skipped: &[usize],
        sums: &mut Sums,
        buffers: &mut TermBuffers,
    ) {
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
            // A weight that is not wanted is written too, and overwritten by the next.
            buffers.with[len] = weight;
            len += usize::from(weight > 0.0 && skipped.binary_search(&list).is_err());
            if len == BATCH {
                flush(&mut buffers.with);
                len = 0;
            }
        };
        // Going by row costs a cache miss for each row, while going by color reads the lists in
        // order. So going by row is quicker only for far fewer rows than colors.
        let has_few_rows = 2 * (span.len() as usize) < self.lists.colors();
        dispatch!(simd_level.level_or_baseline(), simd => if has_few_rows {
            self.lists.weigh_by_row(simd, span, visit);
        } else {
            self.lists.weigh_by_color(simd, span, visit);
        });
        flush(&mut buffers.with[..len]);
    }
}

impl Structure for Blocks {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        let Some(order) = sums.first().map(Sums::order) else { return };
        let mut buffers = self.buffers(simd_level, order);
        let table = self.table(order);
        let mut spans: Vec<_> = regions.iter().map(|region| [region[0]]).collect();
        self.map.map_all(&mut spans, 0);
        for (at, (&[span], sums)) in spans.iter().zip(sums).enumerate() {
            if let (Some(table), Some(&[upcoming])) = (&table, spans.get(at + 1)) {
                self.prefetch(table, upcoming);
            }
            match table.as_ref().and_then(|table| self.look_up(table, span, &mut buffers)) {
                Some(PartialSums { weight, terms }) => sums.add_sums(self.scale, weight, terms),
                None if span.is_empty() => {}
                None => self.add_each_color(span, &[], sums, &mut buffers),
            }
        }
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let span = self.map.map(region[0]);
        let order = sums.order();
        let mut buffers = self.buffers(simd_level, order);
        let lists: Vec<_> =
            changes.iter().map(|change| self.lists.list(change.color as usize)).collect();
        // The weight that each changed color has in the span, before its changes.
        let mut weights = Vec::with_capacity(lists.len());
        for (at, change) in changes.iter_mut().enumerate() {
            if let Some(upcoming) = lists.get(at + 8) {
                self.lists.prefetch_slot(upcoming.start);
            }
            let slots = self.lists.search(lists[at].clone(), span.start)
                ..self.lists.search(lists[at].clone(), span.end);
            weights.push(self.lists.weight(slots.clone()));
            self.lists.weights.set_remaining(slots, self.scale, change);
        }

        // Take the changed colors out of the table's answer, unless that would cancel its digits.
        if !order.is_infinite()
            && let Some(table) = self.table(order)
            && let Some(whole) = self.look_up(&table, span, &mut buffers)
        {
            let weight = sum(&weights);
            order.to_terms(simd_level, &mut weights);
            if let Some(left) = whole.without(PartialSums { weight, terms: sum(&weights) }, order) {
                return sums.add_sums(self.scale, left.weight, left.terms);
            }
        }
        let skipped: Vec<_> = lists.iter().map(|list| list.start).collect();
        self.add_each_color(span, &skipped, sums, &mut buffers);
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        let unit = self.scale.exp2();
        let mut weights = Vec::new();
        for region in regions {
            let span = self.map.map(region[0]);
            // Going by row here also costs a search for each color's number, so it takes still
            // fewer rows to pay.
            let has_few_rows = 8 * (span.len() as usize) < self.lists.colors();
            dispatch!(simd_level.level_or_baseline(), simd => if has_few_rows {
                self.lists.weigh_by_row(simd, span, |list, weight| {
                    totals.add(self.lists.color_of(list), weight * unit);
                });
            } else {
                weights.clear();
                self.lists.weigh_by_color(simd, span, |_, weight| weights.push(weight * unit));
                totals.add_to_each(weights.iter().copied());
            });
            end_box(totals);
        }
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        if let Some(table) = order.and_then(|order| self.table(order)) {
            return self.cost_with_table(region, table.stride);
        }
        let rows = f64::from(self.map.map(region[0]).len());
        let by_color = 8.0 * self.lists.colors() as f64;
        60.0 + by_color.min(rows * if order.is_some() { 15.0 } else { 60.0 })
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
