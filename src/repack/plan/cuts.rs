//! Proposes where row groups end, with the rows in their own order.
//!
//! A row group compresses better if it does not span a change in the data. So the cuts are chosen to
//! lower the sum, over row groups, of rows times entropy. That is the `min_sum` partition, with a row's
//! position as the one coordinate.
//!
//! The sample has only a few long runs of rows, and would miss most changes. So the search reads
//! *points*: single rows spread evenly over the file. Each cut that it finds is then moved to the best
//! exact row, among all the rows near it.

use std::ops::Range;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::common::Result;
use rayon::prelude::*;

use super::colors::{EntropyCosts, as_color};
use super::ranks::DenseRanks;
use crate::index::{Region, Span};
use crate::partition::{self, BoxCosts, Goal, Objective};
use crate::repack::context::FileContext;
use crate::repack::limits::{RowGroupLimits, group_ends};
use crate::repack::read::ParquetInput;

/// The search looks at up to this many points.
const MAX_POINTS: usize = 1 << 16;
/// A cut is then placed among the rows within this many points of it, if memory allows.
const REACH_POINTS: usize = 64;
/// Where points are close together, it is placed among those within this many rows.
const MIN_REACH_ROWS: usize = 4096;
/// With more row groups than this, the cuts come from [`partition::greedy_line`], which is quicker than
/// the search for the best ones.
const MAX_SEARCHED_GROUPS: usize = 32;
/// If the limits call for more row groups than this, no cuts are proposed.
const MAX_GROUPS: usize = 512;
/// If the limits allow more row groups, the search first tries 7 more than they call for. It tries 31
/// more only if all of those 7 are worth keeping.
const EXTRA_GROUPS: [usize; 2] = [7, 31];
/// An extra row group is worth keeping if it saves over this share of the whole file's entropy.
const MIN_GAIN: f64 = 0.01;

/// Proposes the ends of row groups that lower the entropy of `color_columns`, or `None` if it finds
/// none. The columns are flat, and in ascending order. About `max_rows` rows fit in memory.
pub(super) fn propose(
    context: &FileContext,
    limits: &RowGroupLimits,
    color_columns: &[usize],
    max_rows: usize,
) -> Result<Option<Vec<usize>>> {
    let can_have_a_cut = limits.groups + usize::from(limits.allows_more_groups) >= 2;
    if color_columns.is_empty() || limits.groups > MAX_GROUPS || !can_have_a_cut {
        return Ok(None);
    }
    let stride = limits.file_rows.div_ceil(MAX_POINTS.min(max_rows));
    let colors = colors_of(&read_points(context, color_columns, stride)?)?;
    if colors.is_empty() {
        return Ok(None);
    }
    let costs = EntropyCosts::by_position(&colors, context.job.cancel)?;
    let buckets = partition_points(&costs, limits, stride);
    if buckets.len() < limits.groups {
        return Ok(None);
    }
    let end_row = |bucket: &Region| (bucket[0].end as usize * stride).min(limits.file_rows);
    let mut ends: Vec<_> = buckets.iter().map(end_row).collect();
    if stride > 1 {
        let wanted_reach = (REACH_POINTS * stride).max(MIN_REACH_ROWS);
        let reach = wanted_reach.min(max_rows / ends.len()).max(stride);
        // Each cut has a window on either side of it, and all are read at once.
        let reach = reach.min(context.max_sample_rows(color_columns) / ends.len()).max(1);
        refine_ends(context, color_columns, &mut ends, reach)?;
    }
    Ok(Some(limits.clamp_ends(ends)))
}

/// Where the input's own row groups end, if they meet the limits. Empty ones are left out.
pub(super) fn of_input(input: &ParquetInput, limits: &RowGroupLimits) -> Option<Vec<usize>> {
    let sizes = input.group_sizes();
    let is_count_allowed = sizes.len() == limits.groups
        || limits.allows_more_groups && (limits.groups..=MAX_GROUPS).contains(&sizes.len());
    (is_count_allowed && limits.allows_sizes(&sizes)).then(|| group_ends(&sizes))
}

fn min_sum_goal(buckets: usize, min_rows: usize) -> Goal {
    Goal { buckets, objective: Objective::MinSum, epsilon: 0.1, min_rows: min_rows as u32 }
}

/// The colors of the rows by each column of `batch` that can serve as one.
fn colors_of(batch: &RecordBatch) -> Result<Vec<Vec<u32>>> {
    let colors = batch.columns().par_iter().map(|values| Ok(as_color(&DenseRanks::of(values)?)));
    let colors: Vec<Option<_>> = colors.collect::<Result<_>>()?;
    Ok(colors.into_iter().flatten().collect())
}

/// Reads some columns of the whole input, and keeps the first of every `stride` rows.
fn read_points(context: &FileContext, columns: &[usize], stride: usize) -> Result<RecordBatch> {
    let mut points = Vec::new();
    let mut rows_read = 0_usize;
    for batch in context.read_all(columns) {
        let batch = batch?;
        let first = rows_read.next_multiple_of(stride) - rows_read;
        let rows = (first..batch.num_rows()).step_by(stride).map(|row| row as u32);
        points.push(take_record_batch(&batch, &UInt32Array::from_iter_values(rows))?);
        rows_read += batch.num_rows();
        context.report_progress("looking for cuts", Some(rows_read));
    }
    Ok(concat_batches(points[0].schema_ref(), &points)?)
}

/// Splits the points, each of which stands for `stride` rows, into a bucket for each row group. If
/// the search fails, there are fewer buckets than the limits call for.
fn partition_points(costs: &EntropyCosts, limits: &RowGroupLimits, stride: usize) -> Vec<Region> {
    let min_group_rows = *limits.group_rows.start();
    let max_buckets = limits.file_rows / min_group_rows;
    let extra_groups = if limits.allows_more_groups { &EXTRA_GROUPS[..] } else { &[0] };
    let mut buckets = Vec::new();
    for extra in extra_groups {
        let wanted = limits.groups + extra;
        let goal = min_sum_goal(wanted.min(max_buckets), min_group_rows.div_ceil(stride));
        let found = if goal.buckets > MAX_SEARCHED_GROUPS {
            partition::greedy_line(costs, &goal)
        } else {
            partition::partition(costs, &goal)
        };
        buckets = found.unwrap_or_default();
        join_similar_neighbors(costs, &mut buckets, limits.groups);
        if buckets.len() < wanted {
            break;
        }
    }
    buckets
}

/// Takes away the cut that saves least, for as long as that is too little and there are more than
/// `min_buckets` buckets.
fn join_similar_neighbors(costs: &EntropyCosts, buckets: &mut Vec<Region>, min_buckets: usize) {
    let min_gain = MIN_GAIN * costs.costs(&[costs.whole()])[0];
    while buckets.len() > min_buckets {
        let join = |pair: &[Region]| [Span::new(pair[0][0].start, pair[1][0].end); 4];
        let joined: Vec<Region> = buckets.windows(2).map(join).collect();
        let costs_apart = costs.costs(buckets);
        let costs_joined = costs.costs(&joined);
        let pairs = costs_joined.into_iter().zip(costs_apart.windows(2));
        let gains = pairs.map(|(together, apart)| together - apart[0] - apart[1]);
        match gains.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((cut, gain)) if gain <= min_gain => {
                buckets[cut] = joined[cut];
                buckets.remove(cut + 1);
            }
            _ => return,
        }
    }
}

/// Moves each cut to the best place among all the rows within `reach` of it.
fn refine_ends(
    context: &FileContext,
    color_columns: &[usize],
    ends: &mut [usize],
    reach: usize,
) -> Result<()> {
    // A window goes at most half way to the next cut on either side, so that no two overlap.
    let window_around = |cut: usize| {
        let previous = if cut == 0 { 0 } else { ends[cut - 1] };
        let end = ends[cut];
        let next = ends[cut + 1];
        end.saturating_sub(reach).max(previous.midpoint(end))..(end + reach).min(end.midpoint(next))
    };
    let windows: Vec<Range<usize>> = (0..ends.len() - 1).map(window_around).collect();
    let batches = context.input.read(
        color_columns.to_vec(),
        windows.clone(),
        context.batch_rows(color_columns),
    );
    let batches = batches.collect::<Result<Vec<_>>>()?;
    let Some(first) = batches.first() else { return Ok(()) };
    let rows = concat_batches(first.schema_ref(), &batches)?;
    let mut offset = 0;
    for (end, window) in ends.iter_mut().zip(windows) {
        let colors = colors_of(&rows.slice(offset, window.len()))?;
        offset += window.len();
        if colors.is_empty() {
            continue;
        }
        let costs = EntropyCosts::by_position(&colors, context.job.cancel)?;
        if let Ok(halves) = partition::partition(&costs, &min_sum_goal(2, 1)) {
            *end = window.start + halves[0][0].end as usize;
        }
    }
    Ok(())
}
