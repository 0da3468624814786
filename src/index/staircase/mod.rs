//! `method = 'staircase'`: deterministic bounds in one coordinate (the paper's sections 5.3 and
//! 6.2).
//!
//! Once a span's start is fixed, the weight of a set of colors only grows with the span's end, and
//! so does their weight times their entropy. Both can therefore be stored as a staircase of few
//! geometric steps. A lookup finds the steps on either side of its end, which bound the entropy
//! from below and above.

mod bounds;
mod steps;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::bounds::{Bracket, entropy_bounds};
use self::steps::{Spacing, Steps, WEIGHT, state_of};
use super::blocks::{self, Blocks, ColorLists};
use super::{
    BuildError, BuildSettings, ChangesInBox, ColorChange, Points, Region, Span, Structure, Totals,
    heap_bytes,
};
use crate::estimate::{Estimate, Guarantee};
use crate::measure::{Interval, Order, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// A segment tree over a span's start, with a staircase over its end at each large node.
///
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
    /// This structure has blocks of one row and no pair tables. It gives the colors' lists, the
    /// weight of a span, and exact answers.
    exact: Blocks,
    /// The orders that the steps cover: Shannon, and then the declared finite orders above 1.
    orders: Vec<Order>,
    /// Where each node's part of `firsts` starts, in heap order, and where the last one's ends.
    starts: Vec<usize>,
    /// For each node, the slots of its *first rows*. A first row is the first of its color in every
    /// span that starts within the node, and a node has at most one of each color.
    firsts: Vec<u32>,
    /// The steps of each node that has enough colors. Other nodes are answered exactly.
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

/// Calls `visit` with each node of a segment tree with `leaves` leaves that makes up `span`.
fn for_each_node(span: Span, leaves: usize, mut visit: impl FnMut(usize)) {
    let mut start = span.start as usize + leaves;
    let mut end = span.end as usize + leaves;
    while start < end {
        if start % 2 == 1 {
            visit(start);
        }
        if end % 2 == 1 {
            visit(end - 1);
        }
        start = start.div_ceil(2);
        end /= 2;
    }
}

/// Calls `visit` with each node and each slot whose row is a first row of that node.
fn for_each_first_row(lists: &ColorLists, rows: usize, mut visit: impl FnMut(usize, u32)) {
    for row in 0..rows {
        let (slot, list) = lists.locate(row);
        let earliest_start = if slot == list.start { 0 } else { lists.position(slot - 1) + 1 };
        for_each_node(Span::new(earliest_start, row as u32 + 1), rows, |node| {
            visit(node, slot as u32)
        });
    }
}

impl Staircase {
    /// Builds the structure, and fails as soon as it is known to pass the limit.
    pub(super) fn build(
        points: &Points,
        frequencies: &[u32],
        settings: &BuildSettings,
    ) -> Result<Self, BuildError> {
        let rows = points.len();
        let dimensions = blocks::BlocksDimensions::of(points, frequencies, 0);
        let fixed = dimensions.bytes(rows) + 8 * (2 * rows + 1);
        settings.check_fits(fixed)?;
        let exact = Blocks::build(
            points.clone(),
            frequencies,
            1,
            &BuildSettings { orders: &[], ..*settings },
        );
        let lists = exact.lists();

        // The first rows are put in the order of their nodes by a counting sort. Each of `starts`
        // is at first the end of its node's part, and is counted down as that part is filled.
        let mut starts = vec![0; 2 * rows + 1];
        for_each_first_row(lists, rows, |node, _| starts[node] += 1);
        for node in 1..starts.len() {
            starts[node] += starts[node - 1];
        }
        let bytes = AtomicUsize::new(fixed + 4 * starts[2 * rows]);
        settings.check_fits(bytes.load(Ordering::Relaxed))?;
        let mut firsts = vec![0; starts[2 * rows]];
        for_each_first_row(lists, rows, |node, slot| {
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
        // The size of the steps is not known in advance, so the limit is checked as they come.
        let steps = stepped.into_par_iter().with_max_len(1).map(|node| {
            let own = &firsts[starts[node]..starts[node + 1]];
            let steps = Steps::build(lists, &spacing, own, rows as u32);
            (settings.progress)((rows as f64 * own.len() as f64 / work as f64) as usize);
            settings
                .check_fits(bytes.fetch_add(steps.bytes(), Ordering::Relaxed) + steps.bytes())?;
            Ok((node, steps))
        });
        let steps = steps.collect::<Result<_, _>>()?;
        Ok(Self { exact, orders, starts, firsts, steps })
    }

    /// Brackets each node that has weight in a span, on the way from the span's start to the root.
    fn brackets(&self, span: Span) -> Vec<Bracket> {
        let leaves = self.starts.len() / 2;
        let mut brackets = Vec::new();
        let mut node = leaves + span.start as usize;
        while node > 0 {
            let bracket = self.bracket(node, span.end);
            if bracket.above[WEIGHT] > 0.0 {
                brackets.push(bracket);
            }
            node /= 2;
        }
        brackets
    }

    /// Brackets one node's colors at a span's end: from its steps, or else by weighing each color.
    fn bracket(&self, node: usize, end: u32) -> Bracket {
        if let Some(steps) = self.steps.get(&node) {
            let [below, above] = steps.around(end).map(<[f64]>::to_vec);
            return Bracket { below, above };
        }
        let lists = self.exact.lists();
        let weight =
            |&slot: &u32| lists.weight(slot as usize..lists.search(lists.rest_of_list(slot), end));
        let firsts = &self.firsts[self.starts[node]..self.starts[node + 1]];
        let exact = state_of(&self.orders, &mut firsts.iter().map(weight).collect());
        Bracket { below: exact.clone(), above: exact }
    }

    /// Bounds the entropy of a region. The upper bound is the paper's answer. Returns `None` if the
    /// region is empty, or the order is neither Shannon nor a declared finite one above 1.
    pub(super) fn bounds(&self, order: Order, region: &Region) -> Option<Interval> {
        let at = 1 + self.orders.iter().position(|&own| own == order)?;
        let (span, weight) = self.exact.locate(region);
        if span.is_empty() {
            return None;
        }
        Some(entropy_bounds(&self.brackets(span), order, at, weight))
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
        changes: &mut [ColorChange],
        sums: &mut Sums,
    ) {
        self.exact.add_except(simd_level, region, changes, sums);
    }

    fn estimate(
        &self,
        order: Order,
        guarantee: &Guarantee,
        region: &Region,
        changes: &[ChangesInBox],
    ) -> Estimate {
        let unchanged = !changes.iter().any(|changed| changed.rows.has_rows_in(changed.region));
        // One color has to give exactly 0, so bounds that allow for one are no answer.
        let bounds = self.bounds(order, region).filter(|bounds| unchanged && bounds.least > 0.0);
        let bits = bounds.and_then(|bounds| guarantee.tolerance.answer(bounds));
        Estimate { bits, weight: self.exact.weight(region), samples: 0 }
    }

    fn weigh(
        &self,
        simd_level: SimdLevel,
        regions: &[Region],
        totals: &mut Totals,
        end_box: &mut dyn FnMut(&mut Totals),
    ) {
        self.exact.weigh(simd_level, regions, totals, end_box);
    }

    fn cost(&self, region: &Region, order: Option<Order>) -> f64 {
        self.exact.cost(region, order)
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
