//! Which colors go in which tier, and how memory is shared among the tiers.
//!
//! Memory is given a price, in nanoseconds per byte. At a given price each possible tier has a best
//! number of blocks, and a shortest path over the cuts between tiers finds the cheapest whole. A
//! higher price gives a smaller and slower plan, so the lowest price at which the plan fits is
//! found by bisection.

use std::ops::Range;

use crate::index::grid::RowCounter;
use crate::index::grid::costs::{GridCosts, LOCATE};
use crate::index::units::{self, UNIT_TOTAL_BYTES};
use crate::index::{BuildError, BuildSettings, Points, Sizes, blocks, grid};

/// About how many nanoseconds it takes to count a fringe row's color in its list.
const SEEK: f64 = 6.0;
/// The most rows that a color in a pair table may have. The build is quadratic in that number.
const MAX_LIST_ROWS: u32 = 255;
/// This sets the lowest price of memory. Even with room to spare, an index grows by a byte per row
/// only if that saves a lookup at least this many nanoseconds.
const LEAST_GAIN: f64 = 10.0;

/// The structure of a tier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::index) enum TierKind {
    /// Prefix sums per color on a grid.
    Grid,
    /// A pair table, for rare colors in one coordinate.
    Blocks,
    /// Unweighted colors that occur once, which only need counting.
    Singles,
}

/// What to build for one range of colors.
#[derive(Clone, Debug)]
pub(in crate::index) struct TierPlan {
    pub(in crate::index) colors: Range<usize>,
    pub(in crate::index) kind: TierKind,
    /// The number of blocks along each coordinate.
    pub(in crate::index) blocks: usize,
}

/// A possible tier, with its size and its time for a box whose sides each span a third of the rows.
#[derive(Clone)]
struct Candidate {
    tier: TierPlan,
    bytes: usize,
    time: f64,
}

/// What the search for the cheapest tiers needs at every price.
struct Planner<'a> {
    points: &'a Points,
    frequencies: &'a [u32],
    /// How many orders are declared. A pair table is stored once for each.
    orders: usize,
    sizes: Sizes,
    /// The colors that are to be sampled, or an empty range. No grid has colors both in it and out
    /// of it.
    apart: Range<usize>,
    /// The places where a tier may start, and then the end of the last. Other methods name a cut by
    /// its place in this list.
    cuts: Vec<Cut>,
}

/// A place between two colors, where one tier may end and the next start.
#[derive(Clone, Copy)]
struct Cut {
    /// The first color after the cut.
    color: usize,
    /// The number of rows of all colors before the cut.
    rows_before: usize,
    /// The most bytes that the total of a color takes, among those up to the next cut.
    total_bytes: u8,
}

/// The cheapest tiers for the colors from some cut on.
#[derive(Clone, Default)]
struct Cheapest {
    /// Their time, plus the price of their bytes.
    cost: f64,
    /// The first of them and the cut at which it ends, unless no colors are left.
    first: Option<(Candidate, usize)>,
}

/// The most colors in a grid whose totals take this many bytes.
fn most_grid_colors(sizes: &Sizes, total_bytes: u8) -> usize {
    if total_bytes == UNIT_TOTAL_BYTES {
        sizes.max_weighted_grid_colors
    } else {
        sizes.max_counted_grid_colors
    }
}

/// Returns the fastest tiers within the target size, or else the smallest, and fails if those pass
/// the limit. `frequencies` must be falling. No grid has colors both in and out of `apart`.
pub(super) fn plan(
    points: &Points,
    frequencies: &[u32],
    apart: Range<usize>,
    settings: &BuildSettings,
) -> Result<Vec<TierPlan>, BuildError> {
    let planner = Planner::new(points, frequencies, apart, settings);
    let bytes = |candidates: &[Candidate]| {
        candidates.iter().map(|candidate| candidate.bytes).sum::<usize>()
    };
    // Bisect for the lowest price at which the plan fits. The highest gives the smallest plan.
    let mut low = LEAST_GAIN / points.len().max(1) as f64;
    let mut high = 1e9;
    let mut best = planner.cheapest(high);
    settings.check_fits(bytes(&best))?;
    let target = settings.target_bytes.max(bytes(&best));
    for _ in 0..20 {
        let price = (low * high).sqrt();
        let candidates = planner.cheapest(price);
        if bytes(&candidates) <= target {
            best = candidates;
            high = price;
        } else {
            low = price;
        }
    }
    Ok(best.into_iter().map(|candidate| candidate.tier).collect())
}

impl<'a> Planner<'a> {
    fn new(
        points: &'a Points,
        frequencies: &'a [u32],
        apart: Range<usize>,
        settings: &BuildSettings,
    ) -> Self {
        let orders = settings.orders.len();
        let colors = frequencies.len();
        let sizes = settings.sizes;
        let total_bytes = units::total_bytes(points, frequencies);
        let grid_colors = most_grid_colors(&sizes, total_bytes.iter().copied().max().unwrap_or(1));
        // A tier may start where a grid is full, at a power of two among the most frequent colors,
        // and where the colors that follow allow a narrower cell or another kind of tier.
        let doubling = (0..grid_colors.ilog2()).map(|power| 1 << power);
        let narrowing = [4, 2, 1].map(|bytes| {
            total_bytes.iter().rposition(|&own| own > bytes).map_or(0, |last| last + 1)
        });
        let thinning =
            [MAX_LIST_ROWS, 1].map(|most| frequencies.partition_point(|&rows| rows > most));
        let mut starts: Vec<usize> = (0..colors)
            .step_by(grid_colors)
            .chain(doubling)
            .chain(narrowing)
            .chain(thinning)
            .chain([apart.start, apart.end])
            .filter(|&color| color < colors)
            .chain([colors])
            .collect();
        starts.sort_unstable();
        starts.dedup();

        let mut cuts = Vec::with_capacity(starts.len());
        let mut rows_before = 0;
        for (at, &color) in starts.iter().enumerate() {
            let own = color..starts.get(at + 1).copied().unwrap_or(colors);
            let total_bytes = total_bytes[own.clone()].iter().copied().max().unwrap_or(1);
            cuts.push(Cut { color, rows_before, total_bytes });
            rows_before += frequencies[own].iter().map(|&rows| rows as usize).sum::<usize>();
        }
        Self { points, frequencies, orders, sizes, apart, cuts }
    }

    /// The tiers whose time, plus their bytes at `price`, is least.
    fn cheapest(&self, price: f64) -> Vec<Candidate> {
        let last = self.cuts.len() - 1;
        let first_single = self
            .cuts
            .partition_point(|cut| self.frequencies.get(cut.color).is_some_and(|&rows| rows > 1));
        let mut best = vec![Cheapest::default(); last + 1];
        for from in (0..last).rev() {
            let costed = self.candidates_from(from, first_single, price).into_iter().map(
                |(candidate, to)| Cheapest {
                    cost: candidate.time + price * candidate.bytes as f64 + best[to].cost,
                    first: Some((candidate, to)),
                },
            );
            best[from] = costed.min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or_default();
        }
        let mut path = Vec::new();
        let mut from = 0;
        while let Some((candidate, to)) = &best[from].first {
            path.push(candidate.clone());
            from = *to;
        }
        path
    }

    /// Every tier that could start at the cut `from`, each with the cut at which it ends.
    /// `first_single` is the cut from which every color occurs once.
    fn candidates_from(
        &self,
        from: usize,
        first_single: usize,
        price: f64,
    ) -> Vec<(Candidate, usize)> {
        let last = self.cuts.len() - 1;
        let first_color = self.cuts[from].color;
        let frequency = self.frequencies[first_color];
        if frequency == 1 && self.points.weights.is_none() {
            return vec![(self.singles(from), last)];
        }
        let ends = [self.apart.start, self.apart.end].into_iter();
        let grid_end = ends.filter(|&end| end > first_color).min().unwrap_or(usize::MAX);
        let grid_cuts = (from + 1..=last).take_while(|&to| {
            let most_colors = most_grid_colors(&self.sizes, self.total_bytes(from, to));
            self.cuts[to].color <= grid_end.min(first_color + most_colors)
        });
        let mut candidates: Vec<_> = grid_cuts.map(|to| (self.grid(from, to, price), to)).collect();
        if self.points.coordinates() == 1 && frequency <= MAX_LIST_ROWS {
            let ends = [first_single, last].into_iter().filter(|&to| to > from);
            candidates.extend(ends.map(|to| (self.pair_table(from, to, price), to)));
        }
        candidates
    }

    /// The colors and the number of rows between two cuts.
    fn between(&self, from: usize, to: usize) -> (Range<usize>, usize) {
        let start = self.cuts[from];
        let end = self.cuts[to];
        (start.color..end.color, end.rows_before - start.rows_before)
    }

    /// The most bytes that the total of a color between two cuts takes.
    fn total_bytes(&self, from: usize, to: usize) -> u8 {
        let mut widest = 1;
        for cut in &self.cuts[from..to] {
            widest = widest.max(cut.total_bytes);
            if widest == UNIT_TOTAL_BYTES {
                break;
            }
        }
        widest
    }

    fn grid_dimensions(
        &self,
        rows: usize,
        colors: usize,
        cell_bytes: usize,
    ) -> grid::GridDimensions {
        grid::GridDimensions {
            coordinates: self.points.coordinates(),
            universe: self.points.universe,
            rows,
            colors,
            cell_bytes,
            has_amounts: self.points.weights.is_some(),
        }
    }

    /// The best grid at `price` for the colors between two cuts.
    fn grid(&self, from: usize, to: usize, price: f64) -> Candidate {
        let (colors, rows) = self.between(from, to);
        let cell_bytes = usize::from(self.total_bytes(from, to));
        let dimensions = self.grid_dimensions(rows, colors.len(), cell_bytes);
        let d = dimensions.coordinates as f64;
        let costs = GridCosts::new(
            dimensions.coordinates,
            colors.len(),
            cell_bytes,
            dimensions.has_amounts,
        );
        let fixed = LOCATE * d + costs.terms;
        // A row is compared with the other sides, and passes each of them one time in three.
        let row_time = costs.row + costs.tally / 3_f64.powf(d - 1.0);
        // Each of the 2d sides is a quarter of a block from its line, on average.
        let fringe = row_time * rows as f64 * d / 2.0;
        let node_bytes = dimensions.node_bytes() as f64;
        // This minimizes `fringe / blocks + price * node_bytes * blocks^d`.
        let blocks =
            ((fringe / (price * node_bytes * d)).powf(1.0 / (d + 1.0)) as usize).clamp(1, rows);
        let scanned = rows as f64 * (costs.row / (2.0 * d + 1.0) + costs.tally / 3_f64.powf(d));
        // Each box takes the cheaper way, so the mean is below that of either.
        let rounded =
            (fringe / blocks as f64 + costs.corners).recip().hypot(scanned.recip()).recip();
        let gain =
            scanned - rounded - price * (dimensions.bytes(blocks) - dimensions.bytes(1)) as f64;
        // With one block a grid has no nodes, and scans every box.
        let (blocks, time) =
            if blocks > 1 && gain > 0.0 { (blocks, rounded) } else { (1, scanned) };
        Candidate {
            tier: TierPlan { colors, kind: TierKind::Grid, blocks },
            bytes: dimensions.bytes(blocks),
            time: fixed + time,
        }
    }

    /// The best pair table at `price` for the colors between two cuts.
    fn pair_table(&self, from: usize, to: usize, price: f64) -> Candidate {
        let (colors, rows) = self.between(from, to);
        let dimensions = blocks::BlocksDimensions {
            universe: self.points.universe,
            rows,
            colors: colors.len(),
            total_bytes: self.points.weights.is_some().then(|| self.total_bytes(from, to)),
            orders: self.orders,
        };
        // A weighted row also reads the running totals at both ends.
        let summed = if self.points.weights.is_some() { 2.5 } else { 1.0 };
        let fringe = SEEK * summed * rows as f64 / 2.0;
        // This minimizes `fringe / blocks + price * 4 * orders * blocks²`.
        let blocks = ((fringe / (price * 8.0 * self.orders as f64)).cbrt() as usize).clamp(1, rows);
        let time = 2.0 * LOCATE + fringe / blocks as f64;
        Candidate {
            tier: TierPlan { colors, kind: TierKind::Blocks, blocks },
            bytes: dimensions.bytes(blocks),
            time,
        }
    }

    /// A counter for all colors from a cut on, which each occur once.
    fn singles(&self, from: usize) -> Candidate {
        let (colors, rows) = self.between(from, self.cuts.len() - 1);
        let blocks = RowCounter::blocks(rows, self.points.coordinates());
        let bytes = self.grid_dimensions(rows, 1, 4).bytes(blocks);
        Candidate {
            tier: TierPlan { colors, kind: TierKind::Singles, blocks },
            bytes,
            time: LOCATE * self.points.coordinates() as f64,
        }
    }
}
