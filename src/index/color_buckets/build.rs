//! Building.

use rayon::prelude::*;

use super::{ColorBuckets, FIRST, INNER, LAST, ROWS, TERMS, rectangles};
use crate::index::{BuildError, BuildSettings, Points, gather};
use crate::simd::SimdLevel;

/// Left to choose, the tables may take this much. The usual target holds only one row a bucket.
const TARGET_BYTES_PER_ROW: usize = 512;

impl ColorBuckets {
    pub(in crate::index) fn build(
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
}
