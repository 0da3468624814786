//! Lookups that give a value for each row of a batch, such as `box_` functions, as one query.
//!
//! Any number of calls on the same rows go into one query, whose groups are those rows. So each index is asked
//! one question, and calls that have the same boxes share their totals.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::config::ConfigOptions;

use super::question::{InputColumns, input_column};
use super::sharded_query::ShardedQuery;
use crate::columns::{BoxSide, Condition, Test, fully_plain};
use crate::lookup::Definition;
use crate::measure::Statistic;
use crate::query::conjunction::Conjunction;
use crate::query::cost::Alternative;
use crate::query::grouping::KeyValues;
use crate::query::index_query::{IndexQuery, Measure};
use crate::query::places::find_or_push;
use crate::query::selection::Selection;

/// For each coordinate, inclusive lower and upper bounds, as [`Axes::regions`](crate::columns::Axes::regions)
/// takes them. The arrays have a value for each row, or all have one value that stands for every row.
type BoxBounds = [[ArrayRef; 2]];

/// Gathers lookups for each of the same rows. Each adds one column to the answer.
pub(crate) struct RowQueries {
    rows: usize,
    selections: Vec<Selection>,
    measures: Vec<(Measure, usize)>,
    fields: Vec<Field>,
    columns: InputColumns,
    text_axes: Vec<(Arc<Definition>, usize)>,
}

impl RowQueries {
    pub(crate) fn new(rows: usize) -> Self {
        Self {
            rows,
            selections: Vec::new(),
            measures: Vec::new(),
            fields: Vec::new(),
            columns: InputColumns::default(),
            text_axes: Vec::new(),
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// Adds a statistic of each row's box. `sides` has one set of boxes, or two for a divergence.
    pub(crate) fn add_statistic(
        &mut self,
        index: &Arc<Definition>,
        statistic: Statistic,
        sides: &[Vec<[ArrayRef; 2]>],
    ) -> Result<()> {
        let measure = match statistic {
            Statistic::Diversity(diversity) => Measure::Diversity { diversity, tolerance: None },
            Statistic::Divergence(method) => {
                Measure::Divergence { method, q: self.select_boxes(index, &sides[1])? }
            }
        };
        self.add_measure(index, measure, &sides[0])
    }

    /// Adds a measure of each row's box, which is an integer if it counts rows and otherwise a float.
    pub(crate) fn add_measure(
        &mut self,
        index: &Arc<Definition>,
        measure: Measure,
        boxes: &BoxBounds,
    ) -> Result<()> {
        let at = self.select_boxes(index, boxes)?;
        let data_type = if measure.counts_rows() { DataType::Int64 } else { DataType::Float64 };
        self.push(measure, at, data_type);
        Ok(())
    }

    /// Adds a query that has one measure and no keys. `columns` has one for each of its inputs.
    pub(crate) fn add_query(&mut self, query: &IndexQuery, columns: &[ArrayRef]) -> Result<()> {
        let columns = columns.iter().map(fully_plain).collect::<Result<Vec<_>>>()?;
        let inputs = query.inputs();
        let mut place_of = |at: usize| {
            let selection = self.columns.rebind(&query.selections[at], &inputs, &columns);
            find_or_push(&mut self.selections, selection)
        };
        let (mut measure, at) = query.measures[0];
        if let Measure::Divergence { q, .. } = &mut measure {
            *q = place_of(*q);
        }
        let at = place_of(at);
        self.push(measure, at, query.schema.field(0).data_type().clone());
        Ok(())
    }

    /// Has the shards check that all the values of a coordinate of text have one form.
    pub(crate) fn require_text_form(&mut self, index: &Arc<Definition>, axis: usize) {
        self.text_axes.push((Arc::clone(index), axis));
    }

    /// The query, whose answer has one batch, with a row for each of the rows.
    pub(crate) fn finish(self, options: &Arc<ConfigOptions>) -> ShardedQuery {
        let query = IndexQuery {
            keys: Vec::new(),
            measures: self.measures,
            selections: self.selections,
            keeps_every_input: true,
            schema: Arc::new(Schema::new(self.fields)),
            options: Arc::clone(options),
        };
        let columns = self.columns.into_columns();
        ShardedQuery {
            query,
            inputs: (0..columns.len()).map(input_column).collect(),
            columns,
            input_keys: KeyValues { columns: Vec::new(), len: self.rows },
            keys_of_rows: (0..self.rows as u32).collect(),
            text_axes: self.text_axes,
            alternative: Alternative::None,
        }
    }

    fn push(&mut self, measure: Measure, at: usize, data_type: DataType) {
        self.fields.push(Field::new(self.measures.len().to_string(), data_type, true));
        self.measures.push((measure, at));
    }

    /// Adds the selection of some boxes, unless it is there already, and returns its place. If
    /// every row has the same box, the bounds become constants. Otherwise they become columns of
    /// the input.
    fn select_boxes(&mut self, index: &Arc<Definition>, boxes: &BoxBounds) -> Result<usize> {
        let is_constant = partition(boxes.as_flattened())?.len() == 1;
        let mut within = Conjunction::default();
        let mut sides = Vec::new();
        for (&column, [lower, upper]) in index.coordinates.iter().zip(boxes) {
            for (bounds, is_lower) in [(lower, true), (upper, false)] {
                let casts = vec![bounds.data_type().clone()];
                if !is_constant {
                    let side = BoxSide { column, casts, is_lower, inclusive: true };
                    sides.push((side, self.columns.add(bounds)));
                    continue;
                }
                let bound = ScalarValue::try_from_array(bounds, 0)?;
                within.impossible |= bound.is_null();
                let test = if is_lower {
                    Test::Above { bound, inclusive: true }
                } else {
                    Test::Below { bound, inclusive: true }
                };
                within.conditions.push(Condition { column, casts, test });
            }
        }
        let selection = Selection { within, sides, ..Selection::of_all_rows(index) };
        Ok(find_or_push(&mut self.selections, selection))
    }
}
