//! The colors' totals for a batch of boxes, in the order that suits the cache.

use std::ops::Range;

use super::box_plan::{BoxPlan, Run};
use super::prefix::Cell;
use super::{Grid, Selection};
use crate::index::Region;
use crate::index::sizes::WindowThresholds;
use crate::simd::SimdLevel;

/// The totals of the boxes that are answered together should fit the second-level cache.
const WINDOW_BYTES: usize = 1 << 20;

/// One box's totals.
pub(in crate::index) enum Tally<'a, C> {
    /// By color. The reader must leave them at zero.
    Dense(&'a mut [C]),
    /// The colors that are present.
    Sparse(&'a [(usize, C)]),
}

/// Gives the totals of each of a batch of boxes in turn.
///
/// A large grid waits on memory. If it has few colors, it takes a window of boxes at once and reads
/// their fringes in the order of the rows, so that the boxes share what is loaded.
pub(in crate::index) struct Tallies<'a, C> {
    grid: &'a Grid<C>,
    selection: Selection,
    regions: &'a [Region],
    window: usize,
    /// The totals of a window's boxes, and those not yet handed out.
    totals: Vec<C>,
    ready: Range<usize>,
    /// Without windows, a box is routed a step early, so that memory has time to respond.
    ahead: Option<BoxPlan>,
    sparse: Vec<(usize, C)>,
}

impl<'a, C: Cell> Tallies<'a, C> {
    pub(super) fn new(
        grid: &'a Grid<C>,
        thresholds: WindowThresholds,
        simd_level: SimdLevel,
        regions: &'a [Region],
    ) -> Self {
        let window = regions.len().min(WINDOW_BYTES / (grid.colors * size_of::<C>()));
        let sorts = window >= thresholds.min_boxes
            && grid.cuts.rows >= thresholds.min_rows
            && grid.axes.len() > 1;
        let window = if sorts { regions.len().div_ceil(regions.len().div_ceil(window)) } else { 1 };
        let totals = vec![C::default(); window * grid.colors];
        let mut tallies = Self {
            grid,
            selection: Selection::new(simd_level),
            regions,
            window,
            totals,
            ready: 0..0,
            ahead: None,
            sparse: Vec::new(),
        };
        if !sorts {
            tallies.step();
        }
        tallies
    }

    /// How many boxes are answered together. It is 1 without windows.
    #[cfg(test)]
    pub(in crate::index) fn window(&self) -> usize {
        self.window
    }

    /// Routes one more box, and returns the one before it.
    fn step(&mut self) -> Option<BoxPlan> {
        let route = self.regions.split_off_first().map(|region| self.grid.route(region));
        route.iter().for_each(|route| self.grid.prefetch(route));
        std::mem::replace(&mut self.ahead, route)
    }

    /// The next box's totals. Past the last box they are empty.
    pub(in crate::index) fn next(&mut self) -> Tally<'_, C> {
        let grid = self.grid;
        if self.window > 1 {
            if self.ready.is_empty() {
                self.fill_window();
            }
            return match self.ready.next() {
                Some(at) => Tally::Dense(&mut self.totals[at * grid.colors..][..grid.colors]),
                None => Tally::Sparse(&[]),
            };
        }
        let Some(route) = self.step() else { return Tally::Sparse(&[]) };
        let (totals, selection) = (self.totals.as_mut_slice(), &mut self.selection);
        if !grid.is_sparse(&route) {
            grid.add_corners(&route, selection.simd_level, totals);
            grid.runs(&route, |run| grid.add_run(&run, selection, totals));
            return Tally::Dense(totals);
        }
        self.sparse.clear();
        grid.runs(&route, |run| {
            grid.rows(&run, selection, |color, amount| {
                if totals[color] == C::default() {
                    self.sparse.push((color, amount));
                }
                totals[color] = totals[color].plus(amount);
            });
        });
        for (color, total) in &mut self.sparse {
            *total = std::mem::take(&mut totals[*color]);
        }
        Tally::Sparse(&self.sparse)
    }

    fn fill_window(&mut self) {
        let grid = self.grid;
        let regions =
            self.regions.split_off(..self.window.min(self.regions.len())).unwrap_or_default();
        let routes: Vec<_> = regions.iter().map(|region| grid.route(region)).collect();
        let mut runs: Vec<(Run, usize)> = Vec::with_capacity(2 * grid.axes.len() * routes.len());
        for (at, totals) in self.totals.chunks_mut(grid.colors).take(routes.len()).enumerate() {
            routes.get(at + 2).iter().for_each(|route| grid.prefetch_corners(route));
            grid.add_corners(&routes[at], self.selection.simd_level, totals);
            grid.runs(&routes[at], |run| runs.push((run, at)));
        }
        let mut order: Vec<_> = runs
            .iter()
            .zip(0_u32..)
            .map(|((run, _), at)| (run.axis as u32, run.rows.start, at))
            .collect();
        order.sort_unstable();
        for (step, &(_, _, at)) in order.iter().enumerate() {
            order
                .get(step + 1)
                .iter()
                .for_each(|&&(_, _, next)| grid.prefetch_run(&runs[next as usize].0));
            let (run, at) = &runs[at as usize];
            grid.add_run(
                run,
                &mut self.selection,
                &mut self.totals[at * grid.colors..][..grid.colors],
            );
        }
        self.ready = 0..routes.len();
    }
}
