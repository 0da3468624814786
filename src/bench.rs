//! Lets the benchmarks in `benches/` reach the structures and the partitioners, which are private.
//!
//! A [`Kernel`] is an index over bare ranks, with no Arrow or SQL around it, and a [`Scan`] is the
//! baseline that has no index. This is not part of the API, and may change at any time.

use rayon::prelude::*;

use crate::index::{
    BuildSettings, Method, Points, Query, RankIndex, Region, Span, TARGET_BYTES_PER_ROW, gather,
    invert,
};
use crate::measure::{Order, Sums};
use crate::partition::{self, BoxCosts, Goal, Objective};
use crate::simd::SimdLevel;

/// An index over ranks and color numbers.
pub struct Kernel(RankIndex);

impl Kernel {
    /// Builds an index of the size that a table with 64-bit keys would get, with a column of
    /// `ranks` for each coordinate. Returns `None` if an order is invalid or the build is refused.
    #[must_use]
    pub fn build(
        method: Method,
        ranks: Vec<Vec<u32>>,
        colors: Vec<u32>,
        weights: Option<Vec<f64>>,
        alphas: &[f64],
    ) -> Option<Self> {
        let rows = colors.len();
        let coordinates = ranks.len();
        let orders = alphas.iter().map(|&alpha| Order::new(alpha)).collect::<Option<Vec<_>>>()?;
        // A table also keeps each coordinate's sorted keys, under a tree that adds a fifteenth.
        let key_bytes = rows * coordinates * 8 * 16 / 15;
        let target_bytes = rows * TARGET_BYTES_PER_ROW[coordinates - 1] - key_bytes;
        let settings = BuildSettings { target_bytes, ..BuildSettings::new(method, &orders) };
        let points = Points { ranks, colors, weights, universe: rows };
        let (index, _) = RankIndex::build(points, &settings).ok()?;
        Some(Self(index))
    }

    /// Returns the names of the instruction sets that this processor has, widest last.
    pub fn instruction_sets() -> Vec<&'static str> {
        SimdLevel::all().into_iter().map(SimdLevel::name).collect()
    }

    /// Returns the sum of the entropies of some boxes, each given as four half-open spans of ranks.
    /// It is `None` if the order is invalid, or the processor lacks that instruction set.
    #[must_use]
    pub fn sum(&self, instructions: &str, alpha: f64, boxes: &[[(u32, u32); 4]]) -> Option<f64> {
        let simd_level = SimdLevel::all().into_iter().find(|level| level.name() == instructions)?;
        let regions: Vec<Region> =
            boxes.iter().map(|sides| sides.map(|(start, end)| Span::new(start, end))).collect();
        let query = Query { order: Order::new(alpha)?, guarantee: None };
        let answers = self.0.answer(simd_level, &query, &regions.into());
        Some(answers.iter().filter_map(|answer| answer.bits).sum())
    }

    /// Partitions the rows with costs from the index. Returns the number of buckets, or `None` if
    /// the search is refused.
    #[must_use]
    pub fn partition(
        &self,
        coordinates: usize,
        rows: u32,
        objective: Objective,
        k: usize,
    ) -> Option<usize> {
        let source = ClosureCosts {
            spans: vec![Span::new(0, rows); coordinates],
            rows: |region: &Region| self.0.rows(region),
            costs: |regions: &[Region]| {
                let answers = partition::answers(&self.0, None, regions, &|| {});
                answers.iter().map(|answer| answer.weight * answer.bits.unwrap_or(0.0)).collect()
            },
        };
        count_buckets(&source, objective, k)
    }
}

/// Rows in one or two coordinates, which are read afresh for the cost of each box.
pub struct Scan {
    /// For each coordinate, a copy of the rows in its order.
    copies: Vec<SortedRows>,
    color_count: usize,
    /// Whether it reads only a box's thinnest slab, which is the rows within its span of one
    /// coordinate. If not, it reads every row.
    reads_slabs: bool,
}

/// The columns of all the rows, in the order of one coordinate.
struct SortedRows {
    /// For each coordinate, the rank of each row.
    ranks: Vec<Vec<u32>>,
    colors: Vec<u32>,
}

impl Scan {
    /// Sorts the rows by each coordinate. `ranks` has a column for each.
    #[must_use]
    #[allow(clippy::needless_pass_by_value, reason = "as for `Kernel::build`")]
    pub fn new(ranks: Vec<Vec<u32>>, colors: Vec<u32>, reads_slabs: bool) -> Self {
        let sorted = |order: Vec<u32>| SortedRows {
            ranks: ranks.iter().map(|ranks| gather(ranks, &order)).collect(),
            colors: gather(&colors, &order),
        };
        Self {
            copies: ranks.iter().map(|ranks| sorted(invert(ranks))).collect(),
            color_count: colors.iter().max().map_or(0, |&last| last as usize + 1),
            reads_slabs,
        }
    }

    /// Partitions the rows with costs from scans, on all cores. Returns the number of buckets, or
    /// `None` if the search is refused.
    #[must_use]
    pub fn partition(&self, objective: Objective, k: usize) -> Option<usize> {
        let rows = self.copies[0].colors.len() as u32;
        let source = ClosureCosts {
            spans: vec![Span::new(0, rows); self.copies.len()],
            rows: |region: &Region| self.rows(region),
            costs: |regions: &[Region]| regions.par_iter().map(|at| self.cost(at)).collect(),
        };
        count_buckets(&source, objective, k)
    }

    fn rows(&self, region: &Region) -> u32 {
        let mut rows = 0;
        self.scan(region, |_, inside| rows += inside);
        rows
    }

    /// Returns the rows of a box times their Shannon entropy.
    fn cost(&self, region: &Region) -> f64 {
        let mut counts = vec![0; self.color_count];
        self.scan(region, |color, inside| counts[color as usize] += inside);
        let mut counts: Vec<f64> = counts.into_iter().map(f64::from).collect();
        let mut sums = Sums::new(Order::SHANNON);
        sums.add_whole(SimdLevel::best(), &mut counts, 0.0);
        sums.weight() * sums.entropy().unwrap_or(0.0)
    }

    /// Calls `visit` for each row that it reads, with the row's color, and with 1 if the row is in
    /// the box or else 0. Adding that number needs no branch.
    fn scan(&self, region: &Region, visit: impl FnMut(u32, u32)) {
        if self.reads_slabs { self.scan_slab(region, visit) } else { self.scan_all(region, visit) }
    }

    fn scan_all(&self, region: &Region, mut visit: impl FnMut(u32, u32)) {
        let SortedRows { ranks, colors } = &self.copies[0];
        // With one coordinate, `x` and `y` are the same.
        let y_axis = ranks.len() - 1;
        let y_span = region[y_axis];
        colors.iter().zip(&ranks[0]).zip(&ranks[y_axis]).for_each(|((&color, &x), &y)| {
            visit(color, (region[0].contains(x) & y_span.contains(y)).into())
        });
    }

    fn scan_slab(&self, region: &Region, mut visit: impl FnMut(u32, u32)) {
        let axis = (0..self.copies.len()).min_by_key(|&axis| region[axis].len()).unwrap_or(0);
        let SortedRows { ranks, colors } = &self.copies[axis];
        let slab = region[axis].range();
        if ranks.len() == 1 {
            return colors[slab].iter().for_each(|&color| visit(color, 1));
        }
        let other_ranks = &ranks[1 - axis][slab.clone()];
        let other_span = region[1 - axis];
        let rows = colors[slab].iter().zip(other_ranks);
        rows.for_each(|(&color, &rank)| visit(color, other_span.contains(rank).into()));
    }
}

/// Rows with no ties, whose boxes are counted by one closure and costed by another.
struct ClosureCosts<R, C> {
    spans: Vec<Span>,
    rows: R,
    costs: C,
}

impl<R: Fn(&Region) -> u32 + Sync, C: Fn(&[Region]) -> Vec<f64> + Sync> BoxCosts
    for ClosureCosts<R, C>
{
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

/// Searches at an epsilon of 0.1, and returns the number of buckets, or `None` if it is refused.
fn count_buckets(costs: &dyn BoxCosts, objective: Objective, buckets: usize) -> Option<usize> {
    let goal = Goal { buckets, objective, epsilon: 0.1, min_rows: 1 };
    partition::partition(costs, &goal).ok().map(|buckets| buckets.len())
}
