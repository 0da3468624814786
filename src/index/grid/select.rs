//! The fringe kernel: it compares a run of rows with a box, and packs the values of those inside.
//!
//! Every row that a grid scans passes through here, unless there is no side to compare it with. So
//! the kernel compares a vector of 16-bit values at a time, and does not branch on single rows. A
//! vector that those bits cannot decide is done again by the scalar code, with whole ranks.

use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};
use rayon::prelude::*;

use crate::index::{Span, heap_bytes};
use crate::simd::{SimdLevel, prefetch, prefetch_all};
use crate::stored::stored;

/// The kernel may write this many values past those that it selects.
pub(super) const SLACK: usize = 32;
/// How many rows ahead to start loading. A run usually ends before the processor's own prefetcher
/// would catch on to it.
pub(super) const AHEAD: usize = 512;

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
    /// Splits `ranks`, each of which is below `ranks.len()`.
    pub(super) fn new(ranks: &[u32]) -> Self {
        let bits = ranks.len().next_power_of_two().ilog2();
        // At least 2, so that small tables and their tests take the same paths as large ones.
        let shift = bits.saturating_sub(16).max(2);
        let high = ranks.par_iter().map(|rank| (rank >> shift) as u16).collect();
        let low = ranks.par_iter().map(|rank| (rank & ((1 << shift) - 1)) as u16).collect();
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
        let inside = filters
            .iter()
            .fold(true, |inside, (ranks, span)| inside & span.contains(ranks.get(row)));
        selected += usize::from(inside);
    }
    selected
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
    let lanes = S::u16s::LEN;
    if rows.len() < lanes {
        return select_scalar(&filters, rows, values, out);
    }
    let values = &values[..rows.len()];
    // For each filter: the rows' high bits, and those of the first and last ranks of its span.
    let mut columns = [values; N];
    let mut first = [S::u16s::splat(simd, 0); N];
    let mut last = first;
    for (k, (ranks, span)) in filters.iter().enumerate() {
        columns[k] = &ranks.high[rows.clone()];
        first[k] = S::u16s::splat(simd, (span.start >> ranks.shift) as u16);
        last[k] = S::u16s::splat(simd, ((span.end - 1) >> ranks.shift) as u16);
    }

    let mut done = 0;
    let mut selected = 0;
    while done < values.len() {
        // The last vector steps back over rows that are done, and masks them out.
        let at = done.min(values.len() - lanes);
        let mut inside = S::mask16s::splat(simd, true);
        if at < done {
            inside = S::mask16s::from_bitmask(simd, u64::MAX << (done - at));
        }
        // A row whose high bits are those of a span's first or last rank needs its low bits too.
        let mut unsure = S::mask16s::splat(simd, false);
        for k in 0..N {
            prefetch(columns[k], at + AHEAD);
            let high = S::u16s::from_slice(simd, &columns[k][at..at + lanes]);
            inside &= (high - first[k]).simd_le(last[k] - first[k]);
            unsure |= high.simd_eq(first[k]) | high.simd_eq(last[k]);
        }
        prefetch(values, at + AHEAD);
        if (inside & unsure).any_true() {
            let rows = rows.start + done..rows.start + at + lanes;
            selected += select_scalar(&filters, rows, &values[done..], &mut out[selected..]);
        } else {
            let packed = S::u16s::from_slice(simd, &values[at..at + lanes]).compress(inside);
            packed.store_slice(&mut out[selected..selected + lanes]);
            selected += inside.to_bitmask().count_ones() as usize;
        }
        done = at + lanes;
    }
    selected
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
            let split = columns.each_ref().map(|ranks| SplitRanks::new(ranks));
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
