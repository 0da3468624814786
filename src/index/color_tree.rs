//! Drawing a row of a run by weight, with one color left out.
//!
//! If one color has most of a box's weight, an estimator counts that color exactly and samples only
//! the others. Drawing from all rows and rejecting that color could take any number of tries, so a
//! tree over the rows knows where the color dominates, and steers draws away from there.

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
///
/// Space is O(n), and a draw takes O(log n). The tree does not hold the rows' weights, so each
/// method takes them: they must be those that it was built with, or `None` where each row weighs 1.
#[derive(Debug)]
pub(super) struct ColorTree {
    colors: Vec<u32>,
    /// The nodes of height 1, 2 and so on. A short run at the end of a level has no node.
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

/// The summary of an aligned run of rows.
#[derive(Clone, Copy, Debug)]
struct Node {
    weight: f64,
    /// The color with over half of the weight, or any color if none has.
    majority: u32,
    /// The sum of [`Node::without`] `majority` over the children. It still counts that color in the
    /// children where it is not the majority.
    weight_without_majority: f64,
}

stored! {
    Node {
        1 => weight: f64,
        2 => majority: u32,
        3 => weight_without_majority: f64,
    }
}

impl Node {
    /// The weight by which a draw picks this node when `excluded` is left out. That is its whole
    /// weight unless `excluded` is its majority, so it can still include some rows of that color.
    fn without(self, excluded: u32) -> f64 {
        if self.majority == excluded { self.weight_without_majority } else { self.weight }
    }
}

/// Where a node is in the tree. A row counts as a node of height 0.
#[derive(Clone, Copy)]
struct Place {
    height: usize,
    /// The node's number among those of its height.
    at: usize,
}

impl ColorTree {
    pub(super) fn new(colors: Vec<u32>, weights: Option<&[f64]>, sizes: &Sizes) -> Self {
        let fan_out_bits = sizes.color_tree_fan_out_bits;
        let mut tree = Self { colors, levels: Vec::new(), fan_out_bits };
        let mut rows = 1 << fan_out_bits;
        while rows <= tree.colors.len() {
            let height = tree.levels.len() + 1;
            let nodes = (0..tree.colors.len() / rows)
                .into_par_iter()
                .map(|at| {
                    tree.build_node(Place { height, at }, at * rows..(at + 1) * rows, weights)
                })
                .collect();
            tree.levels.push(nodes);
            rows <<= fan_out_bits;
        }
        tree
    }

    /// Makes the node over `rows`, once the levels below it are built.
    fn build_node(&self, place: Place, rows: Range<usize>, weights: Option<&[f64]>) -> Node {
        // Boyer and Moore's majority vote.
        let mut majority = NO_COLOR;
        let mut lead = 0.0_f64;
        for row in rows {
            let color = self.colors[row];
            let weight = weights.map_or(1.0, |weights| weights[row]);
            lead += if color == majority { weight } else { -weight };
            if lead < 0.0 {
                majority = color;
                lead = -lead;
            }
        }
        let children = || self.children(place).map(|child| self.node(child, weights));
        Node {
            weight: children().map(|child| child.weight).sum(),
            majority,
            weight_without_majority: children().map(|child| child.without(majority)).sum(),
        }
    }

    /// A bound on the heap memory of a tree over this many rows.
    pub(super) fn bytes_for(rows: usize, sizes: &Sizes) -> usize {
        let fan_out = 1_usize << sizes.color_tree_fan_out_bits;
        4 * rows + size_of::<Node>() * (rows / (fan_out - 1))
    }

    pub(super) fn colors(&self) -> &[u32] {
        &self.colors
    }

    /// The node at a place. That of a single row is made on the spot.
    fn node(&self, Place { height, at }: Place, weights: Option<&[f64]>) -> Node {
        match height.checked_sub(1) {
            Some(level) => self.levels[level][at],
            None => Node {
                weight: weights.map_or(1.0, |weights| weights[at]),
                majority: self.colors[at],
                weight_without_majority: 0.0,
            },
        }
    }

    fn children(&self, Place { height, at }: Place) -> impl Iterator<Item = Place> {
        (at << self.fan_out_bits..(at + 1) << self.fan_out_bits)
            .map(move |child| Place { height: height - 1, at: child })
    }

    /// The O(log n) nodes that make up a run, highest first, so that a draw tends to stop early.
    fn cover(&self, mut run: Range<usize>) -> impl Iterator<Item = Place> {
        let bits = self.fan_out_bits;
        // Each height gives a range at either end of the run, and the top one gives a single range.
        let mut parts = arrayvec::ArrayVec::<(usize, Range<usize>), 33>::new();
        for height in 0.. {
            let inner = (run.start + (1 << bits) - 1) >> bits..run.end >> bits;
            if inner.is_empty() {
                parts.push((height, run));
                break;
            }
            parts.extend([
                (height, run.start..inner.start << bits),
                (height, inner.end << bits..run.end),
            ]);
            run = inner;
        }
        parts
            .into_iter()
            .rev()
            .flat_map(|(height, places)| places.map(move |at| Place { height, at }))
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

    /// Draws the color of a row of `run`, whose [`ColorTree::weight_without`] is `weight`.
    ///
    /// Other colors come up in proportion to their weights. `excluded` can still come up, at most
    /// half of the time, and the caller has to reject it. To leave no color out, pass [`NO_COLOR`].
    /// `None` means that rounding took the draw past the last node, and it has to be repeated.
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
        // Picks one of `places`, whose weights without `excluded` add up to `weight`.
        let mut pick = |places: &mut dyn Iterator<Item = Place>, weight: f64, excluded: u32| {
            let mut left = weight * random.random::<f64>();
            places.map(|place| (place, self.node(place, weights))).find(|(_, node)| {
                left -= node.without(excluded);
                left < 0.0
            })
        };
        let (mut place, mut node) = pick(&mut self.cover(run), weight, excluded)?;
        while place.height > 0 {
            // This node was picked by its whole weight, so the draw below it must be by whole
            // weights.
            if node.majority != excluded {
                excluded = NO_COLOR;
            }
            (place, node) = pick(&mut self.children(place), node.without(excluded), excluded)?;
        }
        Some(node.majority)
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
            assert!(tree.cover(run.clone()).any(|place| place.height >= 3), "the tree is shallow");
            let mut expected = [0.0; 5];
            let mut seen = [0.0; 5];
            for row in run.clone().filter(|&row| colors[row] != excluded) {
                expected[colors[row] as usize] += weights.map_or(1.0, |weights| weights[row]);
            }
            let weight = tree.weight_without(run.clone(), weights, excluded);
            let draws = (0..20_000)
                .filter_map(|_| tree.draw(run.clone(), weight, weights, excluded, &mut random));
            draws.filter(|&color| color != excluded).for_each(|color| seen[color as usize] += 1.0);
            let total: f64 = expected.iter().sum();
            let kept: f64 = seen.iter().sum();
            assert!(kept > 10_000.0);
            for (expected, seen) in expected.iter().map(|weight| weight / total * kept).zip(seen) {
                assert!((seen - expected).abs() <= 4.0 * expected.sqrt(), "{seen} for {expected}");
            }
        }
    }
}
