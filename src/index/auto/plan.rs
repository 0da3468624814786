//! Which colors go in which tier, and how memory is shared among the tiers.
//!
//! Memory is given a price, in nanoseconds per byte. At a given price each possible tier has a best
//! number of blocks, and a shortest path over the cuts between tiers finds the cheapest whole. The
//! price is then raised until the plan fits.

use std::ops::Range;

use crate::index::grid::Counter;
use crate::index::{BuildError, BuildSettings, Points, blocks, grid};

/// Rough costs in nanoseconds. They steer speed only, and only their ratios matter.
mod cost {
    /// Finding a box in a tier, per coordinate.
    pub(super) const ROUTE: f64 = 300.0;
    /// Comparing a row with one side of a box.
    pub(super) const COMPARE: f64 = 0.12;
    /// Adding a row to its color's total.
    pub(super) const TALLY: f64 = 0.6;
    /// Reading a byte at a grid corner.
    pub(super) const CELL_BYTE: f64 = 0.04;
    /// Turning a color's total into a term.
    pub(super) const TERM: f64 = 0.8;
    /// Counting a fringe row's color in its list.
    pub(super) const SEEK: f64 = 10.0;
}

/// The most frequent color in a pair table, whose build is quadratic in it.
const MAX_LIST_ROWS: u32 = 255;
/// Memory is not spent where a byte for every row would save less time than this.
const LEAST_GAIN: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::index) enum Kind {
    Grid,
    /// A pair table, for rare colors in one coordinate.
    Blocks,
    /// Unweighted colors that occur once, which only need counting.
    Singles,
}

#[derive(Clone, Debug)]
pub(in crate::index) struct Tier {
    pub(in crate::index) colors: Range<usize>,
    pub(in crate::index) kind: Kind,
    /// Per coordinate.
    pub(in crate::index) blocks: usize,
}

/// A tier, with its size and its time for a box whose sides each span a third of the rows.
#[derive(Clone)]
struct Offer {
    tier: Tier,
    bytes: usize,
    time: f64,
}

struct Planner<'a> {
    points: &'a Points,
    frequencies: &'a [u32],
    orders: usize,
    grid_colors: usize,
    apart: Range<usize>,
    /// The colors at which a tier may start, each with the rows before it.
    cuts: Vec<(usize, usize)>,
}

/// The narrowest cell that holds a color with this many rows.
pub(super) fn cell_bytes(points: &Points, frequency: u32) -> usize {
    match frequency {
        _ if points.weights.is_some() => 8,
        0..=0xFF => 1,
        0x100..=0xFFFF => 2,
        _ => 4,
    }
}

/// The fastest tiers within the target size, or else the smallest. No tier has colors both in and
/// out of `apart`.
pub(super) fn plan(
    points: &Points,
    frequencies: &[u32],
    apart: Range<usize>,
    settings: &BuildSettings,
) -> Result<Vec<Tier>, BuildError> {
    let planner = Planner::new(points, frequencies, apart, settings);
    let bytes = |offers: &[Offer]| offers.iter().map(|offer| offer.bytes).sum::<usize>();
    let (mut low, mut high) = (LEAST_GAIN / points.len().max(1) as f64, 1e9);
    let mut best = planner.cheapest(high);
    settings.allow(bytes(&best))?;
    let target = settings.target_bytes.max(bytes(&best));
    for _ in 0..20 {
        let price = (low * high).sqrt();
        let offers = planner.cheapest(price);
        if bytes(&offers) <= target {
            (best, high) = (offers, price);
        } else {
            low = price;
        }
    }
    Ok(best.into_iter().map(|offer| offer.tier).collect())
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
        let grid_colors = if points.weights.is_some() {
            settings.sizes.max_weighted_grid_colors
        } else {
            settings.sizes.max_counted_grid_colors
        };
        let doubling = (0..grid_colors.ilog2()).map(|power| 1 << power);
        let narrowing = [0xFFFF, 0xFF, MAX_LIST_ROWS, 1]
            .map(|most| frequencies.partition_point(|&rows| rows > most));
        let mut starts: Vec<usize> = (0..colors)
            .step_by(grid_colors)
            .chain(doubling)
            .chain(narrowing)
            .chain([apart.start, apart.end])
            .filter(|&color| color < colors)
            .chain([colors])
            .collect();
        starts.sort_unstable();
        starts.dedup();

        let (mut previous, mut rows) = (0, 0);
        let cuts = starts.into_iter().map(|color| {
            rows += frequencies[previous..color].iter().map(|&rows| rows as usize).sum::<usize>();
            previous = color;
            (color, rows)
        });
        Self { points, frequencies, orders, grid_colors, apart, cuts: cuts.collect() }
    }

    /// The tiers whose time, plus their bytes at `price`, is least.
    fn cheapest(&self, price: f64) -> Vec<Offer> {
        let last = self.cuts.len() - 1;
        let singles = self.cuts.partition_point(|&(color, _)| {
            self.frequencies.get(color).is_some_and(|&rows| rows > 1)
        });
        // For each cut, the least cost of the colors from there on, with its first tier and next cut.
        let mut best: Vec<(f64, Option<(Offer, usize)>)> = vec![(0.0, None); last + 1];
        for from in (0..last).rev() {
            let (first, frequency) = (self.cuts[from].0, self.frequencies[self.cuts[from].0]);
            let limit = [self.apart.start, self.apart.end]
                .into_iter()
                .filter(|&end| end > first)
                .fold(first + self.grid_colors, usize::min);
            let grids = (from + 1..=last).take_while(|&to| self.cuts[to].0 <= limit);
            let mut offers: Vec<_> = grids.map(|to| (self.grid(from, to, price), to)).collect();
            if self.points.coordinates() == 1 && frequency <= MAX_LIST_ROWS {
                let ends = [singles, last].into_iter().filter(|&to| to > from);
                offers.extend(ends.map(|to| (self.pair_table(from, to, price), to)));
            }
            if frequency == 1 && self.points.weights.is_none() {
                offers = vec![(self.singles(from), last)];
            }
            let costed = offers.into_iter().map(|(offer, to)| {
                (offer.time + price * offer.bytes as f64 + best[to].0, Some((offer, to)))
            });
            best[from] = costed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        }
        let path = std::iter::successors(best[0].1.as_ref(), |(_, next)| best[*next].1.as_ref());
        path.map(|(offer, _)| offer.clone()).collect()
    }

    /// The colors and the number of rows between two cuts.
    fn between(&self, from: usize, to: usize) -> (Range<usize>, usize) {
        (self.cuts[from].0..self.cuts[to].0, self.cuts[to].1 - self.cuts[from].1)
    }

    fn grid_shape(&self, rows: usize, colors: usize, cell_bytes: usize) -> grid::Shape {
        grid::Shape {
            coordinates: self.points.coordinates(),
            universe: self.points.universe,
            rows,
            colors,
            cell_bytes,
        }
    }

    fn grid(&self, from: usize, to: usize, price: f64) -> Offer {
        let (colors, rows) = self.between(from, to);
        let shape = self.grid_shape(
            rows,
            colors.len(),
            cell_bytes(self.points, self.frequencies[colors.start]),
        );
        let d = shape.coordinates as f64;
        let tally = if self.points.weights.is_some() { 2.0 * cost::TALLY } else { cost::TALLY };
        let row_time = cost::COMPARE * (d - 1.0) + tally / 3_f64.powf(d - 1.0);
        let fixed = cost::ROUTE * d + cost::TERM * colors.len() as f64;
        // Each of the 2d sides is a quarter of a block from its line, on average.
        let fringe = row_time * rows as f64 * d / 2.0;
        let node_bytes = shape.node_bytes() as f64;
        let blocks =
            ((fringe / (price * node_bytes * d)).powf(1.0 / (d + 1.0)) as usize).clamp(1, rows);
        let rounded = fringe / blocks as f64 + cost::CELL_BYTE * node_bytes * d.exp2();
        let scanned = row_time * rows as f64 / (2.0 * d + 1.0);
        let gain = scanned - rounded - price * (shape.bytes(blocks) - shape.bytes(1)) as f64;
        let (blocks, time) = if gain > 0.0 { (blocks, rounded) } else { (1, scanned) };
        Offer {
            tier: Tier { colors, kind: Kind::Grid, blocks },
            bytes: shape.bytes(blocks),
            time: fixed + time,
        }
    }

    fn pair_table(&self, from: usize, to: usize, price: f64) -> Offer {
        let (colors, rows) = self.between(from, to);
        let shape = blocks::Shape {
            universe: self.points.universe,
            rows,
            colors: colors.len(),
            weighted: self.points.weights.is_some(),
            orders: self.orders,
        };
        // A weighted row also adds up the weights between the two ends.
        let summed = if shape.weighted { 2.0 + (rows / colors.len()) as f64 / 32.0 } else { 1.0 };
        let fringe = cost::SEEK * summed * rows as f64 / 2.0;
        let blocks = ((fringe / (price * 8.0 * self.orders as f64)).cbrt() as usize).clamp(1, rows);
        let time = 2.0 * cost::ROUTE + fringe / blocks as f64;
        Offer {
            tier: Tier { colors, kind: Kind::Blocks, blocks },
            bytes: shape.bytes(blocks),
            time,
        }
    }

    fn singles(&self, from: usize) -> Offer {
        let (colors, rows) = self.between(from, self.cuts.len() - 1);
        let blocks = Counter::blocks(rows, self.points.coordinates());
        let bytes = self.grid_shape(rows, 1, 4).bytes(blocks);
        Offer { tier: Tier { colors, kind: Kind::Singles, blocks }, bytes, time: cost::ROUTE }
    }
}
