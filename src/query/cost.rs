//! Whether lookups are quicker than a scan.
//!
//! A [`TimeBudget`] estimates the scan, and a [`LookupCost`] the lookups. Both are in nanoseconds
//! of one core, and follow from counts alone, so that a plan does not depend on how busy the
//! machine is. The scan's figures are at the low end of what it takes, so that a close call goes to
//! the scan. It wins mostly where groups are tiny: it visits every row in any case, while each
//! group costs an index a lookup.

use datafusion::logical_expr::Expr;

use super::boxes::InputBoxes;
use super::colors::ColorFilter;
use super::exprs::has_part;
use super::index_query::{IndexQuery, Key, Measure};
use super::rent::{reads_totals, sample_of, slow_orders};
use super::selection::Selection;
use crate::columns::Coordinate;
use crate::index::Span;
use crate::lookup::{BoxSample, UpdatableIndex};
use crate::measure::Order;

/// Lookups are allowed this long however small the table is, since planning and starting a scan
/// takes about as long.
const FIXED_NANOS: f64 = 3e6;
/// What it takes to find a cell, to give it a key and to sort it into its group.
const CELL_NANOS: f64 = 300.0;
/// What one run of a coordinate is charged. The search for a run takes only a third of this, but it
/// is done on one core, and is wasted if the query then goes to the scan.
const RUN_NANOS: f64 = 3000.0;
/// A coordinate may always be cut into this many runs.
const FIXED_RUNS: usize = 10_000;
/// What it takes to test one color.
const COLOR_TEST_NANOS: f64 = 3.0;
/// The most cells that a query may have, even if it cannot be scanned.
const MAX_CELLS: usize = 10_000_000;
/// A join on equal keys is left to a hash join if a key has fewer rows than this, and the input may be long.
const MIN_ROWS_PER_KEY: f64 = 32.0;
/// Each shard compares its lookups with a scan of its own rows, and one shard that declines sends
/// the whole query to the scan. A small or barely touched shard must not decide that. So its scan
/// is taken to read at least this share of the rows of an average shard.
const LEAST_SHARD_SHARE: f64 = 0.25;

/// The other way to answer a query, which its lookups have to beat.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Alternative {
    /// There is no other way, or the choice has been made already. The lookups may take any time.
    None,
    Scan {
        is_in_memory: bool,
        /// The most rows that the input can have, if that is known.
        input_rows: Option<usize>,
        /// Where the index is one shard among several, the mean number of their rows, and otherwise 0.
        mean_shard_rows: usize,
    },
}

/// How long the lookups of a query may take.
pub(super) struct TimeBudget {
    nanos: f64,
}

impl TimeBudget {
    /// The time that the `alternative` would take. `index` is that of the query's first selection.
    pub(super) fn of(alternative: Alternative, query: &IndexQuery, index: &UpdatableIndex) -> Self {
        let Alternative::Scan { is_in_memory, mean_shard_rows, .. } = alternative else {
            return Self { nanos: f64::INFINITY };
        };
        // One box never takes longer than a scan of its rows.
        if query.is_of_single_boxes() {
            return Self { nanos: f64::INFINITY };
        }
        let selection = &query.selections[0];
        let rows = index.rows() as f64;
        let ranks = &index.base().ranks;
        let in_box = match index.locate_box(&selection.within.conditions) {
            // Without keys, the first selection may be only that of one `FILTER`.
            Ok(located) if !query.keys.is_empty() || query.selections.len() == 1 => {
                f64::from(ranks.rows(&located.regions[0]))
            }
            _ => rows,
        };
        let in_box = in_box.max(LEAST_SHARD_SHARE * mean_shard_rows as f64);

        let keys = query.keys.iter().filter_map(|key| match key {
            Key::Coordinates(expr) | Key::Color(expr) => Some(expr),
            Key::Input(_) => None,
        });
        let key_nanos: f64 = keys.map(|key| 3.0 + expression_nanos(key, selection)).sum();
        let tests = selection.coordinate_tests.iter().chain(&selection.color_tests);
        let test_nanos: f64 = tests.map(|test| expression_nanos(test, selection)).sum();
        let numbering_nanos = if selection.index.color_type.is_integer() { 2.0 } else { 6.0 };
        // With groups, a row's color is also counted in a table of its group.
        let color_nanos = numbering_nanos + if query.keys.is_empty() { 0.0 } else { 4.0 };
        let measure_nanos: f64 = (query.measures.iter())
            .map(|(measure, _)| if measure.counts_rows() { 1.0 } else { color_nanos })
            .sum();
        let read_nanos = if is_in_memory { 0.0 } else { 6.0 };
        // A table of files can skip some of what is outside the box, and a table in memory compares it.
        Self {
            nanos: FIXED_NANOS
                + 0.5 * rows
                + in_box * (read_nanos + key_nanos + test_nanos + measure_nanos),
        }
    }

    /// The most cells that there can be time for.
    pub(super) fn most_cells(&self) -> usize {
        ((self.nanos / CELL_NANOS) as usize).min(MAX_CELLS)
    }

    /// The most runs of one coordinate that there can be time to search for.
    pub(super) fn most_runs(&self) -> usize {
        ((self.nanos / RUN_NANOS) as usize).clamp(FIXED_RUNS, MAX_CELLS)
    }

    fn allows(&self, nanos: f64) -> bool {
        nanos <= self.nanos
    }

    /// Whether there is time to evaluate the tests of the color on every color of an index.
    pub(super) fn allows_testing(&self, index: &UpdatableIndex) -> bool {
        self.allows(4.0 * COLOR_TEST_NANOS * index.base().ranks.colors() as f64)
    }

    /// Whether a join is quicker by lookups.
    ///
    /// Without an equality, a scan compares every row with every input row, and always loses. With one it
    /// is a hash join, which wins if there are many input rows and each matches only a few.
    pub(super) fn allows_join(
        &self,
        alternative: Alternative,
        selection: &Selection,
        index: &UpdatableIndex,
    ) -> bool {
        let Alternative::Scan { input_rows, .. } = alternative else { return true };
        let axes = &index.base().axes;
        // The number of distinct keys of the join. A coordinate is part of the key if one input
        // expression is both its lower and its upper bound.
        let mut keys = 1.0;
        for (axis, column) in selection.index.coordinates.iter().enumerate() {
            let bounds = |is_lower: bool| {
                let sides = selection.sides.iter();
                sides.filter(move |(side, _)| side.column == *column && side.is_lower == is_lower)
            };
            if bounds(true).any(|(_, low)| bounds(false).any(|(_, high)| low == high)) {
                keys *= distinct_values(axes.coordinate(axis));
            }
        }
        let input_rows = input_rows.unwrap_or(index.rows());
        index.rows() as f64 >= MIN_ROWS_PER_KEY * keys || input_rows <= self.most_cells()
    }
}

/// What a scan takes to evaluate an expression on one row.
fn expression_nanos(expr: &Expr, selection: &Selection) -> f64 {
    let table = &selection.index.schema;
    let reads_calendar = has_part(
        expr,
        |part| matches!(part, Expr::ScalarFunction(call) if ["date_part", "to_char"].contains(&call.name())),
    );
    let reads_text = has_part(expr, |part| {
        let Expr::Column(column) = part else { return false };
        table.field_with_name(&column.name).is_ok_and(|field| field.data_type().is_string())
    });
    1.0 + if reads_calendar { 15.0 } else { 0.0 } + if reads_text { 4.0 } else { 0.0 }
}

/// Estimates how many distinct values a coordinate has. A row whose value occurs `k` times counts
/// for `1 / k` of a value, and that share is averaged over a few evenly spaced rows.
fn distinct_values(coordinate: &dyn Coordinate) -> f64 {
    const SAMPLES: u64 = 64;
    let len = u64::from(coordinate.len());
    let ranks = (0..SAMPLES).map(|nth| (len * (2 * nth + 1) / (2 * SAMPLES)) as u32);
    let ties = ranks.filter(|_| len > 0).map(|rank| coordinate.ties(rank));
    let shares: f64 = ties.map(|ties: Span| 1.0 / f64::from(ties.len())).sum();
    (shares * len as f64 / SAMPLES as f64).max(1.0)
}

/// The time that the lookups of a query would take.
#[derive(Default)]
pub(super) struct LookupCost<'a> {
    /// The time if the indexes had no unmerged changes, and had a table for every order.
    least_nanos: f64,
    /// What the lookups take beyond that.
    rents: Vec<Rent<'a>>,
}

/// Time that lookups would lose because an index has not yet made some build.
struct Rent<'a> {
    index: &'a UpdatableIndex,
    build: Build,
    nanos: f64,
}

/// A build that makes later lookups quicker.
#[derive(Clone, Copy)]
enum Build {
    /// Merging the added and removed rows into the structure.
    Merge,
    /// The pair table of an order that was not declared.
    Table(Order),
}

impl Rent<'_> {
    /// What the query is charged. Once the rent has reached the price the build is made, so the charge
    /// is at most the part of the price that is still unpaid.
    fn charge(&self) -> f64 {
        self.nanos.min(match self.build {
            Build::Merge => self.index.rent_before_merge(),
            Build::Table(order) => self.index.rent_before_table(order),
        })
    }

    /// Pays this rent toward its build, but no more than `most_nanos`.
    fn pay_up_to(&self, most_nanos: f64) {
        let nanos = self.nanos.min(most_nanos);
        match self.build {
            Build::Merge => self.index.pay_for_changes(nanos),
            Build::Table(order) => self.index.pay_for_order(order, nanos),
        }
    }
}

impl<'a> LookupCost<'a> {
    /// Adds what it takes to find and measure the `boxes` of the selection at place `at` of a query.
    pub(super) fn add(
        &mut self,
        query: &IndexQuery,
        at: usize,
        boxes: &[InputBoxes],
        filter: &ColorFilter,
        index: &'a UpdatableIndex,
    ) {
        let sample = sample_of(boxes, index, 1.0);
        let reads_totals = reads_totals(query, at, boxes, filter);
        self.least_nanos += lookup_nanos(query, at, &sample, reads_totals, index);
        self.rents.push(Rent { index, build: Build::Merge, nanos: index.change_rent(&sample) });
        for order in slow_orders(query, at, index).into_iter().filter(|_| !reads_totals) {
            let rent = index.order_rent(order, &sample);
            self.least_nanos -= rent;
            self.rents.push(Rent { index, build: Build::Table(order), nanos: rent });
        }
    }

    /// Whether the lookups, with the rents that they are charged, take no longer than the budget.
    pub(super) fn is_within(&self, budget: &TimeBudget) -> bool {
        budget.allows(self.least_nanos + self.rents.iter().map(Rent::charge).sum::<f64>())
    }

    /// Pays toward the missing builds of a query that is left to the scan.
    ///
    /// A scanned query makes no lookups, so it would pay no rent, and the builds that would let the index
    /// win would never be made. So it pays the time that its scan loses against lookups with those builds.
    pub(super) fn pay_for_scan(&self, budget: &TimeBudget) {
        let lost = (budget.nanos - self.least_nanos).max(0.0);
        self.rents.iter().for_each(|rent| rent.pay_up_to(lost));
    }
}

/// The time to find and measure the boxes of the selection at place `at`, if the index had no
/// unmerged changes.
fn lookup_nanos(
    query: &IndexQuery,
    at: usize,
    sample: &BoxSample,
    reads_totals: bool,
    index: &UpdatableIndex,
) -> f64 {
    let measures = query.measures_of(at).into_iter().map(|(_, measure)| measure);
    let regions = &sample.boxes.regions;
    let cost_of = |order| {
        let costs = regions.iter().map(|region| index.base().ranks.cost(region, order));
        costs.sum::<f64>() / regions.len().max(1) as f64
    };
    let per_box = if reads_totals {
        cost_of(None)
    } else {
        let of_measure = |measure: Measure| match measure {
            Measure::Diversity { .. } => {
                measure.orders().iter().map(|&order| cost_of(Some(order))).sum()
            }
            Measure::Colors => cost_of(Some(Order::HARTLEY)),
            // A count reads the rows that an entropy does, but no colors, and in one coordinate no rows.
            _ => cost_of(Some(Order::SHANNON))
                .min(200.0 * query.selections[at].index.coordinates.len().pow(2) as f64),
        };
        measures.map(of_measure).sum()
    };
    // Each side of a divergence lists its colors, and working out their terms takes about half as long.
    let sides = query.comparisons().flat_map(|comparison| comparison.sides);
    let divergences: f64 = sides.filter(|&side| side == at).map(|_| 1.5 * cost_of(None)).sum();
    sample.times * regions.len() as f64 * (CELL_NANOS + per_box + divergences)
}
