//! The weight and entropy of a set of colors, as a step function of where a span ends.

use crate::index::blocks::ColorLists;
use crate::index::heap_bytes;
use crate::measure::{Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// How close two steps have to be.
pub(super) struct Spacing<'a> {
    /// Shannon first, and then orders above 1.
    pub(super) orders: &'a [Order],
    pub(super) epsilon: f64,
    /// The `η` with `(1 + η)·log2(1 + η) ≤ ε` and `η ≤ ε`: the growth allowed in weight and in
    /// weight times Shannon entropy.
    pub(super) growth: f64,
}

/// The weight of some colors, then their entropy at each order.
pub(super) type State = Vec<f64>;

/// The state of colors with these weights, which are overwritten.
pub(super) fn state(orders: &[Order], weights: &mut Vec<f64>) -> State {
    let colors = weights.len();
    let mut state = vec![crate::measure::sum(weights)];
    for &order in orders {
        let mut sums = Sums::new(order);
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

    fn close(&self, before: &[f64], after: &[f64]) -> bool {
        let (ratio, most) = (after[0] / before[0], 1.0 + self.growth);
        let mut renyi = self.orders.iter().enumerate().skip(1).map(|(at, &order)| {
            let growth = log_norm(after[0], after[at + 1], order)
                - log_norm(before[0], before[at + 1], order);
            growth <= self.epsilon * (1.0 + 1.0 / order.alpha())
        });
        before == after
            || (ratio <= most && ratio * after[1] <= most * before[1] && renyi.all(|close| close))
    }
}

/// States at some ends. Two neighbors are either close, or one position apart.
#[derive(Debug, Default)]
pub(super) struct Steps {
    ends: Vec<u32>,
    states: Vec<f64>,
}

stored! {
    Steps {
        1 => ends: Vec<u32>,
        2 => states: Vec<f64>,
    }
}

/// An end, the slot that each color's list has reached there, and the state.
struct Probe {
    end: u32,
    slots: Vec<u32>,
    state: State,
}

struct Builder<'a> {
    lists: &'a ColorLists,
    spacing: &'a Spacing<'a>,
    firsts: &'a [u32],
    weights: Vec<f64>,
    kept: Vec<(u32, State)>,
}

impl Steps {
    /// For the colors whose lists go on from the slots `firsts`, over ends from 0 to `rows`.
    pub(super) fn build(lists: &ColorLists, spacing: &Spacing, firsts: &[u32], rows: u32) -> Self {
        let mut builder = Builder { lists, spacing, firsts, weights: Vec::new(), kept: Vec::new() };
        let stops = firsts.iter().map(|&slot| lists.rest_of_list(slot).end as u32).collect();
        let (start, end) = (builder.probe(0, firsts.to_vec()), builder.probe(rows, stops));
        builder.keep(&start);
        builder.bisect(&start, &end);
        let (mut ends, states): (Vec<_>, Vec<_>) = builder.kept.into_iter().unzip();
        ends.shrink_to_fit();
        Self { ends, states: states.concat() }
    }

    /// The states between which the state at `end` lies.
    pub(super) fn around(&self, end: u32) -> [&[f64]; 2] {
        let (after, len) =
            (self.ends.partition_point(|&step| step < end), self.states.len() / self.ends.len());
        [after - usize::from(self.ends[after] > end), after]
            .map(|step| &self.states[step * len..][..len])
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + heap_bytes(&self.ends) + heap_bytes(&self.states)
    }
}

impl Builder<'_> {
    fn probe(&mut self, end: u32, slots: Vec<u32>) -> Probe {
        self.weights.clear();
        let reached = self.firsts.iter().zip(&slots).filter(|(first, slot)| first < slot);
        self.weights.extend(
            reached.map(|(&first, &slot)| self.lists.weight(first as usize..slot as usize)),
        );
        Probe { end, slots, state: state(self.spacing.orders, &mut self.weights) }
    }

    /// Keeps the steps after `from`, up to and including `to`.
    fn bisect(&mut self, from: &Probe, to: &Probe) {
        if to.end - from.end <= 1 || self.spacing.close(&from.state, &to.state) {
            return self.keep(to);
        }
        // Halve the stretch that has rows, which soon closes in on a lone one.
        let active = || from.slots.iter().zip(&to.slots).filter(|(from, to)| from < to);
        let (first, last) = active().fold((to.end, from.end), |(first, last), (&from, &to)| {
            (
                first.min(self.lists.position(from as usize)),
                last.max(self.lists.position(to as usize - 1)),
            )
        });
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

    fn keep(&mut self, probe: &Probe) {
        if let [.., (_, anchor), _] = &self.kept[..]
            && self.spacing.close(anchor, &probe.state)
        {
            self.kept.pop();
        }
        self.kept.push((probe.end, probe.state.clone()));
    }
}
