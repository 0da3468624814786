//! The fringe kernel: it compares a run of rows with a box, and packs the values of those inside.
//!
//! Every row that a grid scans passes through here, unless there is no side to compare it with. So
//! the kernel compares a vector of 16-bit values at a time, and does not branch on single rows. A
//! row that those bits cannot decide is looked at again, with its whole rank.

use std::ops::Range;

use fearless_simd::{dispatch, mask16x32, prelude::*, u16x32};
use rayon::prelude::*;

use super::pack::{LANES, pack};
use crate::index::{MIN_TASK_ROWS, Span, gather, heap_bytes};
use crate::simd::{SimdLevel, prefetch, prefetch_all};
use crate::stored::stored;

/// The kernel may write this many values past those that it selects.
pub(super) const SLACK: usize = LANES;
/// How many rows ahead to start loading. A run usually ends before the processor's own prefetcher
/// would catch on to it.
pub(super) const PREFETCH_ROWS: usize = 512;

/// Ranks cut into their 16 high bits and the rest. The high bits decide nearly every comparison,
/// so a scan reads half the bytes and fits twice the rows in a vector.
#[derive(Debug)]
pub(super) struct SplitRanks {
    /// How many of the bits are in `low`.
    shift: u32,
    high: Vec<u16>,
    low: Vec<u16>,
}

stored! {
    SplitRanks {
        1 => shift: u32,
        2 => high: Vec<u16>,
        3 => low: Vec<u16>,
    }
}

impl SplitRanks {
    /// Splits `ranks`, each of which is below `ranks.len()`, with the rows in `order` if there is
    /// one.
    pub(super) fn new(ranks: &[u32], order: Option<&[u32]>) -> Self {
        let bits = ranks.len().next_power_of_two().ilog2();
        // The shift is at least 2, so that small tables and their tests take the same paths as
        // large ones.
        let shift = bits.saturating_sub(16).max(2);
        let mut high = vec![0; ranks.len()];
        let mut low = vec![0; ranks.len()];
        let chunks = high.par_chunks_mut(MIN_TASK_ROWS).zip(low.par_chunks_mut(MIN_TASK_ROWS));
        chunks.enumerate().for_each(|(chunk, (high, low))| {
            let rows = chunk * MIN_TASK_ROWS..chunk * MIN_TASK_ROWS + high.len();
            let gathered = order.map(|order| gather(ranks, &order[rows.clone()]));
            let ranks = gathered.as_deref().unwrap_or(&ranks[rows]);
            for ((high, low), rank) in high.iter_mut().zip(low).zip(ranks) {
                *high = (rank >> shift) as u16;
                *low = (rank & ((1 << shift) - 1)) as u16;
            }
        });
        Self { shift, high, low }
    }

    /// The whole rank of a row.
    pub(super) fn get(&self, row: usize) -> u32 {
        u32::from(self.high[row]) << self.shift | u32::from(self.low[row])
    }

    pub(super) fn prefetch(&self, rows: Range<usize>) {
        prefetch_all(&self.high[rows]);
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.high) + heap_bytes(&self.low)
    }
}

/// The condition that a row's rank in a column is within a span, which is not empty.
pub(super) type RankFilter<'a> = (&'a SplitRanks, Span);

/// Copies `values[i]` to `out` for each row `rows.start + i` that passes all of one to three
/// `filters`, and returns how many did. `out` needs room for all the rows and [`SLACK`] more.
pub(super) fn select(
    simd_level: SimdLevel,
    filters: &[RankFilter],
    rows: Range<usize>,
    values: &[u16],
    out: &mut [u16],
) -> usize {
    debug_assert!(filters.iter().all(|(_, span)| !span.is_empty()));
    match (simd_level.level(), filters) {
        (Some(level), &[a]) => {
            dispatch!(level, simd => select_vector(simd, [a], rows, values, out))
        }
        (Some(level), &[a, b]) => {
            dispatch!(level, simd => select_vector(simd, [a, b], rows, values, out))
        }
        (Some(level), &[a, b, c]) => {
            dispatch!(level, simd => select_vector(simd, [a, b, c], rows, values, out))
        }
        _ => select_scalar(filters, rows, values, out),
    }
}

/// Does [`select`] row by row. Every value is written, and one that fails is overwritten by the
/// next.
#[inline(never)]
fn select_scalar(
    filters: &[RankFilter],
    rows: Range<usize>,
    values: &[u16],
    out: &mut [u16],
) -> usize {
    let mut selected = 0;
    for (row, &value) in rows.zip(values) {
        out[selected] = value;
        selected += usize::from(passes(filters, row));
    }
    selected
}

#[inline(always)]
fn passes(filters: &[RankFilter], row: usize) -> bool {
    filters.iter().fold(true, |inside, (ranks, span)| inside & span.contains(ranks.get(row)))
}

/// Of the rows from `first` on whose bits are set in `lanes`, returns the bits of those that pass.
#[cold]
#[inline(never)]
fn passing_lanes(filters: &[RankFilter], first: usize, mut lanes: u32) -> u32 {
    let mut passing = 0;
    while lanes != 0 {
        let lane = lanes.trailing_zeros();
        passing |= u32::from(passes(filters, first + lane as usize)) << lane;
        lanes &= lanes - 1;
    }
    passing
}

/// Does [`select`] a vector at a time.
#[inline(always)]
fn select_vector<S: Simd, const N: usize>(
    simd: S,
    filters: [RankFilter; N],
    rows: Range<usize>,
    values: &[u16],
    out: &mut [u16],
) -> usize {
    let len = rows.len();
    if len < LANES {
        return select_scalar(&filters, rows, values, out);
    }
    let all_values = values;
    let (values, _) = values[..len].as_chunks::<LANES>();
    let columns = filters.map(|(ranks, _)| &ranks.high[rows.start..][..len]);
    let vectors = columns.map(|column| &column.as_chunks::<LANES>().0[..values.len()]);
    let spans = filters.map(|(ranks, span)| HighSpan::new(simd, span, ranks.shift));

    let mut selected = 0;
    let mut done = 0;
    // The inner loop calls nothing, so that all of its state can stay in registers.
    while done < values.len() {
        let mut unsure = None;
        let left = done..values.len();
        for at in left {
            for vectors in vectors {
                prefetch(vectors, at + PREFETCH_ROWS / LANES);
            }
            prefetch(values, at + PREFETCH_ROWS / LANES);
            done = at + 1;
            let (perhaps, surely) =
                compare(simd, &spans, std::array::from_fn(|k| &vectors[k][at][..]));
            if (perhaps ^ surely).any_true() {
                unsure = Some(perhaps.to_bitmask() as u32);
                break;
            }
            let inside = surely.to_bitmask() as u32;
            pack(simd, &values[at], inside, &mut out[selected..][..LANES]);
            selected += inside.count_ones() as usize;
        }
        if let Some(perhaps) = unsure {
            let inside = passing_lanes(&filters, rows.start + (done - 1) * LANES, perhaps);
            pack(simd, &values[done - 1], inside, &mut out[selected..][..LANES]);
            selected += inside.count_ones() as usize;
        }
    }
    if !len.is_multiple_of(LANES) {
        // The last vector steps back over rows that are done, and masks them out.
        let at = len - LANES;
        let (perhaps, surely) = compare(simd, &spans, columns.map(|column| &column[at..]));
        let mut inside = perhaps.to_bitmask() as u32 & (u32::MAX << (LANES - len % LANES));
        if (perhaps ^ surely).any_true() {
            inside = passing_lanes(&filters, rows.start + at, inside);
        }
        pack(simd, &all_values[at..len], inside, &mut out[selected..][..LANES]);
        selected += inside.count_ones() as usize;
    }
    selected
}

/// A span of ranks, by their high bits.
#[derive(Clone, Copy)]
struct HighSpan<S: Simd> {
    /// The high bits of its first rank.
    first: u16x32<S>,
    /// How far beyond those the high bits of its last rank are.
    width: u16x32<S>,
    /// How many values of the high bits lie strictly between those of its first and last ranks.
    between: u16x32<S>,
}

impl<S: Simd> HighSpan<S> {
    #[inline(always)]
    fn new(simd: S, span: Span, shift: u32) -> Self {
        let first = (span.start >> shift) as u16;
        let width = ((span.end - 1) >> shift) as u16 - first;
        Self {
            first: u16x32::splat(simd, first),
            width: u16x32::splat(simd, width),
            between: u16x32::splat(simd, width.saturating_sub(1)),
        }
    }
}

/// Compares a vector of rows with some spans, and returns the rows that may be in all, and those
/// that surely are. A row whose high bits are those of a span's first or last rank is not sure.
#[inline(always)]
fn compare<S: Simd, const N: usize>(
    simd: S,
    spans: &[HighSpan<S>; N],
    columns: [&[u16]; N],
) -> (mask16x32<S>, mask16x32<S>) {
    let mut perhaps = mask16x32::splat(simd, true);
    let mut surely = perhaps;
    for (span, column) in spans.iter().zip(columns) {
        let offset = u16x32::from_slice(simd, column) - span.first;
        perhaps &= offset.simd_le(span.width);
        surely &= (offset - 1).simd_lt(span.between);
    }
    (perhaps, surely)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn every_instruction_set_selects_the_rows_inside() {
        let mut rng = StdRng::seed_from_u64(3);
        for size in [40, 1000, 300_000] {
            let columns = [(); 3]
                .map(|()| (0..size).map(|_| rng.random_range(0..size)).collect::<Vec<u32>>());
            let split = columns.each_ref().map(|ranks| SplitRanks::new(ranks, None));
            for case in 0..150 {
                let start = rng.random_range(0..size) as usize;
                let rows = start..rng.random_range(start..=(size as usize).min(start + 400));
                let filters = split[..=case % 3].iter().map(|ranks| {
                    let start = rng.random_range(0..size / 2);
                    (ranks, Span::new(start, rng.random_range(start + 1..=size)))
                });
                let filters: Vec<RankFilter> = filters.collect();
                let values: Vec<u16> = rows.clone().map(|row| row as u16).collect();
                let inside = |&row: &usize| {
                    filters
                        .iter()
                        .zip(&columns)
                        .all(|((_, span), ranks)| span.range().contains(&(ranks[row] as usize)))
                };
                let expected: Vec<u16> =
                    rows.clone().filter(inside).map(|row| row as u16).collect();
                for simd_level in SimdLevel::all() {
                    let mut out = vec![0; rows.len() + SLACK];
                    let selected = select(simd_level, &filters, rows.clone(), &values, &mut out);
                    assert_eq!(out[..selected], expected, "{}", simd_level.name());
                }
            }
        }
    }
}
