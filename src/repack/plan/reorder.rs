//! Finds the best layout that moves rows.
//!
//! Two lists of sort keys are tried. One is found greedily: entropy shortlists the next key, and
//! bytes choose from the shortlist. The other is the columns by rising cardinality. Then boxes are
//! tried as row groups, with or without the better list of keys within them.

use std::sync::Arc;

use datafusion::common::Result;

use super::boxes::RowGroupBoxes;
use super::colors::as_color;
use super::layout::{FileLayout, is_clearly_smaller};
use super::order_scorer::OrderScorer;
use super::planner::Planner;
use super::row_order::RowOrder;
use crate::repack::limits::group_sizes;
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

/// The best layout that moves rows, or `None` if none clearly beats `rival`.
pub(super) fn best_reordered(planner: &Planner, rival: &FileLayout) -> Result<Option<FileLayout>> {
    let Planner { sample, baseline, .. } = planner;
    let search = OrderSearch::new(planner)?;
    let sample_ends = sample.ends_in_proportion(&baseline.group_ends);
    let trial = search.best_keys(&sample_ends)?;
    let sizes = planner.measure(Some(&trial.order), &sample_ends)?;
    let sorted = rival.is_beaten_by(&sizes).then(|| FileLayout {
        sort_keys: trial.keys.clone(),
        ..baseline.with_step(Lever::Sort, &sizes)
    });
    let boxed = search.try_boxes(&trial.keys, sorted.as_ref().unwrap_or(rival))?;
    Ok(boxed.or(sorted))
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

    /// The better of the greedy search's keys and the columns by rising cardinality.
    fn best_keys(&self, sample_ends: &[usize]) -> Result<KeyTrial> {
        let sample = self.planner.sample;
        let mut columns = self.planner.varying_columns.clone();
        columns.sort_by_key(|&column| sample.ranks(column).map_or(0, |ranks| ranks.distinct));
        let greedy = self.greedy_keys(sample_ends)?;
        let by_cardinality = self.try_keys(&self.unsorted, &columns, sample_ends)?;
        Ok(if by_cardinality.bytes < greedy.bytes { by_cardinality } else { greedy })
    }

    /// Adds one key at a time, for as long as each clearly saves bytes. The first key is followed up
    /// even if it loses, since a second may redeem it. If the keys lose in the end, none is returned.
    fn greedy_keys(&self, sample_ends: &[usize]) -> Result<KeyTrial> {
        let no_keys = self.try_keys(&self.unsorted, &[], sample_ends)?;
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

    /// Proposes boxes along the coordinates that the user named, or else along the best first keys.
    fn propose_boxes(&self) -> Result<Option<RowGroupBoxes>> {
        let Planner { context, sample, limits, .. } = self.planner;
        let mut coordinates = context.coordinates.clone();
        if coordinates.is_empty() {
            coordinates = self.shortlist(&self.unsorted)?;
            coordinates.truncate(DEFAULT_COORDINATES);
        }
        let mut colors = Vec::new();
        for column in self.planner.color_columns()? {
            colors.extend(as_color(sample.ranks(column)?));
        }
        RowGroupBoxes::propose(sample, limits, &coordinates, &colors, context.job.cancel)
    }

    /// A layout with boxes as its row groups, and with `keys` within them if that pays. It is `None`
    /// unless it clearly beats `rival` and meets the limits on row groups.
    fn try_boxes(&self, keys: &[usize], rival: &FileLayout) -> Result<Option<FileLayout>> {
        let Planner { context, sample, limits, baseline, .. } = self.planner;
        let Some(boxes) = self.propose_boxes()? else { return Ok(None) };

        let all_columns = context.input.all_columns();
        let by_box = self.unsorted.then_by(&boxes.box_of_rows(&sample.batch, &all_columns)?);
        let sample_ends = boxes.group_ends([Ok(sample.batch.clone())], &all_columns)?;
        let mut sizes = self.planner.measure(Some(&by_box), &sample_ends)?;
        let mut layout = baseline.with_step(Lever::Boxes, &sizes);
        let trial = self.try_keys(&by_box, keys, &sample_ends)?;
        if is_clearly_smaller(trial.bytes, sizes.best_bytes()) {
            sizes = self.planner.measure(Some(&trial.order), &sample_ends)?;
            layout = FileLayout { sort_keys: trial.keys, ..layout.with_step(Lever::Sort, &sizes) };
        }
        if !rival.is_beaten_by(&sizes) {
            return Ok(None);
        }

        // Only a pass over the whole file tells how many rows each box has.
        let mut columns = boxes.coordinates.clone();
        columns.sort_unstable();
        let batches = context.input.read_all(columns.clone(), context.batch_rows);
        let group_ends = boxes.group_ends(batches, &columns)?;
        if !limits.allows_sizes(&group_sizes(&group_ends)) {
            return Ok(None);
        }
        Ok(Some(FileLayout { boxes: Some(Arc::new(boxes)), group_ends, ..layout }))
    }
}
