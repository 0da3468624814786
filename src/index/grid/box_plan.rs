//! How a grid answers a box: which corners it reads, and which runs of rows.
//!
//! A large box is rounded to the grid's lines and corrected by its fringes. A thin one has fewer
//! rows along its thinnest side than that would cost, and is scanned. The plan is made apart from
//! the reading, so that its memory can be prefetched.

use std::ops::Range;

use super::Grid;
use super::costs::GridCosts;
use super::prefix::Cell;
use super::select::PREFETCH_ROWS;
use crate::index::{MAX_COORDINATES, Region, Span};
use crate::simd::prefetch_all;

/// A box, and the way to answer it.
#[derive(Clone, Debug)]
pub(super) struct BoxPlan {
    /// The box, in the grid's own ranks.
    region: Region,
    strategy: Strategy,
}

#[derive(Clone, Debug)]
enum Strategy {
    /// Scan the box's whole span along this coordinate.
    Scan(usize),
    /// Start from the box between these boundaries in each coordinate, and correct it by the
    /// fringes.
    Round([Range<usize>; MAX_COORDINATES]),
}

/// Consecutive rows along one axis, to be added or taken away where they lie within `bounds`.
pub(super) struct RowRun {
    pub(super) axis: usize,
    pub(super) rows: Span,
    /// The spans that a row must be within in the other coordinates. That of `axis` is ignored.
    pub(super) bounds: Region,
    /// Whether the rows are added. If not, they are taken away.
    pub(super) is_added: bool,
}

/// The coordinate in which a box spans the fewest rows.
#[inline(always)]
fn thinnest_axis(spans: &[Span]) -> usize {
    (0..spans.len()).min_by_key(|&axis| spans[axis].len()).unwrap_or(0)
}

impl<C: Cell> Grid<C> {
    /// Turns boxes in the ranks of all rows into boxes in the grid's own ranks.
    pub(super) fn localize(&self, regions: &mut [Region]) {
        for (at, axis) in self.axes.iter().enumerate() {
            axis.map.map_all(regions, at);
        }
    }

    /// Picks the cheaper way to answer a box.
    pub(super) fn plan(&self, region: &Region) -> BoxPlan {
        let mut local = [*region];
        self.localize(&mut local);
        self.plan_local(local[0])
    }

    /// As [`Self::plan`], for a box in the grid's own ranks.
    pub(super) fn plan_local(&self, local: Region) -> BoxPlan {
        BoxPlan { region: local, strategy: self.strategy(&local) }
    }

    /// The cheaper way to answer a box in the grid's own ranks, if the coordinates are independent.
    #[inline(always)]
    fn strategy(&self, local: &Region) -> Strategy {
        let cuts = self.cuts;
        let coordinates = self.axes.len();
        let costs = self.costs();
        let spans = &local[..coordinates];
        let per_row = 1.0 / f64::from(cuts.rows.max(1));
        // What a row costs in a run along some axis, where the other sides decide whether it is
        // inside.
        let row_nanos = |axis: usize| {
            let others = spans.iter().enumerate().filter(|&(other, _)| other != axis);
            others.fold(costs.add_row, |nanos, (_, span)| nanos * f64::from(span.len()) * per_row)
                + costs.compare_row
        };
        let thinnest = thinnest_axis(spans);
        let scanned = f64::from(spans[thinnest].len()) * row_nanos(thinnest);
        if self.prefixes.is_some() && costs.corners < scanned {
            let mut sides = [const { 0..0 }; MAX_COORDINATES];
            let mut rounded = costs.corners;
            for (axis, (side, span)) in sides.iter_mut().zip(spans).enumerate() {
                *side = cuts.nearest(*span);
                let lines = cuts.span(side);
                let fringes = f64::from(span.start.abs_diff(lines.start))
                    + f64::from(span.end.abs_diff(lines.end));
                rounded += fringes * row_nanos(axis);
            }
            if rounded < scanned {
                return Strategy::Round(sides);
            }
        }
        Strategy::Scan(thinnest)
    }

    fn costs(&self) -> GridCosts {
        let has_amounts = self.axes[0].amounts.is_some();
        GridCosts::new(self.axes.len(), self.colors, size_of::<C>(), has_amounts)
    }

    /// The boundaries that a plan rounds its box to, unless it scans.
    pub(super) fn sides<'a>(&self, plan: &'a BoxPlan) -> Option<&'a [Range<usize>]> {
        match &plan.strategy {
            Strategy::Round(sides) => Some(&sides[..self.axes.len()]),
            Strategy::Scan(_) => None,
        }
    }

    /// Calls `visit` with each run of rows that a plan reads.
    ///
    /// The fringes of a coordinate are bounded by the rounded sides of the coordinates before it,
    /// and the true sides of those after it, so that a row near a corner is counted right.
    pub(super) fn runs(&self, plan: &BoxPlan, mut visit: impl FnMut(RowRun)) {
        let mut bounds = plan.region;
        if let Strategy::Scan(axis) = plan.strategy {
            visit(RowRun { axis, rows: bounds[axis], bounds, is_added: true });
        }
        for (axis, side) in self.sides(plan).unwrap_or_default().iter().enumerate() {
            let span = plan.region[axis];
            let rounded = self.cuts.span(side);
            for (from, to) in [(span.start, rounded.start), (rounded.end, span.end)] {
                visit(RowRun {
                    axis,
                    rows: Span::new(from.min(to), from.max(to)),
                    bounds,
                    is_added: from < to,
                });
            }
            bounds[axis] = rounded;
        }
    }

    /// The box's whole span along its thinnest side, as one run.
    pub(super) fn thinnest_run(&self, region: &Region) -> RowRun {
        let bounds = self.plan(region).region;
        let axis = thinnest_axis(&bounds[..self.axes.len()]);
        RowRun { axis, rows: bounds[axis], bounds, is_added: true }
    }

    /// About how many nanoseconds a box takes, if reading one color's total takes `per_color`.
    pub(super) fn cost(&self, region: &Region, per_color: f64) -> f64 {
        let plan = self.plan(region);
        let mut rows = 0.0;
        self.runs(&plan, |run| rows += f64::from(run.rows.len()));
        // With more coordinates, most rows are only compared, and many at a time.
        let per_row = if self.axes.len() == 1 { 0.8 } else { 0.4 };
        let colors = if self.is_sparse(&plan) {
            5.0 * self.likely_rows(&plan)
        } else {
            per_color * self.colors as f64
        };
        40.0 * self.axes.len() as f64 + per_row * rows + colors
    }

    /// The number of rows that a box would hold if the coordinates were independent.
    fn likely_rows(&self, plan: &BoxPlan) -> f64 {
        let rows = f64::from(self.cuts.rows);
        let shares = plan.region[..self.axes.len()].iter().map(|span| f64::from(span.len()) / rows);
        shares.product::<f64>() * rows
    }

    /// Whether a box is scanned and probably holds so few rows that most colors are absent.
    pub(super) fn is_sparse(&self, plan: &BoxPlan) -> bool {
        // Totals of one byte are much quicker to go through.
        let colors_per_row = if size_of::<C>() == 1 { 16.0 } else { 6.0 };
        matches!(plan.strategy, Strategy::Scan(_))
            && self.likely_rows(plan) * colors_per_row < self.colors as f64
    }

    /// Starts loading what a plan will read.
    pub(super) fn prefetch(&self, plan: &BoxPlan) {
        self.prefetch_corners(plan);
        self.runs(plan, |run| self.prefetch_run(&run));
    }

    pub(super) fn prefetch_corners(&self, plan: &BoxPlan) {
        if let Some(sides) = self.sides(plan)
            && let Some(prefixes) = &self.prefixes
        {
            prefixes.totals.prefetch(sides);
        }
    }

    /// Starts loading the first rows of a run. The loop that selects rows prefetches the rest as it
    /// goes.
    pub(super) fn prefetch_run(&self, run: &RowRun) {
        let axis = &self.axes[run.axis];
        let rows = run.rows.range();
        let head = |rows_ahead: usize| rows.start..rows.end.min(rows.start + rows_ahead);
        prefetch_all(&axis.colors[head(PREFETCH_ROWS)]);
        for (_, ranks) in &axis.others {
            ranks.prefetch(head(PREFETCH_ROWS));
        }
        if let Some(amounts) = &axis.amounts {
            prefetch_all(&amounts[head(PREFETCH_ROWS / 4)]);
        }
    }
}
