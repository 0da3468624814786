//! The kernel benchmarks' way in. It is not part of the API, and may change at any time.

use rayon::prelude::*;

use crate::index::{
    BuildSettings, Method, Points, Query, RankIndex, Region, Span, TARGET_BYTES_PER_ROW, gather,
    invert,
};
use crate::measure::{Order, Sums};
use crate::partition::{self, BoxCosts, Goal, Objective};
use crate::simd::SimdLevel;

pub struct Kernel(RankIndex);

/// Rows with no ties, and how to count and cost a box of them.
struct Source<R, C> {
    spans: Vec<Span>,
    rows: R,
    costs: C,
}

impl<R: Fn(&Region) -> u32 + Sync, C: Fn(&[Region]) -> Vec<f64> + Sync> BoxCosts for Source<R, C> {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, _: usize, rank: u32) -> Span {
        Span::new(rank, rank + 1)
    }

    fn rows(&self, region: &Region) -> u32 {
        (self.rows)(region)
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        (self.costs)(regions)
    }
}

/// The number of buckets that a search at an epsilon of 0.1 finds.
fn buckets(costs: &dyn BoxCosts, objective: Objective, buckets: usize) -> Option<usize> {
    let goal = Goal { buckets, objective, epsilon: 0.1, min_rows: 1 };
    partition::partition(costs, &goal).ok().map(|buckets| buckets.len())
}

/// Costs from the rows themselves.
pub struct Scan {
    /// For each coordinate, every coordinate's ranks and then the colors.
    orders: Vec<(Vec<Vec<u32>>, Vec<u32>)>,
    colors: usize,
    /// Whether it reads only a box's thinnest slab, from the rows in that coordinate's order.
    reads_slabs: bool,
}

impl Scan {
    #[must_use]
    #[allow(clippy::needless_pass_by_value, reason = "as for `Kernel::build`")]
    pub fn new(ranks: Vec<Vec<u32>>, colors: Vec<u32>, reads_slabs: bool) -> Self {
        let sorted = |order: Vec<u32>| {
            (ranks.iter().map(|ranks| gather(ranks, &order)).collect(), gather(&colors, &order))
        };
        Self {
            orders: ranks.iter().map(|ranks| sorted(invert(ranks))).collect(),
            colors: colors.iter().max().map_or(0, |&last| last as usize + 1),
            reads_slabs,
        }
    }

    /// Calls `visit` with the color of each row that it reads, and 1 if its row is in the box, or else 0.
    fn scan(&self, region: &Region, mut visit: impl FnMut(u32, u32)) {
        if !self.reads_slabs {
            let (ranks, colors) = &self.orders[0];
            let (rows, last) = (
                colors.iter().zip(&ranks[0]).zip(&ranks[ranks.len() - 1]),
                region[ranks.len() - 1],
            );
            return rows.for_each(|((&color, &x), &y)| {
                visit(color, (region[0].contains(x) & last.contains(y)).into())
            });
        }
        let axis = (0..self.orders.len()).min_by_key(|&axis| region[axis].len()).unwrap_or(0);
        let ((ranks, colors), slab) = (&self.orders[axis], region[axis].range());
        if ranks.len() == 1 {
            return colors[slab].iter().for_each(|&color| visit(color, 1));
        }
        let (others, span) = (&ranks[1 - axis][slab.clone()], region[1 - axis]);
        colors[slab]
            .iter()
            .zip(others)
            .for_each(|(&color, &rank)| visit(color, span.contains(rank).into()));
    }

    /// For one or two coordinates.
    #[must_use]
    pub fn partition(&self, objective: Objective, k: usize) -> Option<usize> {
        let rows = |region: &Region| {
            let mut rows = 0;
            self.scan(region, |_, inside| rows += inside);
            rows
        };
        let cost = |region: &Region| {
            let (mut counts, mut sums) = (vec![0; self.colors], Sums::new(Order::SHANNON));
            self.scan(region, |color, inside| counts[color as usize] += inside);
            let mut counts: Vec<f64> = counts.into_iter().map(f64::from).collect();
            sums.add_whole(SimdLevel::best(), &mut counts, 0.0);
            sums.weight() * sums.entropy().unwrap_or(0.0)
        };
        let spans = vec![Span::new(0, self.orders[0].1.len() as u32); self.orders.len()];
        buckets(
            &Source {
                spans,
                rows,
                costs: |regions: &[Region]| regions.par_iter().map(cost).collect(),
            },
            objective,
            k,
        )
    }
}

impl Kernel {
    #[must_use]
    pub fn partition(
        &self,
        coordinates: usize,
        rows: u32,
        objective: Objective,
        k: usize,
    ) -> Option<usize> {
        let costs = |regions: &[Region]| {
            let answers = partition::answers(&self.0, None, regions, &|| {});
            answers.iter().map(|answer| answer.weight * answer.bits.unwrap_or(0.0)).collect()
        };
        let spans = vec![Span::new(0, rows); coordinates];
        buckets(&Source { spans, rows: |region: &Region| self.0.rows(region), costs }, objective, k)
    }

    /// Builds an index of the size that a table with 64-bit keys would get.
    #[must_use]
    pub fn build(
        method: Method,
        ranks: Vec<Vec<u32>>,
        colors: Vec<u32>,
        weights: Option<Vec<f64>>,
        alphas: &[f64],
    ) -> Option<Self> {
        let (rows, coordinates) = (colors.len(), ranks.len());
        let orders = alphas.iter().map(|&alpha| Order::new(alpha)).collect::<Option<Vec<_>>>()?;
        let target_bytes =
            rows * TARGET_BYTES_PER_ROW[coordinates - 1] - rows * coordinates * 8 * 16 / 15;
        let settings = BuildSettings { target_bytes, ..BuildSettings::new(method, &orders) };
        RankIndex::build(Points { ranks, colors, weights, universe: rows }, &settings)
            .ok()
            .map(|(index, _)| Self(index))
    }

    /// The instruction sets that this processor has, widest last.
    pub fn instruction_sets() -> Vec<&'static str> {
        SimdLevel::all().into_iter().map(SimdLevel::name).collect()
    }

    /// The sum of the boxes' entropies.
    #[must_use]
    pub fn sum(&self, instructions: &str, alpha: f64, boxes: &[[(u32, u32); 4]]) -> Option<f64> {
        let simd_level =
            SimdLevel::all().into_iter().find(|simd_level| simd_level.name() == instructions)?;
        let regions: Vec<Region> =
            boxes.iter().map(|sides| sides.map(|(start, end)| Span::new(start, end))).collect();
        let query = Query { order: Order::new(alpha)?, guarantee: None };
        Some(
            self.0
                .answer(simd_level, &query, &regions.into())
                .iter()
                .filter_map(|answer| answer.bits)
                .sum(),
        )
    }
}
