//! The shards that are in memory together, which add up their totals before anything is kept or sent.
//!
//! A wave goes through the groups in chunks, and asks every shard about one chunk before it takes the next.
//! So it needs a buffer of all colors for each thread, and none for each group.

use std::ops::Range;

use datafusion::common::{HashMap, Result};
use rayon::prelude::*;

use super::answer::Answers;
use super::measure::MeasuredChunk;
use super::question::{Question, SelectionNeeds};
use super::shard_boxes::{NumberedShard, ShardBoxes};
use super::totals::{GroupSource, MIN_CHUNK_ENTRIES, Scratch, SelectionTotals};
use crate::index::Totals;
use crate::measure::ColorWeights;
use crate::query::grouping::{GroupKey, KeyValues};
use crate::query::measure::RowCounts;
use crate::runtime::CancelToken;

/// A question's groups, over some of its shards.
pub(crate) struct Wave {
    /// The question's boxes in each shard.
    shards: Vec<ShardBoxes>,
    /// What has to be found out about each selection.
    needs: Vec<SelectionNeeds>,
    colors: usize,
    /// The key of each group, as [`GroupSource::keys`] gives them.
    keys: Vec<GroupKey>,
    /// The work of each group, as [`GroupSource::entries`] gives it.
    entries: Vec<usize>,
    /// The keys of the cells, which the groups' keys have the numbers of.
    pub(crate) cell_keys: KeyValues,
    /// The input rows that match any row of these shards, if the query counts the rows of a left
    /// join.
    pub(crate) matched_rows: Vec<u32>,
}

impl Wave {
    /// Finds a question's boxes in some shards, whose shared numbers are all below `colors`.
    pub(crate) fn new(
        question: &Question,
        shards: Vec<NumberedShard>,
        colors: usize,
        cancel: &CancelToken,
    ) -> Result<Self> {
        let boxes_of = |shard| ShardBoxes::new(question, shard, cancel);
        // Finding one plain box takes less time than a handover to another thread.
        let mut shards: Vec<ShardBoxes> = if question.query.is_of_single_boxes() {
            shards.into_iter().map(boxes_of).collect::<Result<_>>()?
        } else {
            shards.into_par_iter().map(boxes_of).collect::<Result<_>>()?
        };

        let selections = 0..question.query.selections.len();
        let mut cell_keys = question.query.cell_key_numbers()?;
        let mut groups = HashMap::new();
        let mut keys = vec![GroupKey::default()];
        let mut entries = vec![0];
        let mut matched_rows = Vec::new();
        for shard in &mut shards {
            cancel.check();
            let cell_numbers = cell_keys.renumber(&shard.cell_keys)?;
            for at in selections.clone() {
                let is_shared = question.shared.contains(&at);
                shard.assign_groups(at, |[input, cell], own_entries| {
                    let key = [input, cell_numbers[cell as usize]];
                    let add_group = || {
                        keys.push(key);
                        entries.push(0);
                        keys.len() - 1
                    };
                    let group =
                        if is_shared { 0 } else { *groups.entry(key).or_insert_with(add_group) };
                    entries[group] += own_entries;
                    group as u32
                });
            }
            matched_rows.append(&mut shard.matched_rows);
        }
        matched_rows.sort_unstable();
        matched_rows.dedup();
        let needs = selections.map(|at| question.needs(at)).collect();
        Ok(Self {
            shards,
            needs,
            colors,
            keys,
            entries,
            cell_keys: cell_keys.finish()?,
            matched_rows,
        })
    }

    /// The answers of a wave that had every shard, from the measures of its groups. The caller adds
    /// the values of the colors, if the query needs them.
    pub(crate) fn into_answers(self, chunks: Vec<MeasuredChunk>) -> Answers {
        Answers { chunks, cell_keys: self.cell_keys, colors: None, matched_rows: self.matched_rows }
    }

    /// Sets `found` to the totals of the selection at place `at` in one group, over some of the
    /// shards. `totals` is an empty buffer of all colors.
    fn add_up(
        &self,
        shards: &[ShardBoxes],
        group: usize,
        at: usize,
        totals: &mut Totals,
        found: &mut SelectionTotals,
    ) {
        found.clear_counts();
        for shard in shards {
            let add_colors = |_: usize, colors: &[u32], weights: &[f64]| {
                totals.add_all(colors.iter().copied().zip(weights.iter().copied()));
            };
            let counts = shard.read_totals(at, self.needs[at], group..group + 1, add_colors);
            counts.into_iter().for_each(|(_, counts)| found.add_counts(counts));
        }
        totals.move_to(&mut found.colors);
    }

    /// How many threads share out the shards to add up one group. There is more than one only where
    /// the groups are too few to keep all threads busy, and where each thread has enough to add up
    /// to pay for a buffer of its own.
    fn threads_for(&self, group: usize) -> usize {
        let worth = self.entries[group] / (2 * self.colors).max(MIN_CHUNK_ENTRIES);
        if worth < 2 {
            return 1;
        }
        let side_by_side = if group == 0 { 1 } else { self.keys.len() - 1 };
        (rayon::current_num_threads() / side_by_side).clamp(1, worth)
    }

    /// Reads a large group, whose totals go straight into a buffer of all colors.
    fn read_one(&self, group: usize, Scratch { totals, selections }: &mut Scratch) {
        let threads = self.threads_for(group);
        for (at, found) in selections.iter_mut().enumerate() {
            if threads == 1 {
                self.add_up(&self.shards, group, at, totals, found);
                continue;
            }
            let shards_per_thread = self.shards.len().div_ceil(threads);
            let shares = self.shards.par_chunks(shards_per_thread).map(|shards| {
                let mut share = SelectionTotals::default();
                self.add_up(shards, group, at, &mut Totals::new(self.colors), &mut share);
                share
            });
            merge(&shares.collect::<Vec<_>>(), totals, found);
        }
    }

    /// Lists the totals of each selection in each of some small groups. A color is listed once for each shard.
    fn list(&self, groups: Range<usize>) -> Vec<SelectionTotals> {
        let selections = self.needs.len();
        let mut lists = vec![SelectionTotals::default(); groups.len() * selections];
        for shard in &self.shards {
            for (at, &needs) in self.needs.iter().enumerate() {
                let place = |group: usize| (group - groups.start) * selections + at;
                let add_colors = |group: usize, colors: &[u32], weights: &[f64]| {
                    let list = &mut lists[place(group)].colors;
                    list.colors.extend_from_slice(colors);
                    list.weights.extend_from_slice(weights);
                };
                let counts = shard.read_totals(at, needs, groups.clone(), add_colors);
                counts.into_iter().for_each(|(group, rows)| lists[place(group)].add_counts(rows));
            }
        }
        lists
    }
}

/// Sets `found` to the sum of some lists, in which a color may occur any number of times.
fn merge(lists: &[SelectionTotals], totals: &mut Totals, found: &mut SelectionTotals) {
    found.clear_counts();
    for list in lists {
        let ColorWeights { colors, weights } = &list.colors;
        totals.add_all(colors.iter().copied().zip(weights.iter().copied()));
        found.add_counts(RowCounts { rows: list.rows, colored: list.colored });
    }
    totals.move_to(&mut found.colors);
}

impl GroupSource for Wave {
    fn keys(&self) -> &[GroupKey] {
        &self.keys
    }

    fn entries(&self) -> &[usize] {
        &self.entries
    }

    fn selections(&self) -> usize {
        self.needs.len()
    }

    fn colors(&self) -> usize {
        self.colors
    }

    fn read(
        &self,
        groups: Range<usize>,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(usize, &[SelectionTotals]),
    ) -> Result<()> {
        if groups.len() == 1 {
            self.read_one(groups.start, scratch);
            visit(groups.start, &scratch.selections);
            return Ok(());
        }
        let lists = self.list(groups.clone());
        for (group, lists) in groups.zip(lists.chunks(self.needs.len())) {
            for (list, found) in lists.chunks(1).zip(&mut scratch.selections) {
                merge(list, &mut scratch.totals, found);
            }
            visit(group, &scratch.selections);
        }
        Ok(())
    }
}
