//! Entropy kept up to date while a few colors change at a time, as in a window.

use super::{Amount, Order, Sums};

const LEAF_COLORS: usize = 16;

/// A binary tree of [`Sums`] over colors. A change costs O(log colors), and nothing is ever
/// subtracted, so a heavy row leaves no trace once it is gone.
#[derive(Debug)]
pub(crate) struct SumsTree {
    order: Order,
    /// In heap order: the root is at 1, and the leaves fill the second half.
    nodes: Vec<Sums>,
    /// The leaves whose colors have changed.
    stale: Vec<usize>,
    buffer: Vec<f64>,
}

impl SumsTree {
    pub(crate) fn new(order: Order) -> Self {
        Self { order, nodes: Vec::new(), stale: Vec::new(), buffer: Vec::new() }
    }

    /// Notes that a color's amount has changed.
    pub(crate) fn touch(&mut self, color: usize) {
        if self.stale.len() >= self.nodes.len() {
            self.clear();
        } else {
            self.stale.push(color / LEAF_COLORS);
        }
    }

    /// Notes that any amount may have changed.
    pub(crate) fn clear(&mut self) {
        self.nodes.clear();
        self.stale.clear();
    }

    /// The entropy of the colors `0..colors`.
    pub(crate) fn entropy<A: Amount>(
        &mut self,
        colors: usize,
        amount: impl Fn(usize) -> A,
    ) -> Option<f64> {
        let leaves = colors.div_ceil(LEAF_COLORS).next_power_of_two();
        if self.nodes.len() != 2 * leaves {
            self.nodes = vec![Sums::new(self.order); 2 * leaves];
            self.stale = (0..leaves).collect();
        }
        self.stale.sort_unstable();
        self.stale.dedup();
        for leaf in &mut self.stale {
            let members = *leaf * LEAF_COLORS..colors.min((*leaf + 1) * LEAF_COLORS);
            *leaf += leaves;
            self.nodes[*leaf] = Sums::new(self.order);
            A::add_all(members.map(&amount), &mut self.nodes[*leaf], &mut self.buffer);
        }
        while self.stale.first().is_some_and(|&node| node > 1) {
            self.stale.iter_mut().for_each(|node| *node /= 2);
            self.stale.dedup();
            for &node in &self.stale {
                let right = self.nodes[2 * node + 1];
                self.nodes[node] = self.nodes[2 * node];
                self.nodes[node].merge(right);
            }
        }
        self.stale.clear();
        self.nodes[1].entropy()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Sums>()
            + 8 * (self.stale.capacity() + self.buffer.capacity())
    }
}
