//! Joins the answers of a query's questions into the rows of its result.
//!
//! Each index answers only its own measures, numbers the keys in its own way, and leaves out the
//! groups in which it found no box. So the answers are lined up by their keys, and a missing group
//! gets the value of no rows: 0 for a count, and otherwise NULL.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::{HashMap, Result};

use super::measure::MeasuredChunk;
use super::sharded_query::ShardedQuery;
use crate::query::decline::Decline;
use crate::query::grouping::{GroupKey, KeyValues};
use crate::query::index_query::Measure;
use crate::query::output::{AnswerRows, has_inexact_sum};

/// What the shards of one index found for a [`Question`](super::Question). A group in which no
/// shard has a box is left out.
pub(crate) struct Answers {
    /// The measures of the groups, in the chunks that they were measured in.
    pub(crate) chunks: Vec<MeasuredChunk>,
    pub(crate) cell_keys: KeyValues,
    /// The value of each color by its number, if the answer has a row for each color.
    pub(crate) colors: Option<ArrayRef>,
    /// The input rows that match any row of the table, if the query counts the rows of a left join.
    /// A row may be listed many times.
    pub(crate) matched_rows: Vec<u32>,
}

impl ShardedQuery {
    /// The rows of the answer, from the answers to its [questions](Self::questions).
    pub(crate) fn rows(&self, mut answers: Vec<Answers>) -> Result<Vec<RecordBatch>> {
        if let [Answers { chunks, cell_keys, colors: Some(colors), .. }] = &answers[..] {
            let batch = |chunk: &MeasuredChunk| {
                let colors = Some((colors, &chunk.colors[..]));
                self.batch(cell_keys, &chunk.keys, colors, &chunk.measures)
            };
            return chunks.iter().map(batch).collect();
        }
        let cell_keys = self.share_cell_keys(&mut answers)?;
        let keys: Vec<GroupKey> = if self.query.drops_empty_groups() {
            let groups = answers[0].chunks.iter();
            let groups = groups.flat_map(|chunk| chunk.keys.iter().zip(&chunk.has_rows));
            groups.filter(|&(_, &has_rows)| has_rows).map(|(&key, _)| key).collect()
        } else {
            (0..self.input_keys.len as u32).map(|input| [input, 0]).collect()
        };
        Ok(vec![self.batch(&cell_keys, &keys, None, &self.measures(&keys, &answers))?])
    }

    /// Renumbers the keys of the cells, so that a key has the same number in all the answers.
    /// Returns the keys by their new numbers.
    fn share_cell_keys(&self, answers: &mut [Answers]) -> Result<KeyValues> {
        let mut cell_keys = self.query.cell_key_numbers()?;
        for answer in answers {
            let numbers = cell_keys.renumber(&answer.cell_keys)?;
            for [_, cell] in answer.chunks.iter_mut().flat_map(|chunk| &mut chunk.keys) {
                *cell = numbers[*cell as usize];
            }
        }
        cell_keys.finish()
    }

    /// A column for each measure, with a row for each of `keys`.
    fn measures(&self, keys: &[GroupKey], answers: &[Answers]) -> Vec<ArrayRef> {
        let rows: HashMap<GroupKey, usize> = keys.iter().copied().zip(0..).collect();
        let of_no_rows = |&(measure, _): &(Measure, usize)| {
            let is_count = measure.counts_rows() || matches!(measure, Measure::Colors);
            vec![is_count.then_some(0.0); keys.len()]
        };
        let mut columns: Vec<_> = self.query.measures.iter().map(of_no_rows).collect();
        for (index, answer) in self.query.indexes().into_iter().zip(answers) {
            let places = self.measures_in(index);
            for chunk in &answer.chunks {
                for (&place, values) in places.iter().zip(&chunk.measures) {
                    for (key, value) in chunk.keys.iter().zip(values.as_primitive::<Float64Type>())
                    {
                        if let Some(&row) = rows.get(key) {
                            columns[place][row] = value;
                        }
                    }
                }
            }
        }
        for ((measure, _), column) in self.query.measures.iter().zip(&mut columns) {
            if matches!(measure, Measure::RowsOrOne) {
                self.count_unmatched(answers, column);
            }
        }
        columns.into_iter().map(|column| Arc::new(Float64Array::from(column)) as _).collect()
    }

    /// Adds the row that a left join makes of each input row with no match. `counts` has one for each key.
    fn count_unmatched(&self, answers: &[Answers], counts: &mut [Option<f64>]) {
        let mut has_match = vec![false; self.keys_of_rows.len()];
        for &row in answers.iter().flat_map(|answer| &answer.matched_rows) {
            has_match[row as usize] = true;
        }
        for (&key, _) in self.keys_of_rows.iter().zip(has_match).filter(|(_, is_match)| !is_match) {
            *counts[key as usize].get_or_insert(0.0) += 1.0;
        }
    }

    /// Makes a batch of the result, or declines the query if a sum of whole numbers may have been
    /// rounded.
    fn batch(
        &self,
        cell_keys: &KeyValues,
        keys: &[GroupKey],
        colors: Option<(&ArrayRef, &[u32])>,
        measures: &[ArrayRef],
    ) -> Result<RecordBatch> {
        // Each shard has checked its own total weight, but the sum over all of them may still be
        // too large.
        let fields = &self.query.schema.fields()[self.query.keys.len()..];
        for (field, values) in fields.iter().zip(measures) {
            if has_inexact_sum(values, field.data_type()) {
                return Err(
                    Decline::unfit("a sum has more digits than an index keeps").into_error()
                );
            }
        }
        let input_keys = &self.input_keys;
        self.query.batch(&AnswerRows { input_keys, cell_keys, keys, colors, measures })
    }
}
