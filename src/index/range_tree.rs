//! A range tree, which finds the rows of a box as a few stretches of consecutive rows.
//!
//! Rows that are sorted by one coordinate give that side of a box by binary search. For the next
//! coordinate there are copies of the rows, in which aligned runs of 256, 4,096 and so on are each
//! sorted by it. What the search found is covered with such runs, and each is searched in turn. The
//! tree is wide and laid out in arrays, so that it needs few copies and no pointers between nodes.

use std::ops::Range;

use rayon::prelude::*;

use super::color_tree::ColorTree;
use super::sum_tree::SumTree;
use super::{Points, Sizes, Span, gather, heap_bytes};
use crate::stored::stored;

/// One level of a range tree, with the levels below it. The root is the whole tree.
///
/// A *level* is one copy of all the rows, cut into *runs*. The root has every coordinate, a child
/// has all of its parent's but the first, and each run is sorted by its level's first coordinate. A
/// *stretch* is some consecutive rows of one level, all of which are inside the box.
///
/// The root's runs are the caller's, such as one for each color. A child's runs take no notice of
/// those, which does no harm, since a search uses only the ones that lie wholly within the rows
/// that it has found.
///
/// A level splits the rows of a run that are in a box into O(log^(d-1) n) stretches, in O(log^d n)
/// time and O(n log^(d-1) n) space.
#[derive(Debug)]
pub(super) struct RangeTree {
    /// The length of the runs. At the root they may differ, and this is the longest.
    run_rows: usize,
    /// The rows' ranks in each coordinate that is left.
    ranks: Vec<Vec<u32>>,
    /// The rows' weights, or `None` where each weighs 1.
    weights: Option<SumTree>,
    /// The rows' colors, which only a tree that is sampled from has.
    pub(super) colors: Option<ColorTree>,
    /// The same rows in ever shorter aligned runs, each sorted by the next coordinate. A child has
    /// one coordinate fewer.
    children: Vec<Self>,
}

stored! {
    RangeTree {
        1 => run_rows: usize,
        2 => ranks: Vec<Vec<u32>>,
        3 => weights: Option<SumTree>,
        4 => colors: Option<ColorTree>,
        5 => children: Vec<Self>,
    }
}

/// The columns that a level is made from.
#[derive(Clone, Copy)]
struct Columns<'a> {
    ranks: &'a [Vec<u32>],
    weights: Option<&'a [f64]>,
    colors: Option<&'a [u32]>,
}

impl RangeTree {
    /// Builds a tree over the rows of `points` in `order`, which must fall into runs of at most
    /// `run_rows` that are each sorted by the first coordinate. With colors, it can be drawn from.
    pub(super) fn build(
        points: &Points,
        order: &[u32],
        run_rows: usize,
        with_colors: bool,
        sizes: &Sizes,
    ) -> Self {
        let columns = Columns {
            ranks: &points.ranks,
            weights: points.weights.as_deref(),
            colors: with_colors.then_some(&points.colors[..]),
        };
        Self::level(columns, order, run_rows, sizes)
    }

    /// A bound on the heap memory of the tree that [`RangeTree::build`] would make.
    pub(super) fn bytes_for(
        points: &Points,
        run_rows: usize,
        with_colors: bool,
        sizes: &Sizes,
    ) -> usize {
        /// The bytes of a level and all below it, which each take `payload` beside their ranks.
        fn level_bytes(
            run_rows: usize,
            coordinates: usize,
            rows: usize,
            payload: usize,
            sizes: &Sizes,
        ) -> usize {
            let mut bytes = 4 * coordinates * rows + payload;
            for child_rows in RangeTree::child_runs(run_rows, coordinates, sizes) {
                bytes += level_bytes(child_rows, coordinates - 1, rows, payload, sizes);
            }
            bytes
        }
        let weights = points.weights.as_ref().map_or(0, |_| SumTree::bytes_for(points.len()));
        let colors = if with_colors { ColorTree::bytes_for(points.len(), sizes) } else { 0 };
        level_bytes(run_rows, points.coordinates(), points.len(), weights + colors, sizes)
    }

    /// The run lengths of a level's children, longest first.
    fn child_runs(run_rows: usize, coordinates: usize, sizes: &Sizes) -> Vec<usize> {
        let lengths = std::iter::successors(Some(sizes.range_tree_leaf_rows), |rows| {
            Some(rows * sizes.range_tree_fan_out)
        });
        let mut runs: Vec<_> =
            lengths.take_while(|&rows| coordinates > 1 && rows < run_rows).collect();
        runs.reverse();
        runs
    }

    /// Builds a level that has the rows of `columns` in `order`, and the levels below it.
    fn level(columns: Columns, order: &[u32], run_rows: usize, sizes: &Sizes) -> Self {
        let ranks: Vec<_> = columns.ranks.iter().map(|column| gather(column, order)).collect();
        let weights = columns.weights.map(|weights| SumTree::new(gather(weights, order)));
        let row_weights = weights.as_ref().map(SumTree::weights);
        let colors =
            columns.colors.map(|colors| ColorTree::new(gather(colors, order), row_weights, sizes));
        let child = |run_rows: usize| {
            let mut order: Vec<u32> = (0..order.len() as u32).collect();
            order
                .par_chunks_mut(run_rows)
                .for_each(|run| run.sort_unstable_by_key(|&row| ranks[1][row as usize]));
            let columns = Columns {
                ranks: &ranks[1..],
                weights: row_weights,
                colors: colors.as_ref().map(ColorTree::colors),
            };
            Self::level(columns, &order, run_rows, sizes)
        };
        let children =
            Self::child_runs(run_rows, ranks.len(), sizes).into_iter().map(child).collect();
        Self { run_rows, ranks, weights, colors, children }
    }

    #[cfg(test)]
    pub(super) fn run_rows(&self) -> usize {
        self.run_rows
    }

    /// The number of coordinates that this level has left.
    pub(super) fn coordinates(&self) -> usize {
        self.ranks.len()
    }

    pub(super) fn row_weights(&self) -> Option<&[f64]> {
        self.weights.as_ref().map(SumTree::weights)
    }

    /// The total weight of a stretch of this level.
    pub(super) fn weight(&self, rows: Range<usize>) -> f64 {
        self.weights.as_ref().map_or(rows.len() as f64, |weights| weights.sum(rows))
    }

    /// Calls `visit` with each stretch of one sorted `run` that lies within `spans`, and the level
    /// that holds it.
    pub(super) fn stretches<'a>(
        &'a self,
        run: Range<usize>,
        spans: &[Span],
        visit: &mut impl FnMut(&'a Self, Range<usize>),
    ) {
        let inside = spans[0].within(&self.ranks[0][run.clone()]);
        let rows = run.start + inside.start..run.start + inside.end;
        if rows.is_empty() {
            return;
        }
        if self.coordinates() == 1 {
            visit(self, rows);
        } else {
            self.cover(rows, &self.children, &spans[1..], visit);
        }
    }

    /// Visits the stretches of `rows` that lie within `spans`, which are those of the later
    /// coordinates. It covers `rows` with the longest runs of `children` that fit, and scans what
    /// is left.
    fn cover<'a>(
        &'a self,
        rows: Range<usize>,
        children: &'a [Self],
        spans: &[Span],
        visit: &mut impl FnMut(&'a Self, Range<usize>),
    ) {
        if children.last().is_none_or(|shortest| rows.len() < shortest.run_rows) {
            for row in rows {
                if self.ranks[1..].iter().zip(spans).all(|(ranks, span)| span.contains(ranks[row]))
                {
                    visit(self, row..row + 1);
                }
            }
            return;
        }
        let child = &children[0];
        let shorter = &children[1..];
        let step = child.run_rows;
        let first = rows.start.next_multiple_of(step);
        let last = rows.end / step * step;
        if first >= last {
            return self.cover(rows, shorter, spans, visit);
        }
        for start in (first..last).step_by(step) {
            child.stretches(start..start + step, spans, visit);
        }
        self.cover(rows.start..first, shorter, spans, visit);
        self.cover(last..rows.end, shorter, spans, visit);
    }

    pub(super) fn bytes(&self) -> usize {
        self.ranks.iter().map(heap_bytes).sum::<usize>()
            + self.weights.as_ref().map_or(0, SumTree::bytes)
            + self.colors.as_ref().map_or(0, ColorTree::bytes)
            + self.children.iter().map(Self::bytes).sum::<usize>()
    }
}
