//! The colors' totals for a batch of boxes, read in the order that suits the cache.
//!
//! A lookup in a large grid mostly waits on memory. Usually the next box is prefetched while this
//! one is added up. If the totals of many boxes fit the cache together, those boxes make a
//! *window*, whose fringes are all read in one sweep over the rows.

use std::ops::Range;

use super::box_plan::{BoxPlan, RowRun};
use super::pack::without_most_zeros;
use super::prefix::Cell;
use super::{Grid, Selection};
use crate::index::sizes::WindowThresholds;
use crate::index::{Region, Totals};
use crate::measure::Sums;
use crate::simd::SimdLevel;

/// The totals of the boxes that are answered together should fit the second-level cache.
const WINDOW_BYTES: usize = 1 << 20;

/// One box's totals.
pub(in crate::index) enum BoxTotals<'a, C> {
    /// Every color's total, by its number.
    Dense(&'a [C]),
    /// Only the colors that are present, each with its total.
    Sparse(&'a [(usize, C)]),
}

impl<C: Cell> BoxTotals<'_, C> {
    /// Adds these totals to `sums`, each as the whole weight of a color, in units of `2^scale`.
    /// `buffer` is scratch space.
    pub(super) fn add_terms(
        self,
        simd_level: SimdLevel,
        scale: f64,
        sums: &mut Sums,
        buffer: &mut Vec<C>,
    ) {
        let totals = match self {
            Self::Dense(cells) => without_most_zeros(simd_level, cells, buffer),
            Self::Sparse(cells) => {
                buffer.clear();
                buffer.extend(cells.iter().map(|&(_, total)| total));
                buffer
            }
        };
        sums.add_integers(simd_level, totals, C::to_f64, scale);
    }

    /// Adds these totals, which are numbers of `unit`, to `totals`.
    pub(super) fn add_to(self, simd_level: SimdLevel, unit: f64, totals: &mut Totals) {
        match self {
            Self::Dense(cells) => simd_level.run(
                #[inline(always)]
                || totals.add_to_each(cells.iter().map(|cell| cell.to_f64() * unit)),
            ),
            Self::Sparse(cells) => {
                for &(color, cell) in cells {
                    totals.add(color, cell.to_f64() * unit);
                }
            }
        }
    }
}

/// Gives the totals of each of a batch of boxes in turn.
///
/// A large grid waits on memory. If it has few colors, it takes a window of boxes at once and reads
/// their fringes in the order of the rows, so that the boxes share what is loaded.
pub(in crate::index) struct BatchTotals<'a, C> {
    grid: &'a Grid<C>,
    selection: Selection,
    /// The boxes that have not been planned yet, in the grid's own ranks.
    regions: std::vec::IntoIter<Region>,
    /// How many boxes are answered together, which is 1 without windows.
    window_boxes: usize,
    /// Each color's total, for each box of a window.
    totals: Vec<C>,
    /// Whether all of `totals` are 0, as a sparse box needs them.
    is_clear: bool,
    /// The boxes of the window that have not been handed out.
    ready: Range<usize>,
    /// Without windows, the plan of the next box. It is made a step early, so that memory has time
    /// to respond.
    next_plan: Option<BoxPlan>,
    /// The colors of a sparse box, as they are found.
    present: Vec<u16>,
    /// The memory that a [`BoxTotals::Sparse`] borrows.
    sparse: Vec<(usize, C)>,
}

impl<'a, C: Cell> BatchTotals<'a, C> {
    pub(super) fn new(
        grid: &'a Grid<C>,
        thresholds: WindowThresholds,
        simd_level: SimdLevel,
        regions: &[Region],
    ) -> Self {
        let window_boxes = regions.len().min(WINDOW_BYTES / (grid.colors * size_of::<C>()));
        let has_windows = window_boxes >= thresholds.min_boxes
            && grid.cuts.rows >= thresholds.min_rows
            && grid.axes.len() > 1;
        // The windows are made even, so that the last is not left with a few boxes.
        let window_boxes = if has_windows {
            regions.len().div_ceil(regions.len().div_ceil(window_boxes))
        } else {
            1
        };
        let totals = vec![C::default(); window_boxes * grid.colors];
        let mut regions = regions.to_vec();
        grid.localize(&mut regions);
        let mut batch = Self {
            grid,
            selection: Selection::new(simd_level),
            regions: regions.into_iter(),
            window_boxes,
            totals,
            is_clear: true,
            ready: 0..0,
            next_plan: None,
            present: Vec::new(),
            sparse: Vec::new(),
        };
        if !has_windows {
            batch.plan_ahead();
        }
        batch
    }

    /// How many boxes are answered together. It is 1 without windows.
    #[cfg(test)]
    pub(in crate::index) fn window(&self) -> usize {
        self.window_boxes
    }

    /// Plans and prefetches one more box, and returns the plan of the box before it.
    fn plan_ahead(&mut self) -> Option<BoxPlan> {
        let grid = self.grid;
        let plan = self.regions.next().map(|region| grid.plan_local(region));
        if let Some(plan) = &plan {
            grid.prefetch(plan);
        }
        std::mem::replace(&mut self.next_plan, plan)
    }

    /// The next box's totals. Past the last box they are empty.
    pub(in crate::index) fn next(&mut self) -> BoxTotals<'_, C> {
        let colors = self.grid.colors;
        if self.window_boxes > 1 {
            if self.ready.is_empty() {
                self.fill_window();
            }
            return match self.ready.next() {
                Some(at) => BoxTotals::Dense(&self.totals[at * colors..][..colors]),
                None => BoxTotals::Sparse(&[]),
            };
        }
        let Some(plan) = self.plan_ahead() else { return BoxTotals::Sparse(&[]) };
        if self.grid.is_sparse(&plan) { self.read_sparse(&plan) } else { self.read_dense(&plan) }
    }

    /// Works out every color's total in one box.
    #[inline(always)]
    fn read_dense(&mut self, plan: &BoxPlan) -> BoxTotals<'_, C> {
        let grid = self.grid;
        let totals = self.totals.as_mut_slice();
        let selection = &mut self.selection;
        self.is_clear = false;
        grid.read_corners(plan, selection.simd_level, totals);
        grid.runs(plan, |run| grid.add_run(&run, selection, totals));
        BoxTotals::Dense(totals)
    }

    /// Works out the totals of a box that has few of the colors. Each color is noted when its first
    /// row comes, so that the others need not be gone through.
    #[inline(always)]
    fn read_sparse(&mut self, plan: &BoxPlan) -> BoxTotals<'_, C> {
        let grid = self.grid;
        let totals = self.totals.as_mut_slice();
        let selection = &mut self.selection;
        if !std::mem::replace(&mut self.is_clear, true) {
            totals.fill(C::default());
        }
        self.present.resize(grid.colors + 1, 0);
        let present = self.present.as_mut_slice();
        let mut len = 0;
        grid.runs(plan, |run| {
            // A color that is noted already is written too, and then overwritten, which saves a
            // branch.
            grid.for_each_row(&run, selection, |color, amount| {
                present[len] = color as u16;
                len += usize::from(totals[color] == C::default());
                totals[color] = totals[color].plus(amount);
            });
        });
        let colors = present[..len].iter().map(|&color| usize::from(color));
        self.sparse.clear();
        self.sparse.extend(colors.map(|color| (color, std::mem::take(&mut totals[color]))));
        BoxTotals::Sparse(&self.sparse)
    }

    /// Works out the totals of the next window of boxes, reading their runs in the order of the
    /// rows.
    fn fill_window(&mut self) {
        let grid = self.grid;
        let regions = self.regions.by_ref().take(self.window_boxes);
        let plans: Vec<_> = regions.map(|region| grid.plan_local(region)).collect();
        // Each run of each box, with the place of its box in the window.
        let mut runs: Vec<(RowRun, usize)> = Vec::with_capacity(2 * grid.axes.len() * plans.len());
        for (at, totals) in self.totals.chunks_mut(grid.colors).take(plans.len()).enumerate() {
            if let Some(upcoming) = plans.get(at + 2) {
                grid.prefetch_corners(upcoming);
            }
            grid.read_corners(&plans[at], self.selection.simd_level, totals);
            grid.runs(&plans[at], |run| runs.push((run, at)));
        }
        // The runs are large, so only their keys and places are sorted.
        let mut order: Vec<_> = runs
            .iter()
            .zip(0_u32..)
            .map(|((run, _), at)| (run.axis as u32, run.rows.start, at))
            .collect();
        order.sort_unstable();
        for (step, &(_, _, at)) in order.iter().enumerate() {
            if let Some(&(_, _, next)) = order.get(step + 1) {
                grid.prefetch_run(&runs[next as usize].0);
            }
            let (run, at) = &runs[at as usize];
            grid.add_run(
                run,
                &mut self.selection,
                &mut self.totals[at * grid.colors..][..grid.colors],
            );
        }
        self.ready = 0..plans.len();
    }
}
