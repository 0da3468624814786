//! Choosing the size of the buckets, and filling their tables.
//!
//! A table grows with a high power of its bucket's rows, so the size is checked before anything is
//! allocated. Each entry is then made from the one before it and at most one more row.

use rayon::prelude::*;

use super::{ColorBuckets, FIRST, INNER, LAST, ROWS, TERMS, rectangles};
use crate::index::points::WeightScale;
use crate::index::{BuildError, BuildSettings, Points, gather};
use crate::measure::Order;
use crate::simd::SimdLevel;

/// The size that the structure aims for if no `t` is given. The usual target would allow only one
/// row to a bucket.
const TARGET_BYTES_PER_ROW: usize = 512;

impl ColorBuckets {
    /// Builds the structure, or fails before allocating if it would pass the limit.
    pub(in crate::index) fn build(
        points: &Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let WeightScale { scale, bits } = points.weight_scale(frequencies);
        let orders: Vec<_> =
            settings.orders.iter().copied().filter(|order| order.fits_unscaled(bits)).collect();
        let bucket_rows = Self::choose_bucket_rows(points, TERMS + orders.len(), settings)?;

        let (order, _) = points.by_color(frequencies);
        let weights = points.weights.as_ref().map(|weights| {
            gather(weights, &order).into_iter().map(|weight| weight / scale.exp2()).collect()
        });
        let ranks: Vec<_> = points.ranks.iter().map(|ranks| gather(ranks, &order)).collect();
        let mut sorted = ranks.clone();
        for ranks in &mut sorted {
            ranks.par_chunks_mut(bucket_rows).for_each(<[u32]>::sort_unstable);
        }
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

    /// Returns the rows of a bucket: `n^t` if `t` is given, and else the most that fit the target.
    /// `fields` is the number of floats in an entry.
    fn choose_bucket_rows(
        points: &Points,
        fields: usize,
        settings: &BuildSettings,
    ) -> Result<usize, BuildError> {
        let rows = points.len().max(1);
        let coordinates = points.coordinates();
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
        // Rounded down to three decimals, so that the exponent still fits as it is printed.
        let t = most_within(settings.max_bytes)
            .map(|fitting| ((fitting as f64).log(rows.max(2) as f64) * 1000.0).floor() / 1000.0);
        Err(BuildError::TooLarge { bytes: bytes(bucket_rows), t })
    }

    /// Fills a bucket's table incrementally: with the other sides fixed, each rectangle is the one
    /// before it and at most one more row.
    fn fill(&self, bucket: usize, entries: &mut [f64]) {
        let members = self.members(bucket);
        let last_axis = self.sorted.len() - 1;
        let rows = self.rank_members(bucket);
        // Every side that a rectangle can have, in the order of `run_number`.
        let sides: Vec<_> = (0..self.bucket_rows)
            .flat_map(|start| (start + 1..=self.bucket_rows).map(move |end| start..end))
            .collect();
        let mut growing = GrowingEntry {
            orders: &self.orders,
            first_color: self.rows.colors[members.start],
            last_color: self.rows.colors[members.end - 1],
            fields: vec![0.0; self.fields()],
            inner_weights: vec![0.0; self.bucket_rows],
        };

        // The rectangles of one chunk differ only in their last side.
        for (number, entries) in entries.chunks_mut(sides.len() * self.fields()).enumerate() {
            let side = |axis: usize| {
                &sides[number / sides.len().pow((last_axis - 1 - axis) as u32) % sides.len()]
            };
            for (last_side, entry) in sides.iter().zip(entries.chunks_mut(self.fields())) {
                if last_side.len() == 1 {
                    growing.clear();
                }
                if let Some((ranks, row)) = rows.get(last_side.end - 1)
                    && (0..last_axis).all(|axis| side(axis).contains(&ranks[axis]))
                {
                    growing.add_row(self.rows.colors[*row], self.rows.weight(*row));
                }
                entry.copy_from_slice(&growing.fields);
            }
        }
    }

    /// Returns a pair for each row of a bucket: its rank within the bucket in each coordinate, and
    /// its place in `rows`. The pairs are in the order of the last coordinate.
    fn rank_members(&self, bucket: usize) -> Vec<(Vec<usize>, usize)> {
        let members = self.members(bucket);
        let last_axis = self.sorted.len() - 1;
        let own_rank = |axis: usize, row: usize| {
            self.sorted[axis][members.clone()]
                .partition_point(|&rank| rank < self.rows.ranks[axis][row])
        };
        let mut rows: Vec<(Vec<usize>, usize)> = members
            .clone()
            .map(|row| ((0..=last_axis).map(|axis| own_rank(axis, row)).collect(), row))
            .collect();
        rows.sort_unstable_by_key(|(ranks, _)| ranks[last_axis]);
        rows
    }
}

/// The table entry of a rectangle that grows row by row.
struct GrowingEntry<'a> {
    orders: &'a [Order],
    /// The first and last colors of the bucket.
    first_color: u32,
    last_color: u32,
    fields: Vec<f64>,
    /// The weight so far of each inner color, by its distance from the first color.
    inner_weights: Vec<f64>,
}

impl GrowingEntry<'_> {
    fn clear(&mut self) {
        self.fields.fill(0.0);
        self.inner_weights.fill(0.0);
    }

    fn add_row(&mut self, color: u32, weight: f64) {
        self.fields[ROWS] += 1.0;
        if color == self.first_color {
            self.fields[FIRST] += weight;
        } else if color == self.last_color {
            self.fields[LAST] += weight;
        } else {
            self.fields[INNER] += weight;
            let color_weight = &mut self.inner_weights[(color - self.first_color) as usize];
            for (order, terms) in self.orders.iter().zip(&mut self.fields[TERMS..]) {
                let mut pair = [*color_weight, *color_weight + weight];
                order.to_terms(SimdLevel::SCALAR, &mut pair);
                let [old_term, new_term] = pair;
                *terms = if order.is_infinite() {
                    terms.max(new_term)
                } else {
                    *terms + (new_term - old_term)
                };
            }
            *color_weight += weight;
        }
    }
}
