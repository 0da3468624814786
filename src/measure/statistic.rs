//! What an aggregate works out from the weights of colors: a measure of one set of rows, or a
//! comparison of two.
//!
//! An aggregate keeps its amounts by *slot*. For a measure, a slot is a color's number. For a
//! comparison, each color has two slots: twice its number for side P, and one more for side Q.

use super::{Amount, Divergence, Diversity, Order, SumsTree};
use crate::simd::SimdLevel;

/// The value that an aggregate works out from the amount in each slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Statistic {
    Diversity(Diversity),
    Divergence(Divergence),
}

/// Scratch space for [`Statistic::of`].
#[derive(Debug, Default)]
pub(crate) struct StatisticBuffers {
    /// The weights of side P, or of the only side, and those of side Q.
    weights: [Vec<f64>; 2],
    /// For each color, one more than its place among those weights, or 0. All are 0 between uses.
    places: Vec<u32>,
}

impl Statistic {
    /// The orders of the entropies that it follows from. A divergence has none.
    pub(crate) fn orders(&self) -> &[Order] {
        match self {
            Self::Diversity(diversity) => diversity.orders(),
            Self::Divergence(_) => &[],
        }
    }

    /// Works out the statistic from pairs of a slot and its amount. No slot may come twice.
    pub(crate) fn of<A: Amount>(
        self,
        slots: impl Iterator<Item = (usize, A)> + Clone,
        buffers: &mut StatisticBuffers,
    ) -> Option<f64> {
        match self {
            Self::Diversity(diversity) => {
                diversity.of_amounts(&slots.map(|(_, amount)| amount), &mut buffers.weights[0])
            }
            Self::Divergence(method) => {
                buffers.pair_up(slots);
                let [p, q] = &buffers.weights;
                method.of(SimdLevel::best(), p, q)
            }
        }
    }
}

impl StatisticBuffers {
    /// Fills `weights`, so that each color has the same place on both sides.
    fn pair_up<A: Amount>(&mut self, slots: impl Iterator<Item = (usize, A)> + Clone) {
        self.weights.iter_mut().for_each(Vec::clear);
        for (slot, amount) in slots.clone() {
            let color = slot / 2;
            if self.places.len() <= color {
                self.places.resize(color + 1, 0);
            }
            if self.places[color] == 0 {
                self.weights.iter_mut().for_each(|weights| weights.push(0.0));
                self.places[color] = self.weights[0].len() as u32;
            }
            self.weights[slot % 2][self.places[color] as usize - 1] = amount.pack();
        }
        slots.for_each(|(slot, _)| self.places[slot / 2] = 0);
    }
}

/// A statistic that is asked for again and again while a few slots change, as in a window.
///
/// A measure takes O(log slots) for each change. In a divergence, one row changes every color's
/// share, so each value takes O(slots).
#[derive(Debug)]
pub(crate) struct RunningStatistic {
    statistic: Statistic,
    /// One tree for each order of a measure.
    trees: Vec<SumsTree>,
    buffers: StatisticBuffers,
}

impl RunningStatistic {
    pub(crate) fn new(statistic: Statistic) -> Self {
        let trees = statistic.orders().iter().copied().map(SumsTree::new).collect();
        Self { statistic, trees, buffers: StatisticBuffers::default() }
    }

    /// Notes that the amount in a slot has changed.
    pub(crate) fn touch(&mut self, slot: usize) {
        self.trees.iter_mut().for_each(|tree| tree.touch(slot));
    }

    /// Notes that any amount may have changed.
    pub(crate) fn clear(&mut self) {
        self.trees.iter_mut().for_each(SumsTree::clear);
    }

    /// Works out the statistic of the slots `0..slots`. `amount` gives the present amount in a
    /// slot.
    pub(crate) fn value<A: Amount>(
        &mut self,
        slots: usize,
        amount: impl Fn(usize) -> A,
    ) -> Option<f64> {
        match self.statistic {
            Statistic::Diversity(diversity) => diversity
                .of_entropies(self.trees.iter_mut().map(|tree| tree.entropy(slots, &amount))),
            Statistic::Divergence(_) => {
                self.statistic.of((0..slots).map(|slot| (slot, amount(slot))), &mut self.buffers)
            }
        }
    }

    /// The memory that it holds on the heap.
    pub(crate) fn bytes(&self) -> usize {
        let StatisticBuffers { weights: [p, q], places } = &self.buffers;
        let trees: usize = self.trees.iter().map(SumsTree::bytes).sum();
        trees + 8 * (p.capacity() + q.capacity()) + 4 * places.capacity()
    }
}
