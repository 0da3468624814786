//! The one form in which accumulators take in data and hand it on.
//!
//! An accumulator gets both a query's rows and the states, or partial results, of other accumulators.
//! Either comes down to colors with an amount each. So both are read into [`ColorAmounts`], and an
//! accumulator needs only one way to add.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, LargeListArray};
use datafusion::arrow::buffer::{OffsetBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{Field, Float64Type};
use datafusion::common::ScalarValue;

/// A batch of colors, each with an amount to add to its total.
///
/// No color is NULL, a color may occur many times, and there are as many amounts as colors.
pub(super) struct ColorAmounts {
    /// For a divergence, these are [sided colors](super::slots).
    pub(super) colors: ArrayRef,
    /// Rows' weights, or totals as [`Amount::pack`](crate::measure::Amount::pack) gives them. It is
    /// `None` where each row counts 1.
    pub(super) amounts: Option<ScalarBuffer<f64>>,
    /// For each entry, the input row that it came from, in ascending order. It is `None` if each row
    /// made just one entry.
    pub(super) origins: Option<Vec<u32>>,
}

impl ColorAmounts {
    pub(super) fn new(colors: ArrayRef, amounts: Vec<f64>) -> Self {
        debug_assert_eq!(colors.len(), amounts.len());
        Self { colors, amounts: Some(amounts.into()), origins: None }
    }

    /// Reads a batch of states, which is a column of lists of colors and one of lists of amounts.
    ///
    /// Returns the entries of all the states, one state after another, and the lists' offsets, whose
    /// differences are the number of entries in each state.
    pub(super) fn from_states(states: &[ArrayRef]) -> (Self, &OffsetBuffer<i64>) {
        let entries = |lists: &LargeListArray| {
            let start = lists.offsets()[0] as usize;
            let end = lists.offsets()[lists.len()] as usize;
            lists.values().slice(start, end - start)
        };
        let color_lists: &LargeListArray = states[0].as_list();
        let amounts = entries(states[1].as_list()).as_primitive::<Float64Type>().values().clone();
        let all = Self { colors: entries(color_lists), amounts: Some(amounts), origins: None };
        (all, color_lists.offsets())
    }

    /// Cuts the entries into a batch of states of these `lengths`. It undoes [`Self::from_states`].
    pub(super) fn into_states(self, lengths: impl IntoIterator<Item = usize>) -> Vec<ArrayRef> {
        let offsets = OffsetBuffer::from_lengths(lengths);
        let amounts = self.amounts.unwrap_or_else(|| vec![1.0; self.colors.len()].into());
        let list = |entries: ArrayRef| -> ArrayRef {
            let field = Field::new_list_field(entries.data_type().clone(), true);
            Arc::new(LargeListArray::new(Arc::new(field), offsets.clone(), entries, None))
        };
        vec![list(self.colors), list(Arc::new(Float64Array::new(amounts, None)))]
    }

    /// Makes all the entries into the state of one accumulator.
    pub(super) fn into_state(self) -> Vec<ScalarValue> {
        let length = self.colors.len();
        let lists = self.into_states([length]).into_iter();
        lists.map(|list| ScalarValue::LargeList(Arc::new(list.as_list().clone()))).collect()
    }

    /// Calls `visit` with each of `items`, one per row, and that row's amount.
    #[inline]
    pub(super) fn for_each_amount<T>(
        &self,
        items: impl Iterator<Item = T>,
        mut visit: impl FnMut(T, f64),
    ) {
        match &self.amounts {
            Some(amounts) => items.zip(amounts).for_each(|(item, &amount)| visit(item, amount)),
            None => items.for_each(|item| visit(item, 1.0)),
        }
    }
}
