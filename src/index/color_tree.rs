//! Drawing a row of a run by weight, with one color left out.

use std::ops::Range;

use rand::RngExt;
use rayon::prelude::*;

use super::{NO_COLOR, Sizes, heap_bytes};
use crate::estimate::Random;
use crate::stored::stored;

/// Rows' colors, under a tree of aligned runs of 32, 32² and so on.
///
/// To leave a color out, the paper keeps a map of every color at every node. Here a node knows only
/// its majority color, and its weight without that. Any other color has at most half of the node,
/// so drawing it and starting over at most doubles the work.
#[derive(Debug)]
pub(super) struct ColorTree {
    colors: Vec<u32>,
    levels: Vec<Vec<Node>>,
    /// A node has `1 << fan_out_bits` children, so that draws shift where they would divide.
    fan_out_bits: u32,
}

stored! {
    ColorTree {
        1 => colors: Vec<u32>,
        2 => levels: Vec<Vec<Node>>,
    }
    implied { fan_out_bits = 5 }
}

#[derive(Clone, Copy, Debug)]
struct Node {
    weight: f64,
    /// The color with over half of the weight, or any color if none has.
    top: u32,
    /// The sum of [`Node::without`] `top` over the children.
    rest: f64,
}

stored! {
    Node {
        1 => weight: f64,
        2 => top: u32,
        3 => rest: f64,
    }
}

impl Node {
    /// The weight that a draw gives this node when `excluded` is left out.
    fn without(self, excluded: u32) -> f64 {
        if self.top == excluded { self.rest } else { self.weight }
    }
}

/// A node by its depth above the rows, and its place.
type Place = (usize, usize);

impl ColorTree {
    pub(super) fn new(colors: Vec<u32>, weights: Option<&[f64]>, sizes: &Sizes) -> Self {
        let fan_out_bits = sizes.color_tree_fan_out_bits;
        let mut tree = Self { colors, levels: Vec::new(), fan_out_bits };
        let mut rows = 1 << fan_out_bits;
        while rows <= tree.colors.len() {
            let nodes = (0..tree.colors.len() / rows).into_par_iter().map(|at| {
                // Boyer and Moore's majority vote.
                let (mut top, mut lead) = (NO_COLOR, 0.0_f64);
                for row in at * rows..(at + 1) * rows {
                    let Node { top: color, weight, .. } = tree.node((0, row), weights);
                    lead += if color == top { weight } else { -weight };
                    if lead < 0.0 {
                        (top, lead) = (color, -lead);
                    }
                }
                let children = || {
                    tree.children((tree.levels.len() + 1, at))
                        .map(|child| tree.node(child, weights))
                };
                Node {
                    weight: children().map(|child| child.weight).sum(),
                    top,
                    rest: children().map(|child| child.without(top)).sum(),
                }
            });
            let nodes = nodes.collect();
            tree.levels.push(nodes);
            rows <<= fan_out_bits;
        }
        tree
    }

    pub(super) fn bytes_for(rows: usize, sizes: &Sizes) -> usize {
        let fan_out = 1_usize << sizes.color_tree_fan_out_bits;
        4 * rows + size_of::<Node>() * (rows / (fan_out - 1))
    }

    pub(super) fn colors(&self) -> &[u32] {
        &self.colors
    }

    fn node(&self, (depth, at): Place, weights: Option<&[f64]>) -> Node {
        match depth.checked_sub(1) {
            Some(level) => self.levels[level][at],
            None => Node {
                weight: weights.map_or(1.0, |weights| weights[at]),
                top: self.colors[at],
                rest: 0.0,
            },
        }
    }

    fn children(&self, (depth, at): Place) -> impl Iterator<Item = Place> {
        (at << self.fan_out_bits..(at + 1) << self.fan_out_bits)
            .map(move |child| (depth - 1, child))
    }

    /// The O(log n) nodes that make up a run, heaviest levels first.
    fn cover(&self, mut run: Range<usize>) -> impl Iterator<Item = Place> {
        let bits = self.fan_out_bits;
        let mut parts = arrayvec::ArrayVec::<(usize, Range<usize>), 33>::new();
        for depth in 0.. {
            let inner = (run.start + (1 << bits) - 1) >> bits..run.end >> bits;
            if inner.is_empty() {
                parts.push((depth, run));
                break;
            }
            parts.extend([
                (depth, run.start..inner.start << bits),
                (depth, inner.end << bits..run.end),
            ]);
            run = inner;
        }
        parts.into_iter().rev().flat_map(|(depth, places)| places.map(move |at| (depth, at)))
    }

    /// The weight that draws give a run when `excluded` is left out.
    pub(super) fn weight_without(
        &self,
        run: Range<usize>,
        weights: Option<&[f64]>,
        excluded: u32,
    ) -> f64 {
        self.cover(run).map(|place| self.node(place, weights).without(excluded)).sum()
    }

    /// The color of a row of `run`, whose [`ColorTree::weight_without`] is `weight`. Other colors
    /// come up in proportion to their weights, and `excluded` at most half of the time.
    pub(super) fn draw(
        &self,
        run: Range<usize>,
        weight: f64,
        weights: Option<&[f64]>,
        mut excluded: u32,
        random: &mut Random,
    ) -> Option<u32> {
        if weights.is_none() && excluded == NO_COLOR {
            return Some(self.colors[random.random_range(run)]);
        }
        let mut pick = |places: &mut dyn Iterator<Item = Place>, weight: f64, excluded: u32| {
            let mut left = weight * random.random::<f64>();
            places.map(|place| (place, self.node(place, weights))).find(|(_, node)| {
                left -= node.without(excluded);
                left < 0.0
            })
        };
        let (mut place, mut node) = pick(&mut self.cover(run), weight, excluded)?;
        while place.0 > 0 {
            if node.top != excluded {
                excluded = NO_COLOR;
            }
            (place, node) = pick(&mut self.children(place), node.without(excluded), excluded)?;
        }
        Some(node.top)
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.colors) + self.levels.iter().map(heap_bytes).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::index::tests::SMALL_SIZES;

    #[test]
    fn draws_follow_the_weights_with_small_nodes() {
        check_draws(&SMALL_SIZES, 1);
    }

    #[test]
    fn draws_follow_the_weights_with_the_shipped_nodes() {
        check_draws(&Sizes::SHIPPED, 100);
    }

    /// Draws from `700 * scale` rows, and compares how often each color comes with its weight.
    fn check_draws(sizes: &Sizes, scale: usize) {
        let mut random = Random::seed_from_u64(1);
        // Color 0 has nearly all of some stretches, and a minority of others.
        let share = |row: usize| [0.99, 0.3, 0.6][row / (70 * scale) % 3];
        let colors: Vec<u32> =
            (0..700 * scale)
                .map(|row| {
                    if random.random_bool(share(row)) {
                        0
                    } else {
                        1 + (row / (180 * scale)) as u32
                    }
                })
                .collect();
        let weights: Vec<f64> = colors
            .iter()
            .map(|&color| random.random_range(0.1..if color == 0 { 9.0 } else { 3.0 }))
            .collect();
        for (weights, excluded) in
            [(None, NO_COLOR), (None, 0), (Some(&weights[..]), NO_COLOR), (Some(&weights[..]), 0)]
        {
            let tree = ColorTree::new(colors.clone(), weights, sizes);
            let run = 13..700 * scale - 9;
            assert!(tree.cover(run.clone()).any(|(depth, _)| depth >= 3), "the tree is shallow");
            let (mut expected, mut seen) = ([0.0; 5], [0.0; 5]);
            for row in run.clone().filter(|&row| colors[row] != excluded) {
                expected[colors[row] as usize] += weights.map_or(1.0, |weights| weights[row]);
            }
            let weight = tree.weight_without(run.clone(), weights, excluded);
            let draws = (0..20_000)
                .filter_map(|_| tree.draw(run.clone(), weight, weights, excluded, &mut random));
            draws.filter(|&color| color != excluded).for_each(|color| seen[color as usize] += 1.0);
            let (total, kept) = (expected.iter().sum::<f64>(), seen.iter().sum::<f64>());
            assert!(kept > 10_000.0);
            for (expected, seen) in expected.iter().map(|weight| weight / total * kept).zip(seen) {
                assert!((seen - expected).abs() <= 4.0 * expected.sqrt(), "{seen} for {expected}");
            }
        }
    }
}
