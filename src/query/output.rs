//! The rows of a query's answer, from the numbers of their keys to the columns that a scan would give.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};

use super::evaluator::Evaluator;
use super::grouping::{GroupKey, KeyNumbers, KeyValues};
use super::index_query::{IndexQuery, Key};
use super::input::place_of_input;
use crate::columns::{batch_of, convert};
use crate::index::NO_COLOR;
use crate::lookup::color_columns;

/// A sum of whole numbers that is kept as a float is sure to be exact only below this. One that equals
/// it may have been rounded, since 2^53 + 1 rounds to 2^53.
pub(super) const EXACT_SUM_LIMIT: f64 = (1_u64 << 53) as f64;

/// Some rows of an answer, with numbers in the place of their keys.
pub(super) struct AnswerRows<'a> {
    pub(super) input_keys: &'a KeyValues,
    pub(super) cell_keys: &'a KeyValues,
    /// For each row, the numbers of its key of the input and of its key of the cells.
    pub(super) keys: &'a [GroupKey],
    /// If the answer has a row for each color: the value of every color, and the number of each row's.
    pub(super) colors: Option<(&'a ArrayRef, &'a [u32])>,
    pub(super) measures: &'a [ArrayRef],
}

impl IndexQuery {
    /// The distinct keys of the input, and the number of the key of each row of each batch.
    pub(super) fn number_input_keys(
        &self,
        input: &[RecordBatch],
    ) -> Result<(KeyValues, Vec<Vec<u32>>)> {
        let inputs = self.inputs();
        let places = self.key_places(|key| matches!(key, Key::Input(_)));
        let mut numbers = KeyNumbers::new(&self.schema, &places)?;
        let mut keys_of_rows = Vec::new();
        for rows in input {
            let keys = self.keys.iter().filter_map(|key| {
                let Key::Input(key) = key else { return None };
                Some(Arc::clone(rows.column(place_of_input(&inputs, key))))
            });
            keys_of_rows.push(numbers.number(&keys.collect::<Vec<_>>(), rows.num_rows())?);
        }
        Ok((numbers.finish()?, keys_of_rows))
    }

    /// An empty numbering of the keys that read only coordinates.
    pub(crate) fn cell_key_numbers(&self) -> Result<KeyNumbers> {
        KeyNumbers::new(&self.schema, &self.key_places(|key| matches!(key, Key::Coordinates(_))))
    }

    /// Makes a batch of the answer. It looks up the value of each key by its number, and gives
    /// every column the type that it would have in a scan.
    pub(super) fn batch(&self, rows: &AnswerRows) -> Result<RecordBatch> {
        let take_keys = |keys: &KeyValues, kind: usize| -> Result<Vec<ArrayRef>> {
            if keys.columns.is_empty() {
                return Ok(Vec::new());
            }
            let numbers = UInt32Array::from_iter_values(rows.keys.iter().map(|pair| pair[kind]));
            keys.columns.iter().map(|column| Ok(take(column, &numbers, None)?)).collect()
        };
        let mut input_keys = take_keys(rows.input_keys, 0)?.into_iter();
        let mut cell_keys = take_keys(rows.cell_keys, 1)?.into_iter();
        let mut color_keys = match rows.colors {
            Some((values, numbers)) => self.color_keys(values, numbers)?.into_iter(),
            None => Vec::new().into_iter(),
        };
        let keys = self.keys.iter().filter_map(|key| match key {
            Key::Input(_) => input_keys.next(),
            Key::Coordinates(_) => cell_keys.next(),
            Key::Color(_) => color_keys.next(),
        });
        let columns = keys.chain(rows.measures.iter().cloned()).enumerate();
        let columns = columns.map(|(place, column)| self.with_type_of_column(&column, place));
        batch_of(Arc::clone(&self.schema), columns.collect::<Result<_>>()?, rows.keys.len())
    }

    /// The keys that read the color, for the colors that have some `numbers` among `values`.
    fn color_keys(&self, values: &ArrayRef, numbers: &[u32]) -> Result<Vec<ArrayRef>> {
        let definition = &self.selections[0].index;
        let numbers: UInt32Array =
            numbers.iter().map(|&color| (color != NO_COLOR).then_some(color)).collect();
        let colors = take(values, &numbers, None)?;
        let evaluator = Evaluator::new(&definition.schema, &definition.color, &self.options)?;
        let rows = evaluator.batch(&color_columns(definition, &colors), numbers.len())?;
        let keys = self.keys.iter().filter_map(|key| match key {
            Key::Color(expr) => Some(evaluator.evaluate(expr, &rows)),
            _ => None,
        });
        keys.collect()
    }

    /// Casts some values to the type of the answer's column at one place. It is an error if they
    /// are sums of whole numbers that may have been rounded.
    pub(super) fn with_type_of_column(&self, values: &ArrayRef, place: usize) -> Result<ArrayRef> {
        let data_type = self.schema.field(place).data_type();
        // The total weight is below the limit, but boxes that overlap count a row many times.
        if has_inexact_sum(values, data_type) {
            return exec_err!(
                "a sum has more digits than an index keeps: SET entropy.rewrite = false"
            );
        }
        convert(values, data_type)
    }
}

/// Whether `values` are sums that have to become integers of `data_type`, and one of them is so large
/// that its float may have lost digits.
pub(super) fn has_inexact_sum(values: &ArrayRef, data_type: &DataType) -> bool {
    data_type.is_integer()
        && values
            .as_primitive_opt::<Float64Type>()
            .is_some_and(|sums| sums.iter().flatten().any(|sum| sum >= EXACT_SUM_LIMIT))
}
