//! Finds the best partition of one coordinate whose cuts are among some given places, by dynamic
//! programming. Given every place it finds the optimum, and given a sample it is a heuristic.
//!
//! Expected entropy does not meet the quadrangle inequality (the Monge property), as three rows
//! with the colors a, b, a show. So the divide-and-conquer and Knuth speed-ups would give wrong
//! optima. With `m` places it takes m²/2 lookups and O(k m²) steps.

use super::budget::Work;
use super::line::{Cuts, Line};
use super::loss_table::LossTable;
use super::{Goal, OverBudget, Thresholds};

/// With more buckets than this, the heuristic makes no search, and gives buckets of equal rows.
const MAX_HEURISTIC_BUCKETS: usize = 1024;

/// Returns the optimum: the best cuts of exactly `goal.buckets` buckets of `min_rows` or more.
pub(super) fn exact(line: &Line, goal: &Goal) -> Result<Cuts, OverBudget> {
    let every_place: Vec<usize> = (0..=line.len()).collect();
    best_among(line, goal, &every_place)
}

/// Returns the best cuts among evenly spread places, those of `hint`, and those that make the
/// shortest buckets at either end. There is no bound on how far they are from the optimum.
pub(super) fn heuristic(
    line: &Line,
    goal: &Goal,
    hint: &[usize],
    thresholds: &Thresholds,
) -> Result<Cuts, OverBudget> {
    let k = goal.buckets;
    let balanced = line.balanced(k);
    if k > MAX_HEURISTIC_BUCKETS {
        return Ok(balanced);
    }
    // The balanced cuts make sure that some `k` buckets among the places have enough rows.
    let mut places = [&line.quantiles(thresholds.heuristic_parts), hint, &balanced].concat();
    places.extend(line.earliest_cuts().take(k).chain(line.latest_cuts().take(k)));
    places.sort_unstable();
    places.dedup();
    best_among(line, goal, &places)
}

/// Returns the best cuts among `places` that make exactly `goal.buckets` buckets of `min_rows` or
/// more. The places must ascend from one end of the line to the other, and allow such buckets.
fn best_among(line: &Line, goal: &Goal, places: &[usize]) -> Result<Cuts, OverBudget> {
    debug_assert!(line.are_cuts(places));
    let last = places.len() - 1;
    let count = places.len() as f64;
    let k = goal.buckets as f64;
    // Each of two buckets touches an end of the line, so no bucket in the middle is looked up.
    let has_one_cut = goal.buckets == 2;
    let lookups = if has_one_cut { 2.0 * count } else { count * count / 2.0 };
    Work { lookups, steps: lookups * k, stored_numbers: count * k }.check(line.source)?;

    let buckets_to = |to: usize| {
        let starts = if has_one_cut && to < last { &places[..1] } else { &places[..to] };
        let allowed = starts.partition_point(|&from| line.has_min_rows(from, places[to]));
        let costs = line.costs(starts[..allowed].iter().map(|&from| (from, places[to])));
        costs.into_iter().enumerate().collect::<Vec<_>>()
    };
    let mut table = LossTable::of_exactly(goal);
    for to in 1..=last {
        table.push(&buckets_to(to));
    }
    Ok(table.trace(places, buckets_to))
}
