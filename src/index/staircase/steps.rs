//! The weight and entropy of a set of colors, as a step function of where a span ends.
//!
//! The weight and the entropies at one end make a [`State`]. Storing the state at every end would
//! take too much space. So the range of ends is bisected until the states at the two sides of each
//! piece are close, and only the states that are needed for that are kept.

use crate::index::blocks::ColorLists;
use crate::index::heap_bytes;
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// How close the states of two neighboring steps have to be, for the bounds to keep an error of
/// `ε`.
pub(super) struct Spacing<'a> {
    /// Shannon first, and then orders above 1.
    pub(super) orders: &'a [Order],
    pub(super) epsilon: f64,
    /// The `η` with `(1 + η)·log2(1 + η) ≤ ε` and `η ≤ ε`: the growth allowed in weight and in
    /// weight times Shannon entropy.
    pub(super) growth: f64,
}

/// The weight of some colors, and then their entropy at each order. Steps store it as it is.
pub(super) type State = Vec<f64>;

/// The place of the weight in a [`State`].
pub(super) const WEIGHT: usize = 0;
/// The place of the Shannon entropy in a [`State`].
const SHANNON: usize = 1;

/// The state of colors with these weights. The vector also serves as scratch space.
pub(super) fn state_of(orders: &[Order], weights: &mut Vec<f64>) -> State {
    let colors = weights.len();
    let mut state = vec![crate::measure::sum(weights)];
    for &order in orders {
        let mut sums = Sums::new(order);
        // Adding weights overwrites them, so each order gets a copy at the end of the vector.
        weights.extend_from_within(..colors);
        sums.add_weights(SimdLevel::best(), &mut weights[colors..], 0.0);
        weights.truncate(colors);
        state.push(sums.entropy().unwrap_or(0.0));
    }
    state
}

/// `log2` of the `α`-norm of the weights, which grows with them and cannot overflow.
pub(super) fn log_norm(weight: f64, entropy: f64, order: Order) -> f64 {
    weight.log2() - entropy * (1.0 - 1.0 / order.alpha())
}

impl<'a> Spacing<'a> {
    pub(super) fn new(orders: &'a [Order], epsilon: f64) -> Self {
        // One step from ε toward the fixed point of η = 2^(ε/(1+η)) − 1 lands below it.
        Self { orders, epsilon, growth: (epsilon / (1.0 + epsilon)).exp2() - 1.0 }
    }

    /// Whether the weight, the weight times the Shannon entropy, and the norm at each other order
    /// all grow little enough from one state to a later one.
    fn are_close(&self, before: &[f64], after: &[f64]) -> bool {
        if before == after {
            return true;
        }
        let ratio = after[WEIGHT] / before[WEIGHT];
        let most = 1.0 + self.growth;
        let norm_is_close = |(at, &order): (usize, &Order)| {
            let growth = log_norm(after[WEIGHT], after[at + 1], order)
                - log_norm(before[WEIGHT], before[at + 1], order);
            growth <= self.epsilon * (1.0 + 1.0 / order.alpha())
        };
        ratio <= most
            && ratio * after[SHANNON] <= most * before[SHANNON]
            && self.orders.iter().enumerate().skip(1).all(norm_is_close)
    }
}

/// The states of one node's colors at some ends. Two neighbors are either close, or one position
/// apart, so that no end lies between them.
///
/// The steps grow geometrically, so there are O(log n / ε) of them for unweighted rows, and a
/// lookup is a binary search.
#[derive(Debug, Default)]
pub(super) struct Steps {
    /// The ends, ascending from 0 to the number of rows.
    ends: Vec<u32>,
    /// The [`State`] at each end, one after another.
    states: Vec<f64>,
}

stored! {
    Steps {
        1 => ends: Vec<u32>,
        2 => states: Vec<f64>,
    }
}

/// The state of the colors at one end, while the steps are built.
struct Probe {
    end: u32,
    /// The slot that each color's list has reached at `end`.
    slots: Vec<u32>,
    state: State,
}

/// Finds the steps of one node.
struct StepsBuilder<'a> {
    lists: &'a ColorLists,
    spacing: &'a Spacing<'a>,
    /// The slot from which each color counts.
    firsts: &'a [u32],
    /// Scratch space for the colors' weights.
    weights: Vec<f64>,
    /// The steps so far, as ends and their states.
    kept: Vec<(u32, State)>,
}

impl Steps {
    /// Builds the steps of the colors whose lists go on from the slots `firsts`, over the ends from
    /// 0 to `rows`.
    pub(super) fn build(lists: &ColorLists, spacing: &Spacing, firsts: &[u32], rows: u32) -> Self {
        let mut builder =
            StepsBuilder { lists, spacing, firsts, weights: Vec::new(), kept: Vec::new() };
        let stops = firsts.iter().map(|&slot| lists.rest_of_list(slot).end as u32).collect();
        let start = builder.probe(0, firsts.to_vec());
        let end = builder.probe(rows, stops);
        builder.keep(&start);
        builder.bisect(&start, &end);
        let (mut ends, states): (Vec<_>, Vec<_>) = builder.kept.into_iter().unzip();
        ends.shrink_to_fit();
        debug_assert!(ends.is_sorted());
        Self { ends, states: states.concat() }
    }

    /// The states of the steps at or below `end`, and at or above it.
    pub(super) fn around(&self, end: u32) -> [&[f64]; 2] {
        let state_len = self.states.len() / self.ends.len();
        let above = self.ends.partition_point(|&step| step < end);
        let below = above - usize::from(self.ends[above] > end);
        [below, above].map(|step| &self.states[step * state_len..][..state_len])
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + heap_bytes(&self.ends) + heap_bytes(&self.states)
    }
}

impl StepsBuilder<'_> {
    /// Weighs the colors up to `slots`, which their lists have reached at `end`.
    fn probe(&mut self, end: u32, slots: Vec<u32>) -> Probe {
        self.weights.clear();
        let reached = self.firsts.iter().zip(&slots).filter(|(first, slot)| first < slot);
        self.weights.extend(
            reached.map(|(&first, &slot)| self.lists.weight(first as usize..slot as usize)),
        );
        Probe { end, slots, state: state_of(self.spacing.orders, &mut self.weights) }
    }

    /// Keeps the steps after `from`, up to and including `to`.
    fn bisect(&mut self, from: &Probe, to: &Probe) {
        if to.end - from.end <= 1 || self.spacing.are_close(&from.state, &to.state) {
            return self.keep(to);
        }
        // Split midway between the first and the last row of these colors that lie between the two
        // ends. Splitting midway between the ends would take many more probes to close in on a
        // single row.
        let mut first = to.end;
        let mut last = from.end;
        for (&from_slot, &to_slot) in from.slots.iter().zip(&to.slots) {
            if from_slot < to_slot {
                first = first.min(self.lists.position(from_slot as usize));
                last = last.max(self.lists.position(to_slot as usize - 1));
            }
        }
        let end =
            (first.midpoint(last) + u32::from(first < last || first == from.end)).min(to.end - 1);
        let slots = from
            .slots
            .iter()
            .zip(&to.slots)
            .map(|(&from, &to)| self.lists.search(from as usize..to as usize, end) as u32)
            .collect();
        let middle = self.probe(end, slots);
        self.bisect(from, &middle);
        self.bisect(&middle, to);
    }

    /// Appends a step, and drops the one before it if that leaves two close neighbors.
    fn keep(&mut self, probe: &Probe) {
        if let [.., (_, anchor), _] = &self.kept[..]
            && self.spacing.are_close(anchor, &probe.state)
        {
            self.kept.pop();
        }
        self.kept.push((probe.end, probe.state.clone()));
    }
}
