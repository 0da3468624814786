//! Finds the best layout that moves rows.
//!
//! Two lists of sort keys are tried. One is found greedily: entropy shortlists the next key, and
//! bytes choose from the shortlist. The other is the columns by rising cardinality. Then boxes are
//! tried as row groups, with or without the better list of keys within them.
//!
//! Coordinates that the user names come before all that: the keys then only order the rows within their boxes.

use std::sync::Arc;

use datafusion::common::Result;

use super::boxes::{BoxAim, RowGroupBoxes};
use super::colors::as_color;
use super::layout::{FileLayout, is_clearly_smaller};
use super::order_scorer::OrderScorer;
use super::planner::Planner;
use super::row_order::RowOrder;
use crate::repack::limits::{RowGroupLimits, group_sizes};
use crate::repack::report::Lever;

/// At most this many columns are scored for their entropy, are candidates for the next key, or are
/// keys in the order of their cardinality.
const MAX_COLUMNS: usize = 24;
/// Of the candidates for the next key, this many are measured.
const SHORTLIST_COLUMNS: usize = 4;
/// The greedy search stops at this many keys.
const MAX_SEARCHED_KEYS: usize = 6;
/// Unless the user names coordinates, this many of the best first keys are the coordinates.
const DEFAULT_COORDINATES: usize = 2;

/// A list of sort keys that has been tried on the sample.
struct KeyTrial {
    keys: Vec<usize>,
    order: RowOrder,
    /// The bytes in that order, by [`Planner::measure_quickly`].
    bytes: f64,
}

/// The best layout that moves rows. It is `None` if none clearly beats `rival`, unless the user named coordinates.
pub(super) fn best_reordered(planner: &Planner, rival: &FileLayout) -> Result<Option<FileLayout>> {
    let Planner { context, sample, baseline, .. } = planner;
    let search = OrderSearch::new(planner)?;
    if !context.coordinates.is_empty() {
        return search.along_coordinates().map(Some);
    }
    let sample_ends = sample.ends_in_proportion(&baseline.group_ends);
    let trial = search.best_keys(&search.unsorted, &sample_ends)?;
    let sizes = planner.measure(Some(&trial.order), &sample_ends)?;
    let sorted = (!trial.keys.is_empty() && rival.is_beaten_by(&sizes)).then(|| FileLayout {
        sort_keys: trial.keys.clone(),
        ..baseline.with_step(Lever::Sort, &sizes)
    });

    let limits = planner.limits.with_groups(baseline.group_ends.len());
    let mut coordinates = search.shortlist(&search.unsorted)?;
    coordinates.truncate(DEFAULT_COORDINATES);
    let Some(boxes) = search.propose_boxes(&limits, &coordinates, BoxAim::LowEntropy)? else {
        return Ok(sorted);
    };
    let (by_box, box_ends) = search.order_by_box(&boxes)?;
    let within = search.try_keys(&by_box, &trial.keys, &box_ends)?;
    let layout = search.measure_boxes(&by_box, within, &box_ends)?;
    if !is_clearly_smaller(
        layout.estimated_bytes(),
        sorted.as_ref().unwrap_or(rival).estimated_bytes(),
    ) {
        return Ok(sorted);
    }
    Ok(search.with_boxes_as_row_groups(layout, boxes, &limits)?.or(sorted))
}

/// What the searches for sort keys and for boxes share.
struct OrderSearch<'a> {
    planner: &'a Planner<'a>,
    /// Scores the colors that the user named, or else the largest columns.
    scorer: OrderScorer<'a>,
    /// The sample in its own order.
    unsorted: RowOrder,
}

impl<'a> OrderSearch<'a> {
    fn new(planner: &'a Planner) -> Result<Self> {
        let Planner { context, sample, varying_columns, .. } = planner;
        let judged_columns =
            if context.colors.is_empty() { varying_columns } else { &context.colors };
        let ranks = judged_columns.iter().take(MAX_COLUMNS).map(|&column| sample.ranks(column));
        let scorer = OrderScorer::new(ranks.collect::<Result<_>>()?);
        Ok(Self { planner, scorer, unsorted: RowOrder::unsorted(sample.len()) })
    }

    /// The best layout whose row groups follow the coordinates that the user named, whatever it saves. It has at
    /// least as many row groups as the input, unless a setting rules that out.
    fn along_coordinates(&self) -> Result<FileLayout> {
        let Planner { context, sample, limits, baseline, .. } = self.planner;
        let coordinates = &context.coordinates;
        let like_input = limits.with_groups(context.input.group_sizes().len().max(limits.groups));
        let limits = if limits.meets_settings(&group_sizes(&like_input.equal_ends())) {
            &like_input
        } else {
            limits
        };

        if let Some(boxes) = self.propose_boxes(limits, coordinates, BoxAim::Pruning)? {
            let (by_box, box_ends) = self.order_by_box(&boxes)?;
            let layout =
                self.measure_boxes(&by_box, self.best_keys(&by_box, &box_ends)?, &box_ends)?;
            if let Some(layout) = self.with_boxes_as_row_groups(layout, boxes, limits)? {
                return Ok(layout);
            }
        }
        // There is one row group, or the coordinates have too few values for a box in each.
        let group_ends = limits.equal_ends();
        let sample_ends = sample.ends_in_proportion(&group_ends);
        let first = self.try_keys(&self.unsorted, coordinates, &sample_ends)?;
        let rest = self.best_keys(&first.order, &sample_ends)?;
        let sizes = self.planner.measure(Some(&rest.order), &sample_ends)?;
        Ok(FileLayout {
            coordinates: coordinates.clone(),
            sort_keys: [&coordinates[..], &rest.keys].concat(),
            group_ends,
            ..baseline.with_step(Lever::Sort, &sizes)
        })
    }

    /// The better of the greedy search's keys and the columns by rising cardinality, to break the ties of `start`.
    fn best_keys(&self, start: &RowOrder, sample_ends: &[usize]) -> Result<KeyTrial> {
        let sample = self.planner.sample;
        let mut columns = self.planner.varying_columns.clone();
        columns.sort_by_key(|&column| sample.ranks(column).map_or(0, |ranks| ranks.distinct));
        let greedy = self.greedy_keys(start, sample_ends)?;
        let by_cardinality = self.try_keys(start, &columns, sample_ends)?;
        Ok(if by_cardinality.bytes < greedy.bytes { by_cardinality } else { greedy })
    }

    /// Adds one key at a time, for as long as each clearly saves bytes. The first key is followed up
    /// even if it loses, since with a second it may win. If the keys lose in the end, none is returned.
    fn greedy_keys(&self, start: &RowOrder, sample_ends: &[usize]) -> Result<KeyTrial> {
        let no_keys = self.try_keys(start, &[], sample_ends)?;
        let mut longest: Option<KeyTrial> = None;
        for round in 0..MAX_SEARCHED_KEYS {
            let last = longest.as_ref().unwrap_or(&no_keys);
            let Some(next) = self.best_next_key(&last.order, sample_ends)? else { break };
            if round > 0 && !is_clearly_smaller(next.bytes, last.bytes) {
                break;
            }
            longest = Some(KeyTrial { keys: [&last.keys[..], &next.keys].concat(), ..next });
        }
        Ok(match longest {
            Some(trial) if trial.bytes < no_keys.bytes => trial,
            _ => no_keys,
        })
    }

    /// Measures each shortlisted column as the key after `order`, and returns the smallest trial.
    fn best_next_key(&self, order: &RowOrder, sample_ends: &[usize]) -> Result<Option<KeyTrial>> {
        let mut trials = Vec::new();
        for column in self.shortlist(order)? {
            trials.push(self.try_keys(order, &[column], sample_ends)?);
        }
        Ok(trials.into_iter().min_by(|a, b| a.bytes.total_cmp(&b.bytes)))
    }

    /// The columns that would leave the least entropy as the key after `order`, best first.
    fn shortlist(&self, order: &RowOrder) -> Result<Vec<usize>> {
        let Planner { context, sample, varying_columns, .. } = self.planner;
        // The smallest columns are often the best keys, since they are what others depend on.
        let (largest, rest) = varying_columns.split_at(varying_columns.len().min(MAX_COLUMNS / 2));
        let smallest = rest.iter().rev().take(MAX_COLUMNS / 2);
        let mut scored = Vec::new();
        for &column in largest.iter().chain(smallest) {
            context.job.cancel.check();
            let refined = order.then_by(&sample.ranks(column)?.of_row);
            if refined.run_count() > order.run_count() {
                scored.push((self.scorer.bits(&refined), column));
            }
        }
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(scored.into_iter().take(SHORTLIST_COLUMNS).map(|(_, column)| column).collect())
    }

    /// Sorts the ties of `start` by `columns`, and measures the result. The trial's keys are those
    /// of the columns that break a tie.
    fn try_keys(
        &self,
        start: &RowOrder,
        columns: &[usize],
        sample_ends: &[usize],
    ) -> Result<KeyTrial> {
        let mut keys = Vec::new();
        let mut order = start.clone();
        for &column in columns.iter().take(MAX_COLUMNS) {
            let refined = order.then_by(&self.planner.sample.ranks(column)?.of_row);
            if refined.run_count() > order.run_count() {
                keys.push(column);
                order = refined;
            }
        }
        let bytes = self.planner.measure_quickly(&order, sample_ends)?;
        Ok(KeyTrial { keys, order, bytes })
    }

    fn propose_boxes(
        &self,
        limits: &RowGroupLimits,
        coordinates: &[usize],
        aim: BoxAim,
    ) -> Result<Option<RowGroupBoxes>> {
        let Planner { context, sample, .. } = self.planner;
        let mut colors = Vec::new();
        for column in self.planner.color_columns()? {
            colors.extend(as_color(sample.ranks(column)?));
        }
        RowGroupBoxes::propose(sample, limits, coordinates, &colors, aim, context.job.cancel)
    }

    /// The sample in the order of its boxes, and where each of those ends.
    fn order_by_box(&self, boxes: &RowGroupBoxes) -> Result<(RowOrder, Vec<usize>)> {
        let Planner { context, sample, .. } = self.planner;
        let all_columns = context.input.all_columns();
        let order = self.unsorted.then_by(&boxes.box_of_rows(&sample.batch, &all_columns)?);
        Ok((order, boxes.group_ends([Ok(sample.batch.clone())], &all_columns)?))
    }

    /// Measures the sample in boxes, and returns a layout with the step for that. The keys of
    /// `within`, which sort the rows of each box, are added if they clearly save bytes. The layout
    /// does not have the boxes themselves yet: see [`Self::with_boxes_as_row_groups`].
    fn measure_boxes(
        &self,
        by_box: &RowOrder,
        within: KeyTrial,
        box_ends: &[usize],
    ) -> Result<FileLayout> {
        let sizes = self.planner.measure(Some(by_box), box_ends)?;
        let layout = self.planner.baseline.with_step(Lever::Boxes, &sizes);
        if !is_clearly_smaller(within.bytes, sizes.best_bytes()) {
            return Ok(layout);
        }
        let sizes = self.planner.measure(Some(&within.order), box_ends)?;
        Ok(FileLayout { sort_keys: within.keys, ..layout.with_step(Lever::Sort, &sizes) })
    }

    /// Makes boxes the row groups of a layout, or returns `None` if they do not meet the limits. Only a pass over
    /// the whole file tells how many rows each has.
    fn with_boxes_as_row_groups(
        &self,
        layout: FileLayout,
        boxes: RowGroupBoxes,
        limits: &RowGroupLimits,
    ) -> Result<Option<FileLayout>> {
        let coordinates = boxes.coordinates.clone();
        let mut columns = coordinates.clone();
        columns.sort_unstable();
        let group_ends = boxes.group_ends(self.planner.context.read_all(&columns), &columns)?;
        let is_allowed = limits.allows_sizes(&group_sizes(&group_ends));
        Ok(is_allowed.then(|| FileLayout {
            boxes: Some(Arc::new(boxes)),
            coordinates,
            group_ends,
            ..layout
        }))
    }
}
