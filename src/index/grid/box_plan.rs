//! How a grid answers a box: which corners it reads, and which runs of rows.

use std::ops::Range;

use super::Grid;
use super::prefix::Cell;
use super::select::AHEAD;
use crate::index::{MAX_COORDINATES, Region, Span};
use crate::simd::prefetch_all;

#[derive(Clone, Debug)]
pub(super) struct BoxPlan {
    /// In the grid's own ranks.
    region: Region,
    way: Way,
}

#[derive(Clone, Debug)]
enum Way {
    /// Scan the box's whole span along this coordinate.
    Scan(usize),
    /// Start from the box between these boundaries.
    Round([Range<usize>; MAX_COORDINATES]),
}

/// Rows along one axis, to be added or taken away where they lie within `bounds`.
pub(super) struct Run {
    pub(super) axis: usize,
    pub(super) rows: Span,
    pub(super) bounds: Region,
    pub(super) added: bool,
}

impl<C: Cell> Grid<C> {
    /// Picks the cheaper way to answer a box.
    pub(super) fn route(&self, region: &Region) -> BoxPlan {
        let mut local = Region::default();
        for (at, axis) in self.axes.iter().enumerate() {
            local[at] = axis.map.map(region[at]);
        }
        let thinnest = (0..self.axes.len()).min_by_key(|&axis| local[axis].len()).unwrap_or(0);
        if self.prefixes.is_some() {
            let mut sides = [const { 0..0 }; MAX_COORDINATES];
            // A vector of cells costs about as much as a row.
            let mut cost = (self.colors * size_of::<C>() / 16) << self.axes.len();
            for (side, span) in sides.iter_mut().zip(&local[..self.axes.len()]) {
                *side = self.cuts.nearest(*span);
                let rounded = self.cuts.span(side);
                cost += span.start.abs_diff(rounded.start) as usize
                    + span.end.abs_diff(rounded.end) as usize;
            }
            if cost < local[thinnest].len() as usize {
                return BoxPlan { region: local, way: Way::Round(sides) };
            }
        }
        BoxPlan { region: local, way: Way::Scan(thinnest) }
    }

    /// The boundaries that a route rounds its box to, unless it scans.
    pub(super) fn sides<'a>(&self, route: &'a BoxPlan) -> Option<&'a [Range<usize>]> {
        match &route.way {
            Way::Round(sides) => Some(&sides[..self.axes.len()]),
            Way::Scan(_) => None,
        }
    }

    /// Calls `visit` with each run of rows that a route reads. The box is stretched from its
    /// rounded shape to its true one coordinate by coordinate.
    pub(super) fn runs(&self, route: &BoxPlan, mut visit: impl FnMut(Run)) {
        let mut bounds = route.region;
        if let Way::Scan(axis) = route.way {
            visit(Run { axis, rows: bounds[axis], bounds, added: true });
        }
        for (axis, side) in self.sides(route).unwrap_or_default().iter().enumerate() {
            let (span, rounded) = (route.region[axis], self.cuts.span(side));
            for (from, to) in [(span.start, rounded.start), (rounded.end, span.end)] {
                visit(Run {
                    axis,
                    rows: Span::new(from.min(to), from.max(to)),
                    bounds,
                    added: from < to,
                });
            }
            bounds[axis] = rounded;
        }
    }

    /// Whether a box is scanned and probably holds so few rows that most colors are absent.
    pub(super) fn is_sparse(&self, route: &BoxPlan) -> bool {
        let rows = f64::from(self.cuts.rows);
        let shares =
            route.region[..self.axes.len()].iter().map(|span| f64::from(span.len()) / rows);
        matches!(route.way, Way::Scan(_))
            && shares.product::<f64>() * rows * 8.0 < self.colors as f64
    }

    /// Starts loading what a route will read.
    pub(super) fn prefetch(&self, route: &BoxPlan) {
        self.prefetch_corners(route);
        self.runs(route, |run| self.prefetch_run(&run));
    }

    pub(super) fn prefetch_corners(&self, route: &BoxPlan) {
        if let (Some(sides), Some((totals, _))) = (self.sides(route), &self.prefixes) {
            totals.prefetch(sides);
        }
    }

    /// Only its head: the kernel keeps ahead of itself from there.
    pub(super) fn prefetch_run(&self, run: &Run) {
        let (axis, rows) = (&self.axes[run.axis], run.rows.range());
        let head = |rows_ahead: usize| rows.start..rows.end.min(rows.start + rows_ahead);
        prefetch_all(&axis.colors[head(AHEAD)]);
        for (_, ranks) in &axis.others {
            ranks.prefetch(head(AHEAD));
        }
        if let Some(amounts) = &axis.amounts {
            prefetch_all(&amounts[head(AHEAD / 4)]);
        }
    }
}
