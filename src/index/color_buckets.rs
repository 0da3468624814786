//! Buckets of rows in color order, each with a table over its rectangles (the paper's section 4.2).

use std::ops::Range;

use rayon::prelude::*;

use super::region::run_number;
use super::{BuildError, BuildSettings, Change, Points, Region, Structure, gather, heap_bytes};
use crate::measure::{Amount, Mass, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Left to choose, the tables may take this much. The usual target holds only one row a bucket.
const TARGET_BYTES_PER_ROW: usize = 512;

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
    pub(super) fn build(
        points: &Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let (scale, bits) = points.scale(frequencies);
        let orders: Vec<_> =
            settings.orders.iter().copied().filter(|order| order.fits_unscaled(bits)).collect();
        let bucket_rows = Self::choose_bucket_rows(points, TERMS + orders.len(), settings)?;

        let (order, _) = points.by_color(frequencies);
        let weights = points.weights.as_ref().map(|weights| {
            gather(weights, &order).into_iter().map(|weight| weight / scale.exp2()).collect()
        });
        let ranks: Vec<_> = points.ranks.iter().map(|ranks| gather(ranks, &order)).collect();
        let mut sorted = ranks.clone();
        sorted
            .iter_mut()
            .for_each(|ranks| ranks.par_chunks_mut(bucket_rows).for_each(<[u32]>::sort_unstable));
        let rows = Points {
            ranks,
            colors: gather(&points.colors, &order),
            weights,
            universe: points.universe,
        };

        let mut buckets = Self { rows, scale, bucket_rows, sorted, orders, table: Vec::new() };
        let mut table = vec![0.0; points.len().div_ceil(bucket_rows) * buckets.bucket_len()];
        table.par_chunks_mut(buckets.bucket_len()).enumerate().for_each(|(bucket, entries)| {
            buckets.fill(bucket, entries);
            (settings.progress)(buckets.members(bucket).len());
        });
        buckets.table = table;
        Ok(buckets)
    }

    fn choose_bucket_rows(
        points: &Points,
        fields: usize,
        settings: &BuildSettings,
    ) -> Result<usize, BuildError> {
        let (rows, coordinates) = (points.len().max(1), points.coordinates());
        let fixed = rows * (8 * coordinates + 4 + if points.weights.is_some() { 8 } else { 0 });
        let bytes = |bucket_rows: usize| {
            rectangles(bucket_rows, coordinates)
                .saturating_mul(8 * fields * rows.div_ceil(bucket_rows))
                .saturating_add(fixed)
        };
        let most_within =
            |limit: usize| (1..=rows).take_while(|&bucket_rows| bytes(bucket_rows) <= limit).last();
        let bucket_rows = match settings.t {
            Some(t) => ((rows as f64).powf(t).round() as usize).clamp(1, rows),
            None => most_within(settings.max_bytes.min(TARGET_BYTES_PER_ROW * rows)).unwrap_or(1),
        };
        if bytes(bucket_rows) <= settings.max_bytes {
            return Ok(bucket_rows);
        }
        let t = most_within(settings.max_bytes)
            .map(|fitting| ((fitting as f64).log(rows.max(2) as f64) * 1000.0).floor() / 1000.0);
        Err(BuildError::TooLarge { bytes: bytes(bucket_rows), t })
    }

    fn fields(&self) -> usize {
        TERMS + self.orders.len()
    }

    fn bucket_len(&self) -> usize {
        rectangles(self.bucket_rows, self.sorted.len()) * self.fields()
    }

    fn members(&self, bucket: usize) -> Range<usize> {
        bucket * self.bucket_rows..self.rows.len().min((bucket + 1) * self.bucket_rows)
    }

    /// Fills a bucket's table incrementally: with the other sides fixed, each rectangle is the one
    /// before it and at most one more row.
    fn fill(&self, bucket: usize, entries: &mut [f64]) {
        let (members, len) = (self.members(bucket), self.bucket_rows);
        let own_rank = |axis: usize, row: usize| {
            self.sorted[axis][members.clone()]
                .partition_point(|&rank| rank < self.rows.ranks[axis][row])
        };
        let last_axis = self.sorted.len() - 1;
        let mut rows: Vec<(Vec<usize>, usize)> = members
            .clone()
            .map(|row| ((0..=last_axis).map(|axis| own_rank(axis, row)).collect(), row))
            .collect();
        rows.sort_unstable_by_key(|(ranks, _)| ranks[last_axis]);
        let runs: Vec<_> =
            (0..len).flat_map(|start| (start + 1..=len).map(move |end| start..end)).collect();
        let (first_color, last_color) =
            (self.rows.colors[members.start], self.rows.colors[members.end - 1]);
        let (mut entry, mut weights) = (vec![0.0; self.fields()], vec![0.0; len]);

        for (number, entries) in entries.chunks_mut(runs.len() * self.fields()).enumerate() {
            let side = |axis: usize| {
                &runs[number / runs.len().pow((last_axis - 1 - axis) as u32) % runs.len()]
            };
            for (run, stored) in runs.iter().zip(entries.chunks_mut(self.fields())) {
                if run.len() == 1 {
                    entry.fill(0.0);
                    weights.fill(0.0);
                }
                let next = rows.get(run.end - 1).filter(|(ranks, _)| {
                    (0..last_axis).all(|axis| side(axis).contains(&ranks[axis]))
                });
                if let Some(&(_, row)) = next {
                    let (color, weight) = (self.rows.colors[row], self.rows.weight(row));
                    let field = if color == first_color {
                        FIRST
                    } else if color == last_color {
                        LAST
                    } else {
                        INNER
                    };
                    entry[ROWS] += 1.0;
                    entry[field] += weight;
                    if field == INNER {
                        let before = &mut weights[(color - first_color) as usize];
                        for (order, terms) in self.orders.iter().zip(&mut entry[TERMS..]) {
                            let mut pair = [*before, *before + weight];
                            order.to_terms(SimdLevel::SCALAR, &mut pair);
                            *terms = if order.is_infinite() {
                                terms.max(pair[1])
                            } else {
                                *terms + (pair[1] - pair[0])
                            };
                        }
                        *before += weight;
                    }
                }
                stored.copy_from_slice(&entry);
            }
        }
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
