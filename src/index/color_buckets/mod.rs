//! `method = 'color_buckets'`: exact answers in any number of coordinates (the paper's section
//! 4.2).
//!
//! The rows are sorted by color and cut into buckets, so that two buckets share at most one color.
//! A bucket is small enough to store the sums of every box that its rows can tell apart, and a
//! lookup adds up one such entry from each bucket. Such a box is a *rectangle*: a run of the
//! bucket's own ranks in each coordinate, however many coordinates there are.

mod build;

use std::ops::Range;

use super::cuts::run_number;
use super::{ColorChange, Points, Region, Structure, heap_bytes};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

// A table entry is a run of floats, with the fields below. Only a bucket's first and last colors
// can have rows in another bucket, so they are kept apart from the inner ones, and a lookup never
// subtracts.

/// The number of rows in the rectangle.
const ROWS: usize = 0;
/// The weight of the bucket's first color.
const FIRST: usize = 1;
/// The weight of the bucket's last color, unless that is its first too.
const LAST: usize = 2;
/// The weight of the colors between those two.
const INNER: usize = 3;
/// From here on, the sum of the inner colors' terms at each order.
const TERMS: usize = 4;

/// The rows are sorted by color and cut into buckets of `n^t`. A bucket stores the sums of every
/// rectangle of its own ranks, so a lookup reads one entry per bucket.
///
/// Space is O(n^((2d−1)t+1)), and a lookup takes O(n^(1−t) log n). An order that was not declared
/// scans the rows.
#[derive(Debug)]
pub(super) struct ColorBuckets {
    /// The rows, in the order of their colors. Their weights are in units of `2^scale`.
    rows: Points,
    scale: f64,
    bucket_rows: usize,
    /// For each coordinate, the ranks of each bucket in ascending order.
    sorted: Vec<Vec<u32>>,
    /// The orders that have terms in the table: those declared whose terms cannot overflow.
    orders: Vec<Order>,
    /// Each bucket's entries, one per rectangle. A rectangle's number has the [`run_number`] of
    /// each side as a digit, with the first coordinate's highest.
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
    /// The number of floats in an entry.
    fn fields(&self) -> usize {
        TERMS + self.orders.len()
    }

    /// The number of floats in a bucket's part of the table.
    fn bucket_len(&self) -> usize {
        rectangles(self.bucket_rows, self.sorted.len()) * self.fields()
    }

    /// A bucket's places in `rows`, and in each of `sorted`.
    fn members(&self, bucket: usize) -> Range<usize> {
        bucket * self.bucket_rows..self.rows.len().min((bucket + 1) * self.bucket_rows)
    }

    /// A bucket's entry for a box, or `None` if some side of the box spans none of its rows.
    fn entry(&self, bucket: usize, region: &Region) -> Option<&[f64]> {
        let mut number = 0;
        for (ranks, span) in self.sorted.iter().zip(region) {
            let run = span.within(&ranks[self.members(bucket)]);
            if run.is_empty() {
                return None;
            }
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
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        let declared = self.orders.iter().position(|&order| order == sums.order());
        // The weights of the colors whose terms are not in the table, in color order. A color can
        // span many buckets, so weight is added to the last entry until another color comes.
        let mut color_weights: Vec<(u32, Mass)> = Vec::new();
        let mut add_to_color = |color: u32, weight: f64| {
            if color_weights.last().is_none_or(|&(open, _)| open != color) {
                color_weights.push((color, Mass::default()));
            }
            if let Some((_, mass)) = color_weights.last_mut() {
                mass.add(weight);
            }
        };
        let mut inner_weight = Mass::default();
        let mut inner_terms = Vec::new();
        // For each change, the weights of its color's rows in the box.
        let mut changed_rows = vec![Vec::new(); changes.len()];
        let changes_before = |color: u32| changes.partition_point(|change| change.color < color);

        for bucket in self.buckets() {
            let members = self.members(bucket);
            let first = self.rows.colors[members.start];
            let last = self.rows.colors[members.end - 1];
            let Some(entry) = self.entry(bucket, region) else { continue };
            // The entry serves if the order has terms there, and none of the bucket's colors
            // changed.
            if let Some(order) = declared
                && changes_before(first) == changes_before(last + 1)
            {
                add_to_color(first, entry[FIRST]);
                add_to_color(last, entry[LAST]);
                inner_weight.add(entry[INNER]);
                inner_terms.push(entry[TERMS + order]);
                continue;
            }
            for row in members.filter(|&row| self.rows.is_within(row, region)) {
                let color = self.rows.colors[row];
                let at = changes_before(color);
                if changes.get(at).is_some_and(|change| change.color == color) {
                    changed_rows[at].push(self.rows.weight(row) * self.scale.exp2());
                } else {
                    add_to_color(color, self.rows.weight(row));
                }
            }
        }
        for (change, rows) in changes.iter_mut().zip(changed_rows) {
            change.set_remaining(Mass::of(&rows), || rows);
        }
        let terms = if sums.order().is_infinite() {
            inner_terms.into_iter().fold(0.0, f64::max)
        } else {
            inner_terms.chunks(1024).map(crate::measure::sum).sum()
        };
        sums.add_sums(self.scale, inner_weight.value(), terms);
        let mut weights: Vec<f64> =
            color_weights.into_iter().map(|(_, mass)| mass.value()).collect();
        sums.add_weights(simd_level, &mut weights, self.scale);
    }

    fn cost(&self, _: &Region, order: Option<Order>) -> f64 {
        // Without a table of terms, every row of every bucket is visited.
        if order.is_some_and(|order| self.orders.contains(&order)) {
            100.0 * self.buckets().len() as f64
        } else {
            5.0 * self.rows.len() as f64
        }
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
