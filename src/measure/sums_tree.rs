//! Keeps an entropy up to date while a few colors change at a time, as they do in the sliding frame
//! of a window function.
//!
//! Taking a color's old term out of a running sum would leave its rounding error behind. So the
//! sums are kept in a tree, and those above a changed color are added up afresh.

use super::{Amount, Order, Sums};

/// The number of consecutive colors that share a leaf.
const LEAF_COLORS: usize = 16;

/// A binary tree of [`Sums`] over colors, in which each node is the merge of its two children.
///
/// The caller holds the colors' amounts and reports which of them change. The tree catches up when
/// it is next asked for the entropy, in O(log colors) time for each change. It takes O(colors)
/// space. Nothing is ever subtracted, so a heavy row leaves no trace once it is gone.
#[derive(Debug)]
pub(super) struct SumsTree {
    order: Order,
    /// The nodes in heap order: the root is at 1, and the leaves fill the second half. It is empty
    /// when the whole tree has to be rebuilt.
    nodes: Vec<Sums>,
    /// The leaves whose colors have changed, counted from the first leaf, with repeats. During an
    /// update it holds the indexes in `nodes` of the level that was updated last.
    stale_nodes: Vec<usize>,
    /// Scratch space for [`Amount::add_all`].
    buffer: Vec<f64>,
}

impl SumsTree {
    pub(super) fn new(order: Order) -> Self {
        Self { order, nodes: Vec::new(), stale_nodes: Vec::new(), buffer: Vec::new() }
    }

    /// Notes that a color's amount has changed. Once there are as many changes as nodes, it stops
    /// listing them, and the tree will be rebuilt.
    pub(super) fn touch(&mut self, color: usize) {
        if self.stale_nodes.len() >= self.nodes.len() {
            self.clear();
        } else {
            self.stale_nodes.push(color / LEAF_COLORS);
        }
    }

    /// Notes that any amount may have changed.
    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        self.stale_nodes.clear();
    }

    /// Returns the entropy of the colors `0..colors`, or `None` if they have no weight. `amount`
    /// gives the present amount of a color.
    pub(super) fn entropy<A: Amount>(
        &mut self,
        colors: usize,
        amount: impl Fn(usize) -> A,
    ) -> Option<f64> {
        let leaves = colors.div_ceil(LEAF_COLORS).next_power_of_two();
        if self.nodes.len() != 2 * leaves {
            self.nodes = vec![Sums::new(self.order); 2 * leaves];
            self.stale_nodes = (0..leaves).collect();
        }
        self.update_leaves(colors, amount);
        self.update_ancestors();
        self.nodes[1].entropy()
    }

    /// Adds up the stale leaves afresh, and leaves their indexes in `stale_nodes`, ascending.
    fn update_leaves<A: Amount>(&mut self, colors: usize, amount: impl Fn(usize) -> A) {
        let first_leaf = self.nodes.len() / 2;
        self.stale_nodes.sort_unstable();
        self.stale_nodes.dedup();
        for leaf in &mut self.stale_nodes {
            let members = *leaf * LEAF_COLORS..colors.min((*leaf + 1) * LEAF_COLORS);
            *leaf += first_leaf;
            self.nodes[*leaf] = Sums::new(self.order);
            A::add_all(members.map(&amount), &mut self.nodes[*leaf], &mut self.buffer);
        }
    }

    /// Merges afresh every node above those in `stale_nodes`, one level at a time.
    fn update_ancestors(&mut self) {
        while self.stale_nodes.first().is_some_and(|&node| node > 1) {
            self.stale_nodes.iter_mut().for_each(|node| *node /= 2);
            self.stale_nodes.dedup();
            for &node in &self.stale_nodes {
                let right = self.nodes[2 * node + 1];
                self.nodes[node] = self.nodes[2 * node];
                self.nodes[node].merge(right);
            }
        }
        self.stale_nodes.clear();
    }

    /// The memory that the tree holds on the heap.
    pub(super) fn bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Sums>()
            + 8 * (self.stale_nodes.capacity() + self.buffer.capacity())
    }
}
