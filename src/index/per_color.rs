//! One range count per color: the paper's baseline (its section 2).

use std::ops::Range;

use rayon::prelude::*;

use super::sum_tree::SumTree;
use super::{Points, Refusal, Region, Settings, Span, Structure, gather, heap_bytes};
use crate::measure::Sums;
use crate::simd::Vectors;

/// Runs shorter than this are scanned.
const LEAF_ROWS: usize = if cfg!(test) { 4 } else { 256 };
/// A binary tree would hold `log2(n)^(d-1)` copies of the rows; a wide one holds a dozen.
const FAN_OUT: usize = if cfg!(test) { 3 } else { 16 };

/// A range tree per color, all laid out in the same arrays.
///
/// Space is O(n log^(d-1) n), and a lookup takes O(colors · log^d n).
#[derive(Debug)]
pub(super) struct PerColor {
    /// Where each color's rows start in `root`.
    starts: Vec<u32>,
    root: Level,
}

/// The rows in runs, each run sorted by the first of the coordinates that are left.
#[derive(Debug)]
struct Level {
    /// The length of the runs. At the root they are the colors, and this is the longest.
    run_rows: usize,
    ranks: Vec<Vec<u32>>,
    weights: Option<SumTree>,
    /// The same rows in ever shorter aligned runs, sorted by the next coordinate.
    children: Vec<Level>,
}

impl PerColor {
    pub(super) fn build(
        points: &Points,
        frequencies: &[u32],
        settings: &Settings,
    ) -> Result<Self, Refusal> {
        let longest = frequencies.first().map_or(0, |&rows| rows as usize);
        let weight_bytes = points.weights.as_ref().map_or(0, |_| SumTree::bytes_for(points.len()));
        let tree_bytes =
            Level::bytes_for(longest, points.coordinates(), 4 * points.len(), weight_bytes);
        settings.allow(tree_bytes + 4 * (frequencies.len() + 1))?;

        let (order, starts) = points.by_color(frequencies);
        let root = Level::build(longest, &order, &points.ranks, points.weights.as_deref());
        (settings.progress)(points.len());
        Ok(Self { starts, root })
    }

    fn colors(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }
}

impl Structure for PerColor {
    fn add(&self, vectors: Vectors, regions: &[Region], sums: &mut [Sums]) {
        let mut weights = Vec::with_capacity(self.starts.len());
        for (region, sums) in regions.iter().zip(sums) {
            weights.clear();
            weights
                .extend(self.colors().map(|rows| self.root.measure(rows, region, &Level::weight)));
            sums.add_weights(vectors, &mut weights, 0.0);
        }
    }

    fn count(&self, region: &Region) -> u32 {
        let count = |_: &Level, rows: Range<usize>| rows.len() as f64;
        self.colors().map(|rows| self.root.measure(rows, region, &count) as u32).sum()
    }

    fn bytes(&self) -> usize {
        heap_bytes(&self.starts) + self.root.bytes()
    }
}

impl Level {
    /// The run lengths of a level's children, longest first.
    fn child_runs(run_rows: usize, coordinates: usize) -> Vec<usize> {
        let lengths = std::iter::successors(Some(LEAF_ROWS), |rows| Some(rows * FAN_OUT));
        let mut runs: Vec<_> =
            lengths.take_while(|&rows| coordinates > 1 && rows < run_rows).collect();
        runs.reverse();
        runs
    }

    fn bytes_for(
        run_rows: usize,
        coordinates: usize,
        column_bytes: usize,
        weight_bytes: usize,
    ) -> usize {
        let children = Self::child_runs(run_rows, coordinates).into_iter();
        let below: usize = children
            .map(|rows| Self::bytes_for(rows, coordinates - 1, column_bytes, weight_bytes))
            .sum();
        coordinates * column_bytes + weight_bytes + below
    }

    fn build(run_rows: usize, order: &[u32], ranks: &[Vec<u32>], weights: Option<&[f64]>) -> Self {
        let ranks: Vec<_> = ranks.iter().map(|column| gather(column, order)).collect();
        let weights = weights.map(|weights| SumTree::new(gather(weights, order)));
        let child = |run_rows: usize| {
            let mut order: Vec<u32> = (0..order.len() as u32).collect();
            order
                .par_chunks_mut(run_rows)
                .for_each(|run| run.sort_unstable_by_key(|&row| ranks[1][row as usize]));
            Self::build(run_rows, &order, &ranks[1..], weights.as_ref().map(SumTree::weights))
        };
        let children = Self::child_runs(run_rows, ranks.len()).into_iter().map(child).collect();
        Self { run_rows, ranks, weights, children }
    }

    fn weight(&self, rows: Range<usize>) -> f64 {
        self.weights.as_ref().map_or(rows.len() as f64, |weights| weights.sum(rows))
    }

    /// Adds up `size` over the stretches of one sorted `run` that lie within `spans`.
    fn measure(
        &self,
        run: Range<usize>,
        spans: &[Span],
        size: &impl Fn(&Self, Range<usize>) -> f64,
    ) -> f64 {
        let inside = spans[0].within(&self.ranks[0][run.clone()]);
        let rows = run.start + inside.start..run.start + inside.end;
        if self.ranks.len() == 1 {
            size(self, rows)
        } else {
            self.cover(rows, &self.children, &spans[1..], size)
        }
    }

    /// Covers `rows` with the longest runs of `children` that fit, and scans what is left.
    fn cover(
        &self,
        rows: Range<usize>,
        children: &[Self],
        spans: &[Span],
        size: &impl Fn(&Self, Range<usize>) -> f64,
    ) -> f64 {
        let Some((child, shorter)) = children.split_first() else {
            let inside = |&row: &usize| {
                self.ranks[1..].iter().zip(spans).all(|(ranks, span)| span.contains(ranks[row]))
            };
            return rows.filter(inside).map(|row| size(self, row..row + 1)).sum();
        };
        let step = child.run_rows;
        let (first, last) = (rows.start.next_multiple_of(step), rows.end / step * step);
        if first >= last {
            return self.cover(rows, shorter, spans, size);
        }
        let whole: f64 = (first..last)
            .step_by(step)
            .map(|start| child.measure(start..start + step, spans, size))
            .sum();
        whole
            + self.cover(rows.start..first, shorter, spans, size)
            + self.cover(last..rows.end, shorter, spans, size)
    }

    fn bytes(&self) -> usize {
        self.ranks.iter().map(heap_bytes).sum::<usize>()
            + self.weights.as_ref().map_or(0, SumTree::bytes)
            + self.children.iter().map(Self::bytes).sum::<usize>()
    }
}
