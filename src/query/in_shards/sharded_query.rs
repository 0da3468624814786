//! Divides a query of indexes in shards into one [`Question`] for each index.
//!
//! A shard belongs to one index, and may be on another machine. So a question has only the selections
//! and the measures of its own index, and carries the columns of the input that those read.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::question::{InputColumns, Question};
use crate::columns::whole_column;
use crate::lookup::Definition;
use crate::query::cost::Alternative;
use crate::query::grouping::KeyValues;
use crate::query::index_query::{IndexQuery, Key, Measure};
use crate::query::input::input_batch;
use crate::query::selection::Selection;

/// A query of indexes in shards, with the rows of its input.
pub(crate) struct ShardedQuery {
    pub(super) query: IndexQuery,
    /// The input expressions that its selections read. Those that only keys read are left out.
    pub(super) inputs: Vec<Expr>,
    /// The values of each of `inputs`, for all the input rows.
    pub(super) columns: Vec<ArrayRef>,
    pub(super) input_keys: KeyValues,
    /// The number of each input row's key.
    pub(super) keys_of_rows: Vec<u32>,
    /// The coordinates of text, each with its index, for which numbers or dates were written as
    /// text bounds. The shards have to check that all values of these have one form.
    pub(super) text_axes: Vec<(Arc<Definition>, usize)>,
    pub(super) alternative: Alternative,
}

impl ShardedQuery {
    /// The query of an aggregate, which shards may still leave to a scan. `input` has a column for
    /// each of [`IndexQuery::inputs`].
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
        let alternative = Alternative::Scan { is_in_memory: false, input_rows, mean_shard_rows: 0 };
        let query = query.clone();
        Ok(Self {
            query,
            inputs,
            columns,
            input_keys,
            keys_of_rows,
            text_axes: Vec::new(),
            alternative,
        })
    }

    /// One question for each of its indexes. The first has the first selection, which decides the groups.
    pub(crate) fn questions(&self) -> Result<Vec<Question>> {
        self.query.indexes().into_iter().map(|index| self.question_for(index)).collect()
    }

    /// The places of the measures that one index answers.
    pub(super) fn measures_in(&self, index: &Arc<Definition>) -> Vec<usize> {
        let IndexQuery { measures, selections, .. } = &self.query;
        let is_of_index = |&place: &usize| Arc::ptr_eq(&selections[measures[place].1].index, index);
        (0..measures.len()).filter(is_of_index).collect()
    }

    /// The part of the query that one index answers. Its selections and the columns of its input
    /// get new places, since those of the other indexes are left out.
    fn question_for(&self, index: &Arc<Definition>) -> Result<Question> {
        let whole = &self.query;
        let is_of_index = |selection: &&Selection| Arc::ptr_eq(&selection.index, index);
        let place_in_question =
            |at: usize| whole.selections[..at].iter().filter(is_of_index).count();
        let inputs: Vec<_> = self.inputs.iter().collect();
        let mut columns = InputColumns::default();
        let selections = whole.selections.iter().filter(is_of_index);
        let selections =
            selections.map(|own| columns.rebind(own, &inputs, &self.columns)).collect();

        let places = self.measures_in(index);
        let measures = places.iter().map(|&place| match whole.measures[place] {
            (Measure::Divergence { method, q }, p) => {
                (Measure::Divergence { method, q: place_in_question(q) }, place_in_question(p))
            }
            (measure, at) => (measure, place_in_question(at)),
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
            alternative: self.alternative,
        })
    }

    /// The places of the selections whose totals are the same in every group, and need be found
    /// only once.
    ///
    /// Such a selection reads no input, and each group must be exactly one input row, or a group
    /// would hold its boxes several times. It must also serve only as a side of divergences whose
    /// other side does read the input.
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
}
