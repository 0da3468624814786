//! Buckets of rows in color order, each with a table over its rectangles (the paper's section 4.2).

mod build;

use std::ops::Range;

use super::cuts::run_number;
use super::{Change, Points, Region, Structure, heap_bytes};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// The fields of a table entry. Only a bucket's first and last colors can have rows in another
/// bucket, so they are kept apart from the inner ones, and nothing is ever subtracted.
const ROWS: usize = 0;
const FIRST: usize = 1;
const LAST: usize = 2;
const INNER: usize = 3;
/// The inner colors' terms, one per order.
const TERMS: usize = 4;

/// The rows are sorted by color and cut into buckets of `n^t`. A bucket stores the sums of every
/// rectangle of its own ranks, so a lookup reads one entry per bucket.
///
/// Space is O(n^((2d−1)t+1)), and a lookup takes O(n^(1−t) log n). An order that was not declared
/// scans the rows.
#[derive(Debug)]
pub(super) struct ColorBuckets {
    /// In color order. Weights are in units of `2^scale`.
    rows: Points,
    scale: f64,
    bucket_rows: usize,
    /// For each coordinate, the ranks of each bucket in ascending order.
    sorted: Vec<Vec<u32>>,
    orders: Vec<Order>,
    table: Vec<f64>,
}

stored! {
    ColorBuckets {
        1 => rows: Points,
        2 => scale: f64,
        3 => bucket_rows: usize,
        4 => sorted: Vec<Vec<u32>>,
        5 => orders: Vec<Order>,
        6 => table: Vec<f64>,
    }
}

/// The number of rectangles in a bucket: a run of its ranks in each coordinate.
fn rectangles(bucket_rows: usize, coordinates: usize) -> usize {
    (bucket_rows.saturating_mul(bucket_rows + 1) / 2).saturating_pow(coordinates as u32)
}

impl ColorBuckets {
    fn fields(&self) -> usize {
        TERMS + self.orders.len()
    }

    fn bucket_len(&self) -> usize {
        rectangles(self.bucket_rows, self.sorted.len()) * self.fields()
    }

    fn members(&self, bucket: usize) -> Range<usize> {
        bucket * self.bucket_rows..self.rows.len().min((bucket + 1) * self.bucket_rows)
    }

    /// A bucket's entry for a box, unless it plainly has no row there.
    fn entry(&self, bucket: usize, region: &Region) -> Option<&[f64]> {
        let mut number = 0;
        for (ranks, span) in self.sorted.iter().zip(region) {
            let run =
                Some(span.within(&ranks[self.members(bucket)])).filter(|run| !run.is_empty())?;
            number = number * rectangles(self.bucket_rows, 1) + run_number(&run, self.bucket_rows);
        }
        Some(&self.table[bucket * self.bucket_len() + number * self.fields()..][..self.fields()])
    }

    fn buckets(&self) -> Range<usize> {
        0..self.rows.len().div_ceil(self.bucket_rows)
    }
}

impl Structure for ColorBuckets {
    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [Change],
        sums: &mut Sums,
    ) {
        let declared = self.orders.iter().position(|&order| order == sums.order());
        // A color can span many buckets, some with no row in the box, so it stays open until another comes.
        let mut open: Vec<(u32, Mass)> = Vec::new();
        let mut carry = |color: u32, weight: f64| {
            if open.last().is_none_or(|last| last.0 != color) {
                open.push((color, Mass::default()));
            }
            open.last_mut().iter_mut().for_each(|last| last.1.add(weight));
        };
        let (mut inner, mut terms) = (Mass::default(), Vec::new());
        let mut changed_rows = vec![Vec::new(); changes.len()];
        let change_from = |color: u32| changes.partition_point(|change| change.color < color);

        for bucket in self.buckets() {
            let members = self.members(bucket);
            let (first, last) =
                (self.rows.colors[members.start], self.rows.colors[members.end - 1]);
            let Some(entry) = self.entry(bucket, region) else { continue };
            if let Some(order) = declared.filter(|_| change_from(first) == change_from(last + 1)) {
                carry(first, entry[FIRST]);
                carry(last, entry[LAST]);
                inner.add(entry[INNER]);
                terms.push(entry[TERMS + order]);
                continue;
            }
            for row in members.filter(|&row| self.rows.is_within(row, region)) {
                let (color, at) = (self.rows.colors[row], change_from(self.rows.colors[row]));
                match changes.get(at) {
                    Some(change) if change.color == color => {
                        changed_rows[at].push(self.rows.weight(row) * self.scale.exp2())
                    }
                    _ => carry(color, self.rows.weight(row)),
                }
            }
        }
        for (change, rows) in changes.iter_mut().zip(changed_rows) {
            change.settle(Mass::of(&rows), || rows);
        }
        let terms = if sums.order().is_infinite() {
            terms.into_iter().fold(0.0, f64::max)
        } else {
            terms.chunks(1024).map(crate::measure::sum).sum()
        };
        sums.add_sums(self.scale, inner.value(), terms);
        let mut weights: Vec<f64> = open.into_iter().map(|(_, mass)| mass.value()).collect();
        sums.add_weights(simd_level, &mut weights, self.scale);
    }

    fn count(&self, region: &Region) -> u32 {
        self.buckets()
            .filter_map(|bucket| self.entry(bucket, region))
            .map(|entry| entry[ROWS] as u32)
            .sum()
    }

    fn bytes(&self) -> usize {
        self.rows.bytes()
            + self.sorted.iter().map(heap_bytes).sum::<usize>()
            + heap_bytes(&self.table)
    }
}
