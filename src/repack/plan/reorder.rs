//! Choosing a layout that reorders the rows.

use std::sync::Arc;

use datafusion::common::Result;

use super::boxes::Boxes;
use super::colors::color;
use super::layout::{LEAST_GAIN, Layout};
use super::planner::Planner;
use super::row_order::{Judges, Sorted};
use crate::repack::limits::sizes;
use crate::repack::report::Lever;

const JUDGED_COLUMNS: usize = 24;
/// Of those, this many are measured as each next key.
const SHORTLIST: usize = 4;
const MAX_KEYS: usize = 6;

/// Some sort keys, and what they come to with few encodings.
struct Keyed {
    keys: Vec<usize>,
    sorted: Sorted,
    bytes: f64,
}

impl Planner<'_> {
    /// The best layout that reorders the rows, if it beats `rival`.
    pub(crate) fn reordered(&self, rival: &Layout) -> Result<Option<Layout>> {
        let ends = self.sample.ends_in_proportion(&self.plain.ends);
        let columns = if self.job.colors.is_empty() { &self.varied } else { &self.job.colors };
        let judges = columns.iter().take(JUDGED_COLUMNS).map(|&column| self.sample.ranks(column));
        let judges = Judges::new(judges.collect::<Result<_>>()?);
        let unsorted = Sorted::unsorted(self.sample.len());

        let mut by_cardinality = self.varied.clone();
        by_cardinality
            .sort_by_key(|&column| self.sample.ranks(column).map_or(0, |ranks| ranks.distinct));
        let (searched, rising) = (
            self.search(&judges, &unsorted, &ends)?,
            self.keyed(&unsorted, &by_cardinality, &ends)?,
        );
        let keyed = if rising.bytes < searched.bytes { rising } else { searched };
        let sizes = self.measure(&self.all, Some(&keyed.sorted), &ends)?;
        let sorted = rival
            .is_beaten_by(&sizes)
            .then(|| Layout { keys: keyed.keys.clone(), ..self.plain.after(Lever::Sort, &sizes) });
        Ok(self.boxed(&judges, &keyed.keys, sorted.as_ref().unwrap_or(rival))?.or(sorted))
    }

    /// Sorts by some keys, leaving out those that order nothing.
    fn keyed(&self, from: &Sorted, columns: &[usize], ends: &[usize]) -> Result<Keyed> {
        let (mut keys, mut sorted) = (Vec::new(), from.clone());
        for &column in columns.iter().take(JUDGED_COLUMNS) {
            let next = sorted.then(&self.sample.ranks(column)?.of_row);
            if next.runs() > sorted.runs() {
                keys.push(column);
                sorted = next;
            }
        }
        Ok(Keyed { keys, bytes: self.measure(&self.few, Some(&sorted), ends)?.best(), sorted })
    }

    /// The columns that would leave the least entropy as the next key.
    fn shortlist(&self, judges: &Judges, sorted: &Sorted) -> Result<Vec<usize>> {
        let mut scored = Vec::new();
        // The smallest columns are often the best keys, since they are what others depend on.
        let (large, small) = self.varied.split_at(self.varied.len().min(JUDGED_COLUMNS / 2));
        for &column in large.iter().chain(small.iter().rev().take(JUDGED_COLUMNS / 2)) {
            self.job.cancel.check();
            let next = sorted.then(&self.sample.ranks(column)?.of_row);
            scored.extend((next.runs() > sorted.runs()).then(|| (judges.bits(&next), column)));
        }
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(scored.into_iter().take(SHORTLIST).map(|(_, column)| column).collect())
    }

    /// Adds one key at a time. A key that loses is still followed up, since a second may redeem it.
    fn search(&self, judges: &Judges, from: &Sorted, ends: &[usize]) -> Result<Keyed> {
        let mut path = vec![self.keyed(from, &[], ends)?];
        while let Some(last) = path.last().filter(|_| path.len() <= MAX_KEYS) {
            let tried = self
                .shortlist(judges, &last.sorted)?
                .into_iter()
                .map(|column| self.keyed(&last.sorted, &[column], ends));
            let best = tried
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .min_by(|a, b| a.bytes.total_cmp(&b.bytes));
            let Some(best) =
                best.filter(|best| path.len() == 1 || best.bytes < last.bytes * (1.0 - LEAST_GAIN))
            else {
                break;
            };
            path.push(Keyed { keys: [&last.keys[..], &best.keys].concat(), ..best });
        }
        let last = path.len() - 1;
        Ok(path.swap_remove(if path[last].bytes < path[0].bytes { last } else { 0 }))
    }

    /// Boxes as row groups, with or without `keys` within them, if that beats `rival`.
    fn boxed(&self, judges: &Judges, keys: &[usize], rival: &Layout) -> Result<Option<Layout>> {
        let (job, sample, unsorted) = (self.job, self.sample, Sorted::unsorted(self.sample.len()));
        let mut coordinates = job.coordinates.clone();
        if coordinates.is_empty() {
            coordinates.extend(self.shortlist(judges, &unsorted)?.into_iter().take(2));
        }
        let colors =
            self.color_columns()?.into_iter().map(|column| sample.ranks(column).map(color));
        let colors: Vec<_> = colors.filter_map(Result::transpose).collect::<Result<_>>()?;
        let Some(boxes) = Boxes::propose(sample, &self.shape, &coordinates, &colors, job.cancel)?
        else {
            return Ok(None);
        };

        let columns = job.input.columns();
        let (sorted, ends) = (
            unsorted.then(&boxes.of(&sample.rows, &columns)?),
            boxes.ends([Ok(sample.rows.clone())].into_iter(), &columns)?,
        );
        let mut sizes = self.measure(&self.all, Some(&sorted), &ends)?;
        let mut layout = self.plain.after(Lever::Boxes, &sizes);
        let keyed = self.keyed(&sorted, keys, &ends)?;
        if keyed.bytes < sizes.best() * (1.0 - LEAST_GAIN) {
            sizes = self.measure(&self.all, Some(&keyed.sorted), &ends)?;
            layout = Layout { keys: keyed.keys, ..layout.after(Lever::Sort, &sizes) };
        }
        if !rival.is_beaten_by(&sizes) {
            return Ok(None);
        }
        coordinates.sort_unstable();
        let ends =
            boxes.ends(job.input.read_all(coordinates.clone(), job.batch_rows), &coordinates)?;
        let fits = self::sizes(&ends).iter().all(|rows| self.shape.group_rows.contains(rows));
        Ok(fits.then(|| Layout { boxes: Some(Arc::new(boxes)), ends, ..layout }))
    }
}
