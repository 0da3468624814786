//! `method = 'staircase'`: deterministic bounds in one coordinate (the paper's sections 5.3 and 6.2).

mod steps;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::steps::{Spacing, State, Steps, log_norm, state};
use super::blocks::{self, Blocks};
use super::{
    BuildError, BuildSettings, Change, Delta, Points, Region, Span, Structure, heap_bytes,
};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Bounds, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A row is the first of its color in every span that starts after the color's previous row and no
/// later than the row itself. A segment tree over those starts splits the colors of any span among
/// O(log n) nodes, and each node stores how the weight and entropy of its colors grow with the
/// span's end, in geometric steps.
///
/// The paper's two-level range tree also bounds the first row by the span's end. That is not
/// needed, since a color that has not begun adds nothing, and leaving it out saves a factor of
/// log n: space is O(n log n / ε), and a lookup takes O(log² n).
#[derive(Debug)]
pub(super) struct Staircase {
    /// With a block for every row and no tables. It gives the lists, and exact answers.
    exact: Blocks,
    orders: Vec<Order>,
    /// For each node in heap order, the slots of its first rows.
    starts: Vec<usize>,
    firsts: Vec<u32>,
    steps: BTreeMap<usize, Steps>,
}

stored! {
    Staircase {
        1 => exact: Blocks,
        2 => orders: Vec<Order>,
        3 => starts: Vec<usize>,
        4 => firsts: Vec<u32>,
        5 => steps: BTreeMap<usize, Steps>,
    }
}

/// Calls `visit` with each node of a tree with `leaves` leaves that makes up `span`.
fn nodes(span: Span, leaves: usize, mut visit: impl FnMut(usize)) {
    let (mut start, mut end) = (span.start as usize + leaves, span.end as usize + leaves);
    while start < end {
        [start, end - 1]
            .into_iter()
            .zip([start % 2 == 1, end % 2 == 1])
            .filter(|(_, odd)| *odd)
            .for_each(|(node, _)| visit(node));
        (start, end) = (start.div_ceil(2), end / 2);
    }
}

impl Staircase {
    pub(super) fn build(
        points: &Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let rows = points.len();
        let shape = blocks::Shape {
            universe: points.universe,
            rows,
            colors: frequencies.len(),
            weighted: points.weights.is_some(),
            orders: 0,
        };
        let fixed = shape.bytes(rows) + 8 * (2 * rows + 1);
        settings.allow(fixed)?;
        let exact =
            Blocks::build(points, frequencies, 1, &BuildSettings { orders: &[], ..*settings });
        let lists = exact.lists();
        let each_entry = |visit: &mut dyn FnMut(usize, u32)| {
            for row in 0..rows {
                let (slot, list) = lists.locate(row);
                let start = if slot == list.start { 0 } else { lists.position(slot - 1) + 1 };
                nodes(Span::new(start, row as u32 + 1), rows, |node| visit(node, slot as u32));
            }
        };

        let mut starts = vec![0; 2 * rows + 1];
        each_entry(&mut |node, _| starts[node] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        let bytes = AtomicUsize::new(fixed + 4 * starts[2 * rows]);
        settings.allow(bytes.load(Ordering::Relaxed))?;
        let mut firsts = vec![0; starts[2 * rows]];
        each_entry(&mut |node, slot| {
            starts[node] -= 1;
            firsts[starts[node]] = slot;
        });

        let orders: Vec<_> = settings
            .orders
            .iter()
            .copied()
            .filter(|order| order.alpha() >= 1.0 && !order.is_infinite())
            .collect();
        let spacing = Spacing::new(&orders, settings.epsilon);
        let stepped: Vec<usize> = (0..2 * rows)
            .filter(|&node| starts[node + 1] - starts[node] >= settings.sizes.min_stepped_colors)
            .collect();
        let work: usize = stepped.iter().map(|&node| starts[node + 1] - starts[node]).sum();
        let steps = stepped.into_par_iter().with_max_len(1).map(|node| {
            let own = &firsts[starts[node]..starts[node + 1]];
            let steps = Steps::build(lists, &spacing, own, rows as u32);
            (settings.progress)((rows as f64 * own.len() as f64 / work as f64) as usize);
            settings.allow(bytes.fetch_add(steps.bytes(), Ordering::Relaxed) + steps.bytes())?;
            Ok((node, steps))
        });
        let steps = steps.collect::<Result<_, _>>()?;
        Ok(Self { exact, orders, starts, firsts, steps })
    }

    /// For each node on the way to a span's start that has weight in it, states below and above its own.
    fn states(&self, span: Span) -> Vec<[State; 2]> {
        let (lists, leaves) = (self.exact.lists(), self.starts.len() / 2);
        let path = std::iter::successors(Some(leaves + span.start as usize), |&node| {
            (node > 1).then_some(node / 2)
        });
        let states = path.map(|node| {
            if let Some(steps) = self.steps.get(&node) {
                return steps.around(span.end).map(<[f64]>::to_vec);
            }
            let weight = |&slot: &u32| {
                lists.weight(slot as usize..lists.search(lists.rest_of_list(slot), span.end))
            };
            let exact = state(
                &self.orders,
                &mut self.firsts[self.starts[node]..self.starts[node + 1]]
                    .iter()
                    .map(weight)
                    .collect(),
            );
            [exact.clone(), exact]
        });
        states.filter(|[_, above]| above[0] > 0.0).collect()
    }

    /// Bounds for Shannon or a declared finite order above 1. The upper one is the paper's answer.
    pub(super) fn bounds(&self, order: Order, region: &Region) -> Option<Bounds> {
        let at = 1 + self.orders.iter().position(|&own| own == order)?;
        let (span, weight) =
            Some(self.exact.locate(region)).filter(|(span, _)| !span.is_empty())?;
        let states = self.states(span);
        let [least, most] = if order == Order::SHANNON {
            // Each node adds its share of the weight, times its entropy and the surprise of that share.
            let part = |sized: &State, surprising: &State| {
                sized[0] / weight * (sized[at] + (weight.log2() - surprising[0].log2()).max(0.0))
            };
            [0, 1].map(|side| states.iter().map(|pair| part(&pair[side], &pair[1 - side])).sum())
        } else {
            [1, 0].map(|side| {
                let norms =
                    || states.iter().map(|pair| log_norm(pair[side][0], pair[side][at], order));
                let (top, alpha) = (norms().fold(f64::MIN, f64::max), order.alpha());
                let norm = top
                    + norms().map(|norm| (alpha * (norm - top)).exp2()).sum::<f64>().log2() / alpha;
                ((weight.log2() - norm) / (1.0 - 1.0 / alpha)).max(0.0)
            })
        };
        // Rounding is magnified near order 1.
        let doubt = 1e-12 / if order == Order::SHANNON { 1.0 } else { 1.0 - 1.0 / order.alpha() };
        Some(Bounds { least: least - doubt, guess: most, most: most + doubt })
    }
}

impl Structure for Staircase {
    fn add(&self, simd_level: SimdLevel, regions: &[Region], sums: &mut [Sums]) {
        self.exact.add(simd_level, regions, sums);
    }

    fn add_except(
        &self,
        simd_level: SimdLevel,
        region: &Region,
        changes: &mut [Change],
        sums: &mut Sums,
    ) {
        self.exact.add_except(simd_level, region, changes, sums);
    }

    fn estimate(
        &self,
        order: Order,
        guarantee: &Guarantee,
        region: &Region,
        deltas: &[(&Delta, &Region)],
    ) -> Estimate {
        let unchanged = deltas.iter().all(|(delta, region)| delta.count(region).0 == 0);
        // One color has to give exactly 0, so bounds that allow for one are no answer.
        let bounds = self.bounds(order, region).filter(|bounds| unchanged && bounds.least > 0.0);
        let bits = bounds.and_then(|bounds| guarantee.tolerance.answer(bounds));
        Estimate { bits, weight: self.exact.weight(region), samples: 0 }
    }

    fn count(&self, region: &Region) -> u32 {
        self.exact.count(region)
    }

    fn bytes(&self) -> usize {
        self.exact.bytes()
            + heap_bytes(&self.starts)
            + heap_bytes(&self.firsts)
            + self.steps.values().map(Steps::bytes).sum::<usize>()
    }
}
