//! From a query to a question for each of its indexes, and from their answers to its rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::{HashMap, Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::measure::Measured;
use super::question::{InputColumns, Question};
use super::totals::GroupKey;
use crate::columns::whole_column;
use crate::lookup::Definition;
use crate::query::cost::Rival;
use crate::query::decline::Decline;
use crate::query::grouping::KeyValues;
use crate::query::index_query::{IndexQuery, Key, Measure};
use crate::query::input::input_batch;
use crate::query::output::{AnswerRows, has_inexact_sum};
use crate::query::selection::Selection;

/// What the shards of one index found for a [`Question`]. A group that no shard has a box of is left out.
pub(crate) struct Answers {
    pub(crate) chunks: Vec<Measured>,
    pub(crate) cell_keys: KeyValues,
    /// The value of each color by its number, if the answer has a row for each color.
    pub(crate) colors: Option<ArrayRef>,
    /// The input rows that have any match, if the question needs to know. A row may be listed many times.
    pub(crate) matched_rows: Vec<u32>,
}

/// A query of indexes in shards, with the rows of its input.
pub(crate) struct ShardedQuery {
    pub(super) query: IndexQuery,
    /// The expressions that its selections read, and a column for each.
    pub(super) inputs: Vec<Expr>,
    pub(super) columns: Vec<ArrayRef>,
    pub(super) input_keys: KeyValues,
    /// The number of each input row's key.
    pub(super) keys_of_rows: Vec<u32>,
    /// The coordinates of each index whose bounds were written in the form of their text.
    pub(super) text_axes: Vec<(Arc<Definition>, usize)>,
    pub(super) rival: Rival,
}

impl ShardedQuery {
    /// An aggregate, which shards may leave to a scan. `input` is as for [`Lookup`](crate::query::Lookup).
    pub(crate) fn new(query: &IndexQuery, input: &[RecordBatch]) -> Result<Self> {
        let (input_keys, keys_of_rows) = query.number_input_keys(input)?;
        let keys_of_rows = keys_of_rows.concat();
        let mut inputs = Vec::new();
        let mut columns = Vec::new();
        for (place, expr) in query.inputs().into_iter().enumerate() {
            if query.selections.iter().flat_map(Selection::inputs).any(|read| read == expr) {
                inputs.push(expr.clone());
                columns.push(whole_column(input, place)?);
            }
        }
        let input_rows = Some(keys_of_rows.len());
        let rival = Rival::Scan { is_in_memory: false, input_rows, mean_shard_rows: 0 };
        let query = query.clone();
        Ok(Self { query, inputs, columns, input_keys, keys_of_rows, text_axes: Vec::new(), rival })
    }

    /// One question for each of its indexes. The first has the first selection, which decides the groups.
    pub(crate) fn questions(&self) -> Result<Vec<Question>> {
        self.query.indexes().into_iter().map(|index| self.question_for(index)).collect()
    }

    /// The places of the measures that one index answers.
    fn measures_in(&self, index: &Arc<Definition>) -> Vec<usize> {
        let IndexQuery { measures, selections, .. } = &self.query;
        let is_own = |&place: &usize| Arc::ptr_eq(&selections[measures[place].1].index, index);
        (0..measures.len()).filter(is_own).collect()
    }

    fn question_for(&self, index: &Arc<Definition>) -> Result<Question> {
        let whole = &self.query;
        let is_own = |selection: &&Selection| Arc::ptr_eq(&selection.index, index);
        let own_place = |at: usize| whole.selections[..at].iter().filter(is_own).count();
        let inputs: Vec<_> = self.inputs.iter().collect();
        let mut columns = InputColumns::default();
        let selections = whole.selections.iter().filter(is_own);
        let selections = selections.map(|own| columns.adopt(own, &inputs, &self.columns)).collect();

        let places = self.measures_in(index);
        let measures = places.iter().map(|&place| match whole.measures[place] {
            (Measure::Divergence { method, q }, p) => {
                (Measure::Divergence { method, q: own_place(q) }, own_place(p))
            }
            (measure, at) => (measure, own_place(at)),
        });
        // Shards know a key of the input only by its number.
        let keys = whole.keys.iter().map(|key| match key {
            Key::Input(_) => Key::Input(lit(ScalarValue::Null)),
            other => other.clone(),
        });
        let key_count = whole.keys.len();
        let fields = (0..key_count).chain(places.iter().map(|place| key_count + place));
        let schema = whole.schema.project(&fields.collect::<Vec<_>>())?;
        let query = IndexQuery {
            keys: keys.collect(),
            measures: measures.collect(),
            selections,
            keeps_every_input: whole.keeps_every_input,
            schema: Arc::new(schema),
            options: Arc::clone(&whole.options),
        };
        let text_axes = self.text_axes.iter().filter(|(own, _)| Arc::ptr_eq(own, index));
        Ok(Question {
            shared: self.shared_selections(&query),
            query,
            input: input_batch(columns.into_columns(), self.keys_of_rows.len())?,
            keys_of_rows: self.keys_of_rows.clone(),
            text_axes: text_axes.map(|&(_, axis)| axis).collect(),
            rival: self.rival,
        })
    }

    /// The selections that every group has just once, and that are only compared with ones that differ.
    fn shared_selections(&self, query: &IndexQuery) -> Vec<usize> {
        let is_group_a_row = self.input_keys.len == self.keys_of_rows.len()
            && query.keys.iter().all(|key| matches!(key, Key::Input(_)));
        let is_constant = |at: usize| query.selections[at].inputs().next().is_none();
        let is_shared = |&at: &usize| {
            let mut pairs = query.comparisons().filter(|pair| pair.sides.contains(&at)).peekable();
            is_constant(at)
                && query.measures_of(at).is_empty()
                && !(at == 0 && query.drops_empty_groups())
                && pairs.peek().is_some()
                && pairs.all(|pair| !pair.sides.into_iter().all(is_constant))
        };
        (0..query.selections.len()).filter(|_| is_group_a_row).filter(is_shared).collect()
    }

    /// The rows of the answer, from the answers to its [questions](Self::questions).
    pub(crate) fn rows(&self, mut answers: Vec<Answers>) -> Result<Vec<RecordBatch>> {
        if let [Answers { chunks, cell_keys, colors: Some(colors), .. }] = &answers[..] {
            let batch = |chunk: &Measured| {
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

    /// Has all answers call each key of the cells by one number, and returns those keys.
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

    fn batch(
        &self,
        cell_keys: &KeyValues,
        keys: &[GroupKey],
        colors: Option<(&ArrayRef, &[u32])>,
        measures: &[ArrayRef],
    ) -> Result<RecordBatch> {
        // No shard has too large a sum, but together they may.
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
