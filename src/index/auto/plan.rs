//! Which colors go in which tier, and how memory is shared among the tiers.
//!
//! Memory is given a price, in nanoseconds per byte. At a given price each possible tier has a best
//! number of blocks, and a shortest path over the cuts between tiers finds the cheapest whole. A
//! higher price gives a smaller and slower plan, so the lowest price at which the plan fits is
//! found by bisection.

use std::ops::Range;

use super::candidates::{Candidate, ColorRange, TierPlan};
use crate::index::units::{self, UNIT_TOTAL_BYTES};
use crate::index::{BuildError, BuildSettings, Points, Sizes};

/// The most rows that a color in a pair table may have. The build is quadratic in that number.
const MAX_LIST_ROWS: u32 = 255;
/// This sets the lowest price of memory. Even with room to spare, an index grows by a byte per row
/// only if that saves a lookup at least this many nanoseconds.
const MIN_GAIN_NANOS: f64 = 10.0;

/// What the search for the cheapest tiers needs at every price.
struct Planner<'a> {
    points: &'a Points,
    frequencies: &'a [u32],
    /// How many orders are declared. A pair table is stored once for each.
    orders: usize,
    sizes: Sizes,
    /// The colors that are to be sampled, or an empty range. No grid has colors both in it and out
    /// of it.
    sampled: Range<usize>,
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
    /// The most bytes that a color's total takes, among the colors from here to the next cut.
    total_bytes: u8,
}

/// The cheapest tiers for the colors from some cut on.
#[derive(Clone, Default)]
struct Cheapest {
    /// The lookup time of the tiers, plus the price of their bytes.
    cost: f64,
    /// The first of the tiers, and the cut at which it ends. It is `None` if no colors are left.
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
/// the limit. `frequencies` must be falling. No grid has colors both in and out of `sampled`.
pub(super) fn plan(
    points: &Points,
    frequencies: &[u32],
    sampled: Range<usize>,
    settings: &BuildSettings,
) -> Result<Vec<TierPlan>, BuildError> {
    let planner = Planner::new(points, frequencies, sampled, settings);
    let bytes = |candidates: &[Candidate]| {
        candidates.iter().map(|candidate| candidate.bytes).sum::<usize>()
    };
    // Bisect for the lowest price at which the plan fits. The highest gives the smallest plan.
    let mut low = MIN_GAIN_NANOS / points.len().max(1) as f64;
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

/// The places where a tier may start, and then the end of the last tier.
fn possible_cuts(
    points: &Points,
    frequencies: &[u32],
    sampled: &Range<usize>,
    sizes: &Sizes,
) -> Vec<Cut> {
    let colors = frequencies.len();
    let total_bytes = units::total_bytes(points, frequencies);
    let grid_colors = most_grid_colors(sizes, total_bytes.iter().copied().max().unwrap_or(1));
    // A tier may start where a grid is full, at a power of two among the most frequent colors,
    // and where the colors that follow allow a narrower cell or another kind of tier.
    let powers_of_two = (0..grid_colors.ilog2()).map(|power| 1 << power);
    let narrower_cells = [4, 2, 1]
        .map(|bytes| total_bytes.iter().rposition(|&own| own > bytes).map_or(0, |last| last + 1));
    let other_kinds =
        [MAX_LIST_ROWS, 1].map(|most| frequencies.partition_point(|&rows| rows > most));
    let mut starts: Vec<usize> = (0..colors)
        .step_by(grid_colors)
        .chain(powers_of_two)
        .chain(narrower_cells)
        .chain(other_kinds)
        .chain([sampled.start, sampled.end])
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
    cuts
}

impl<'a> Planner<'a> {
    fn new(
        points: &'a Points,
        frequencies: &'a [u32],
        sampled: Range<usize>,
        settings: &BuildSettings,
    ) -> Self {
        let cuts = possible_cuts(points, frequencies, &sampled, &settings.sizes);
        Self {
            points,
            frequencies,
            orders: settings.orders.len(),
            sizes: settings.sizes,
            sampled,
            cuts,
        }
    }

    /// The tiers whose time, plus their bytes at `price`, is least.
    fn cheapest(&self, price: f64) -> Vec<Candidate> {
        let last = self.cuts.len() - 1;
        let first_single = self
            .cuts
            .partition_point(|cut| self.frequencies.get(cut.color).is_some_and(|&rows| rows > 1));
        // The cheapest tiers from a cut on are one tier to a later cut, and the cheapest from
        // there. So the cuts are solved from the last to the first.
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
            return vec![(self.between(from, last).singles(), last)];
        }
        let ends = [self.sampled.start, self.sampled.end].into_iter();
        let grid_end = ends.filter(|&end| end > first_color).min().unwrap_or(usize::MAX);
        let grid_cuts = (from + 1..=last).take_while(|&to| {
            let most_colors = most_grid_colors(&self.sizes, self.total_bytes(from, to));
            self.cuts[to].color <= grid_end.min(first_color + most_colors)
        });
        let grid = |to| self.between(from, to).grid(self.total_bytes(from, to), price);
        let mut candidates: Vec<_> = grid_cuts.map(|to| (grid(to), to)).collect();
        if self.points.coordinates() == 1 && frequency <= MAX_LIST_ROWS {
            let ends = [first_single, last].into_iter().filter(|&to| to > from);
            candidates.extend(ends.map(|to| {
                let total_bytes = self.points.weights.is_some().then(|| self.total_bytes(from, to));
                (self.between(from, to).pair_table(total_bytes, self.orders, price), to)
            }));
        }
        candidates
    }

    /// The colors between two cuts.
    fn between(&self, from: usize, to: usize) -> ColorRange<'a> {
        let start = self.cuts[from];
        let end = self.cuts[to];
        ColorRange {
            points: self.points,
            colors: start.color..end.color,
            rows: end.rows_before - start.rows_before,
        }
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
}
