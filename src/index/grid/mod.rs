//! The weight of every color in a box, from prefix sums on a grid.
//!
//! Prefix sums give the totals of a box from its corners, but only if those are on the grid's
//! lines. So a box is rounded to the lines, and corrected by the rows in between. This is the
//! structure that `auto` uses most.
//!
//! Each coordinate's ranks are cut into equal *blocks*, whose boundaries are the grid's *lines*. A
//! *node* is a point where lines of all the coordinates meet, and has one *cell* for each color,
//! which holds that color's prefix sum. A *fringe* is the rows between a side of a box and the line
//! that it was rounded to.
//!
//! [`Grid`] holds the sums and the rows. Three structures wrap it: [`CountedGrid`] for rows that
//! count a small whole number of times, [`WeightedGrid`] for any other weights, and [`RowCounter`],
//! which ignores colors.
//!
//! A lookup makes a [`box_plan`], reads its corners from the [`prefix`] sums, and passes the rows
//! of its fringes through [`select`](mod@select). [`batch_totals`] does that for many boxes.

mod axis;
mod batch_totals;
mod box_plan;
mod build;
pub(super) mod costs;
mod counted;
mod counter;
mod pack;
mod prefix;
mod select;
mod size;
mod weighted;

use std::ops::Range;

use arrayvec::ArrayVec;

use self::axis::Axis;
use self::box_plan::{BoxPlan, RowRun};
pub(super) use self::counted::CountedGrid;
pub(super) use self::counter::RowCounter;
use self::prefix::{Cell, PrefixSums};
use self::select::{RankFilter, SLACK, select};
pub(super) use self::size::GridDimensions;
pub(super) use self::weighted::WeightedGrid;
use super::cuts::BlockCuts;
use super::{MAX_COORDINATES, Region};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Rows are selected this many at a time, so that the selection stays in the first-level cache.
const CHUNK: usize = 2048;

/// The numbers `0..CHUNK`. Selecting from them gives the places of the rows that are inside a box.
static OFFSETS: [u16; CHUNK] = {
    let mut offsets = [0; CHUNK];
    let mut at = 0;
    while at < CHUNK {
        offsets[at] = at as u16;
        at += 1;
    }
    offsets
};

/// The total of each of up to 65,536 colors in a box, in any number of coordinates.
///
/// Each side of the box is rounded to the nearest grid line, and the `2^d` corners give the totals
/// of the rounded box. The rows are kept once per coordinate, in its order, so the fringe between a
/// side and its line is one run, which is compared with the other sides and added or taken away.
///
/// With `g` blocks per coordinate, space is O(colors · g^d + d² n), and a lookup takes
/// O(2^d · colors + d · n/g).
///
/// A total is a whole number of type `C`, which must be wide enough for any color's total over all
/// rows. The grid ranks its rows among themselves, so along each coordinate all blocks but the last
/// have the same number of rows.
#[derive(Debug)]
struct Grid<C> {
    /// The lines of the grid, which are the same in every coordinate.
    cuts: BlockCuts,
    colors: usize,
    /// The rows, once for each coordinate.
    axes: Vec<Axis<C>>,
    /// A grid of one block has no prefix sums, and scans its boxes instead.
    prefixes: Option<Prefixes<C>>,
}

stored! {
    Grid<C> {
        1 => cuts: BlockCuts,
        2 => colors: usize,
        3 => axes: Vec<Axis<C>>,
        4 => prefixes: Option<Prefixes<C>>,
    }
}

/// The prefix sums at the nodes of a grid.
#[derive(Debug)]
struct Prefixes<C> {
    /// The sums of each color's amounts.
    totals: PrefixSums<C>,
    /// The numbers of rows, whatever their colors and amounts.
    rows: PrefixSums<u32>,
}

stored! {
    Prefixes<C> {
        1 => totals: PrefixSums<C>,
        2 => rows: PrefixSums<u32>,
    }
}

/// Space to select the rows of a chunk into, and the instructions to do it with.
struct Selection {
    simd_level: SimdLevel,
    buffer: [u16; CHUNK + SLACK],
}

impl Default for Selection {
    fn default() -> Self {
        Self::new(SimdLevel::best())
    }
}

impl Selection {
    fn new(simd_level: SimdLevel) -> Self {
        Self { simd_level, buffer: [0; CHUNK + SLACK] }
    }
}

/// Calls `visit` with each of `numbers`, in a loop that is unrolled four times.
#[inline(always)]
fn for_each_unrolled(numbers: &[u16], mut visit: impl FnMut(usize)) {
    let (chunks, tail) = numbers.as_chunks::<4>();
    for chunk in chunks {
        chunk.map(usize::from).into_iter().for_each(&mut visit);
    }
    tail.iter().for_each(|&number| visit(usize::from(number)));
}

impl<C: Cell> Grid<C> {
    /// Goes through a run in chunks. For each, `values` gives one value per row, and `visit` is
    /// called with the chunk and the values of the rows that are within the run's bounds.
    fn select<'a>(
        &'a self,
        run: &RowRun,
        selection: &mut Selection,
        values: impl Fn(Range<usize>) -> &'a [u16],
        mut visit: impl FnMut(Range<usize>, &[u16]),
    ) {
        let others = &self.axes[run.axis].others;
        if others.iter().any(|(other, _)| run.bounds[*other].is_empty()) {
            return;
        }
        // A side that spans all rows needs no comparison.
        let filters: ArrayVec<RankFilter, { MAX_COORDINATES - 1 }> = others
            .iter()
            .map(|(other, ranks)| (ranks, run.bounds[*other]))
            .filter(|(_, span)| span.len() < self.cuts.rows)
            .collect();
        for start in run.rows.range().step_by(CHUNK) {
            let rows = start..(start + CHUNK).min(run.rows.end as usize);
            let mut values = values(rows.clone());
            if !filters.is_empty() {
                let selected = select(
                    selection.simd_level,
                    &filters,
                    rows.clone(),
                    values,
                    &mut selection.buffer,
                );
                values = &selection.buffer[..selected];
            }
            visit(rows, values);
        }
    }

    /// Goes through a run in chunks. `visit` is called with each chunk, and with the offsets in it
    /// of the rows that are within the run's bounds.
    #[inline(always)]
    fn select_offsets(
        &self,
        run: &RowRun,
        selection: &mut Selection,
        visit: impl FnMut(Range<usize>, &[u16]),
    ) {
        self.select(run, selection, |rows| &OFFSETS[..rows.len()], visit);
    }

    /// Calls `visit` with the color and amount of each row of a run that is within its bounds.
    #[inline(always)]
    fn for_each_row(
        &self,
        run: &RowRun,
        selection: &mut Selection,
        mut visit: impl FnMut(usize, C),
    ) {
        let Axis { colors, amounts, .. } = &self.axes[run.axis];
        match amounts {
            None => self.select(
                run,
                selection,
                |rows| &colors[rows],
                |_, colors| {
                    for_each_unrolled(colors, |color| visit(color, C::ONE));
                },
            ),
            Some(amounts) => self.select_offsets(run, selection, |rows, offsets| {
                let colors = &colors[rows.clone()];
                let amounts = &amounts[rows];
                if offsets.len() == colors.len() {
                    let rows = colors.iter().zip(amounts);
                    rows.for_each(|(&color, &amount)| visit(usize::from(color), amount));
                } else {
                    for_each_unrolled(offsets, |at| visit(usize::from(colors[at]), amounts[at]));
                }
            }),
        }
    }

    /// Sets `totals` to each color's total in a plan's rounded box, or to 0 if it has none.
    fn read_corners(&self, plan: &BoxPlan, simd_level: SimdLevel, totals: &mut [C]) {
        if let Some(sides) = self.sides(plan)
            && let Some(prefixes) = &self.prefixes
        {
            prefixes.totals.read(simd_level, sides, totals);
        } else {
            totals.fill(C::default());
        }
    }

    /// Adds the rows of a run that are within its bounds to their colors' totals, or takes them
    /// away.
    fn add_run(&self, run: &RowRun, selection: &mut Selection, totals: &mut [C]) {
        if run.is_added {
            self.for_each_row(run, selection, move |color, amount| {
                totals[color] = totals[color].plus(amount)
            });
        } else {
            self.for_each_row(run, selection, move |color, amount| {
                totals[color] = totals[color].minus(amount)
            });
        }
    }

    /// Each color's total in one box.
    fn totals(&self, simd_level: SimdLevel, region: &Region) -> Vec<C> {
        let plan = self.plan(region);
        let mut selection = Selection::new(simd_level);
        let mut totals = vec![C::default(); self.colors];
        self.read_corners(&plan, simd_level, &mut totals);
        self.runs(&plan, |run| self.add_run(&run, &mut selection, &mut totals));
        totals
    }

    /// The number of rows in one box.
    fn count(&self, region: &Region, selection: &mut Selection) -> u32 {
        let plan = self.plan(region);
        let mut count = [0];
        if let Some(sides) = self.sides(&plan)
            && let Some(prefixes) = &self.prefixes
        {
            prefixes.rows.read(selection.simd_level, sides, &mut count);
        }
        self.runs(&plan, |run| {
            let step = if run.is_added { u32::plus } else { u32::minus };
            self.select_offsets(&run, selection, |_, inside| {
                count[0] = step(count[0], inside.len() as u32)
            });
        });
        count[0]
    }

    fn bytes(&self) -> usize {
        let prefixes = self
            .prefixes
            .as_ref()
            .map_or(0, |Prefixes { totals, rows }| totals.bytes() + rows.bytes());
        prefixes + self.axes.iter().map(Axis::bytes).sum::<usize>()
    }
}
