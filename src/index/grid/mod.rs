//! Prefix sums per color on a grid, corrected by the rows between a box and the grid's lines.

mod axis;
mod box_plan;
mod counted;
mod counter;
mod prefix;
mod select;
mod size;
mod tallies;
mod weighted;

use std::ops::Range;

use arrayvec::ArrayVec;
use rayon::prelude::*;

use self::axis::{Axis, rerank};
use self::box_plan::{BoxPlan, Run};
pub(super) use self::counted::CountedGrid;
pub(super) use self::counter::Counter;
use self::prefix::{Cell, Prefix};
use self::select::{SLACK, SplitRanks, Test, select};
pub(super) use self::size::Shape;
pub(super) use self::weighted::WeightedGrid;
use super::cuts::Cuts;
use super::{MAX_COORDINATES, Points, Region, gather};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// Rows are selected this many at a time, so that the selection stays in the first-level cache.
const CHUNK: usize = 2048;

static OFFSETS: [u16; CHUNK] = {
    let (mut offsets, mut at) = ([0; CHUNK], 0);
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
#[derive(Debug)]
struct Grid<C> {
    cuts: Cuts,
    colors: usize,
    axes: Vec<Axis<C>>,
    /// The colors' totals and the number of rows. With one block, boxes are scanned instead.
    prefixes: Option<(Prefix<C>, Prefix<u32>)>,
}

stored! {
    Grid<C> {
        1 => cuts: Cuts,
        2 => colors: usize,
        3 => axes: Vec<Axis<C>>,
        4 => prefixes: Option<(Prefix<C>, Prefix<u32>)>,
    }
}

/// Space to select rows into.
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

impl<C: Cell> Grid<C> {
    /// `points` have the colors `0..colors`. Their weights are ignored in favor of `amounts`.
    fn build(points: Points, amounts: Option<&[C]>, colors: usize, block_rows: usize) -> Self {
        let Points { mut ranks, colors: wide, universe, .. } = points;
        let row_colors: Vec<u16> = wide.into_par_iter().map(|color| color as u16).collect();
        let (maps, orders): (Vec<_>, Vec<_>) =
            ranks.par_iter_mut().map(|ranks| rerank(ranks, universe)).unzip();

        let axes = maps.into_iter().zip(orders).enumerate().map(|(axis, (map, order))| {
            let others = (0..ranks.len()).filter(|&other| other != axis);
            Axis {
                map,
                others: others
                    .map(|other| (other, SplitRanks::new(&gather(&ranks[other], &order))))
                    .collect(),
                colors: gather(&row_colors, &order),
                amounts: amounts.map(|amounts| gather(amounts, &order)),
            }
        });
        let axes = axes.collect();

        let cuts = Cuts::new(row_colors.len(), block_rows);
        let prefixes = (cuts.blocks() > 1).then(|| {
            let amount = |row: usize| amounts.map_or(C::ONE, |amounts| amounts[row]);
            let totals = Prefix::build(cuts, &ranks, colors, |row| (row_colors[row], amount(row)));
            (totals, Prefix::build(cuts, &ranks, 1, |_| (0, 1)))
        });
        Self { cuts, colors, axes, prefixes }
    }

    /// Calls `visit` with each chunk of a run, and with what `values` gives for its rows that are
    /// within the run's bounds.
    fn select<'a>(
        &'a self,
        run: &Run,
        selection: &mut Selection,
        values: impl Fn(Range<usize>) -> &'a [u16],
        mut visit: impl FnMut(Range<usize>, &[u16]),
    ) {
        let others = &self.axes[run.axis].others;
        if others.iter().any(|(other, _)| run.bounds[*other].is_empty()) {
            return;
        }
        let tests: ArrayVec<Test, { MAX_COORDINATES - 1 }> = others
            .iter()
            .map(|(other, ranks)| (ranks, run.bounds[*other]))
            .filter(|(_, span)| span.len() < self.cuts.rows)
            .collect();
        for start in run.rows.range().step_by(CHUNK) {
            let rows = start..(start + CHUNK).min(run.rows.end as usize);
            let mut values = values(rows.clone());
            if !tests.is_empty() {
                let selected = select(
                    selection.simd_level,
                    &tests,
                    rows.clone(),
                    values,
                    &mut selection.buffer,
                );
                values = &selection.buffer[..selected];
            }
            visit(rows, values);
        }
    }

    /// Calls `visit` with the color and amount of each row of a run that is within its bounds.
    #[inline(always)]
    fn rows(&self, run: &Run, selection: &mut Selection, mut visit: impl FnMut(usize, C)) {
        let Axis { colors, amounts, .. } = &self.axes[run.axis];
        match amounts {
            None => self.select(
                run,
                selection,
                |rows| &colors[rows],
                |_, colors| {
                    colors.iter().for_each(|&color| visit(usize::from(color), C::ONE));
                },
            ),
            Some(amounts) => self.select(
                run,
                selection,
                |rows| &OFFSETS[..rows.len()],
                |rows, offsets| {
                    let (colors, amounts) = (&colors[rows.clone()], &amounts[rows]);
                    for at in offsets.iter().map(|&offset| usize::from(offset)) {
                        visit(usize::from(colors[at]), amounts[at]);
                    }
                },
            ),
        }
    }

    /// Adds each color's total in a route's rounded box, if it has one, to `totals`.
    fn add_corners(&self, route: &BoxPlan, simd_level: SimdLevel, totals: &mut [C]) {
        if let (Some(sides), Some((prefix, _))) = (self.sides(route), &self.prefixes) {
            prefix.add(simd_level, sides, totals);
        }
    }

    fn add_run(&self, run: &Run, selection: &mut Selection, totals: &mut [C]) {
        if run.added {
            self.rows(run, selection, move |color, amount| {
                totals[color] = totals[color].plus(amount)
            });
        } else {
            self.rows(run, selection, move |color, amount| {
                totals[color] = totals[color].minus(amount)
            });
        }
    }

    /// Each color's total in one box.
    fn totals(&self, simd_level: SimdLevel, region: &Region) -> Vec<C> {
        let (route, mut selection, mut totals) =
            (self.route(region), Selection::new(simd_level), vec![C::default(); self.colors]);
        self.add_corners(&route, simd_level, &mut totals);
        self.runs(&route, |run| self.add_run(&run, &mut selection, &mut totals));
        totals
    }

    fn count(&self, region: &Region, selection: &mut Selection) -> u32 {
        let (route, mut count) = (self.route(region), [0]);
        if let (Some(sides), Some((_, prefix))) = (self.sides(&route), &self.prefixes) {
            prefix.add(selection.simd_level, sides, &mut count);
        }
        self.runs(&route, |run| {
            let step = if run.added { u32::plus } else { u32::minus };
            self.select(
                &run,
                selection,
                |rows| &OFFSETS[..rows.len()],
                |_, inside| count[0] = step(count[0], inside.len() as u32),
            );
        });
        count[0]
    }

    fn bytes(&self) -> usize {
        let prefixes =
            self.prefixes.as_ref().map_or(0, |(totals, rows)| totals.bytes() + rows.bytes());
        prefixes + self.axes.iter().map(Axis::bytes).sum::<usize>()
    }
}
