//! Proposing where row groups end, with the rows in their own order.

use std::ops::Range;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::common::Result;
use rayon::prelude::*;

use super::colors::{Colors, color};
use super::ranks::Ranks;
use crate::index::{Region, Span};
use crate::partition::{self, BoxCosts, Goal, Objective};
use crate::repack::context::Job;
use crate::repack::limits::Shape;

/// The search looks at about this many rows, spread evenly over the file.
const POINTS: usize = 1 << 16;
/// A cut is then placed exactly, among the rows within this many points of it.
const REACH: usize = 64;
const LEAST_REACH: usize = 4096;
/// With more row groups than the first, the greedy tree cuts. With more than the second, nothing does.
const SEARCHED_GROUPS: usize = 32;
const MAX_GROUPS: usize = 512;
/// If the number of row groups is open, there may be this many more, each saving this share of the entropy.
const SPARE_GROUPS: [usize; 2] = [7, 31];
const LEAST_GAIN: f64 = 0.01;

/// `columns` are flat, and in ascending order.
pub(super) fn propose(
    job: &Job,
    shape: &Shape,
    columns: &[usize],
    most_points: usize,
) -> Result<Option<Vec<usize>>> {
    if columns.is_empty()
        || shape.groups > MAX_GROUPS
        || shape.groups + usize::from(shape.is_open) < 2
    {
        return Ok(None);
    }
    let stride = shape.rows.div_ceil(POINTS.min(most_points));
    let colors = colors_of(&spread(job, columns, stride)?)?;
    if colors.is_empty() {
        return Ok(None);
    }
    let costs = Colors::in_order(&colors, job.cancel)?;
    let (mut buckets, most) = (Vec::new(), shape.rows / shape.group_rows.start());
    for &spare in if shape.is_open { &SPARE_GROUPS[..] } else { &[0] } {
        let goal =
            goal((shape.groups + spare).min(most), shape.group_rows.start().div_ceil(stride));
        let search =
            if goal.buckets > SEARCHED_GROUPS { partition::greedily } else { partition::partition };
        buckets = search(&costs, &goal).unwrap_or_default();
        join_alike(&costs, &mut buckets, shape.groups);
        if buckets.len() < shape.groups + spare {
            break;
        }
    }
    if buckets.len() < shape.groups {
        return Ok(None);
    }
    let mut ends: Vec<_> =
        buckets.iter().map(|bucket| (bucket[0].end as usize * stride).min(shape.rows)).collect();
    if stride > 1 {
        let reach = (REACH * stride).max(LEAST_REACH).min(most_points / ends.len()).max(stride);
        sharpen(job, columns, &mut ends, reach)?;
    }
    Ok(Some(shape.fit(ends)))
}

/// Where the input's own row groups end, if that meets the limits.
pub(crate) fn own(job: &Job, shape: &Shape) -> Option<Vec<usize>> {
    let sizes: Vec<_> = job
        .input
        .groups()
        .map(|group| group.num_rows() as usize)
        .filter(|&rows| rows > 0)
        .collect();
    let is_count = sizes.len() == shape.groups
        || shape.is_open && (shape.groups..=MAX_GROUPS).contains(&sizes.len());
    let ends = sizes.iter().scan(0, |end, rows| Some(*end + rows).inspect(|next| *end = *next));
    (is_count && sizes.iter().all(|rows| shape.group_rows.contains(rows))).then(|| ends.collect())
}

fn goal(buckets: usize, min_rows: usize) -> Goal {
    Goal { buckets, objective: Objective::MinSum, epsilon: 0.1, min_rows: min_rows as u32 }
}

fn colors_of(rows: &RecordBatch) -> Result<Vec<Vec<u32>>> {
    let colors = rows
        .columns()
        .par_iter()
        .filter_map(|values| Ranks::of(values).map(|ranks| color(&ranks)).transpose());
    colors.collect()
}

/// One row of every `stride`.
fn spread(job: &Job, columns: &[usize], stride: usize) -> Result<RecordBatch> {
    let (mut kept, mut start) = (Vec::new(), 0_usize);
    for batch in job.input.read_all(columns.to_vec(), job.batch_rows) {
        let batch = batch?;
        let rows = (start.next_multiple_of(stride) - start..batch.num_rows()).step_by(stride);
        kept.push(take_record_batch(
            &batch,
            &UInt32Array::from_iter_values(rows.map(|row| row as u32)),
        )?);
        start += batch.num_rows();
        job.report("looking for cuts", Some(start));
    }
    Ok(concat_batches(kept[0].schema_ref(), &kept)?)
}

/// Joins neighbors whose cut saves little, down to the fewest buckets.
fn join_alike(costs: &Colors, buckets: &mut Vec<Region>, fewest: usize) {
    let least_gain = LEAST_GAIN * costs.costs(&[costs.whole()])[0];
    while buckets.len() > fewest {
        let joined: Vec<Region> = buckets
            .windows(2)
            .map(|pair| [Span::new(pair[0][0].start, pair[1][0].end); 4])
            .collect();
        let apart = costs.costs(buckets);
        let gains = costs
            .costs(&joined)
            .into_iter()
            .zip(apart.windows(2))
            .map(|(both, pair)| both - pair[0] - pair[1]);
        let weakest = gains.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        let Some((at, _)) = weakest.filter(|&(_, gain)| gain <= least_gain) else { return };
        buckets.splice(at..at + 2, [joined[at]]);
    }
}

/// Moves each cut to the best place among all the rows near it.
fn sharpen(job: &Job, columns: &[usize], ends: &mut [usize], reach: usize) -> Result<()> {
    let window = |at: usize| {
        let (before, end, after) =
            (at.checked_sub(1).map_or(0, |at| ends[at]), ends[at], ends[at + 1]);
        end.saturating_sub(reach).max(before.midpoint(end))..(end + reach).min(end.midpoint(after))
    };
    let windows: Vec<Range<usize>> = (0..ends.len() - 1).map(window).collect();
    let batches = job
        .input
        .read(columns.to_vec(), windows.clone(), job.batch_rows)
        .collect::<Result<Vec<_>>>()?;
    let Some(first) = batches.first() else { return Ok(()) };
    let (rows, mut start) = (concat_batches(first.schema_ref(), &batches)?, 0);
    for (end, window) in ends.iter_mut().zip(windows) {
        let colors = colors_of(&rows.slice(start, window.len()))?;
        start += window.len();
        if !colors.is_empty()
            && let Ok(halves) =
                partition::partition(&Colors::in_order(&colors, job.cancel)?, &goal(2, 1))
        {
            *end = window.start + halves[0][0].end as usize;
        }
    }
    Ok(())
}
