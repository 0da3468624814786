//! What accumulators take in, from a query's rows or from other accumulators, and hand on.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, LargeListArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use datafusion::arrow::compute::FilterBuilder;
use datafusion::arrow::datatypes::{Field, Float64Type};
use datafusion::common::{Result, ScalarValue};

use crate::columns::{fully_plain, read_weights};

/// Colors, none of them NULL, each with an amount to add.
pub(super) struct ColorAmounts {
    pub(super) colors: ArrayRef,
    /// `None` where each counts 1.
    pub(super) amounts: Option<ScalarBuffer<f64>>,
    /// Which of the input's rows these are, unless they are all of them.
    pub(super) kept: Option<NullBuffer>,
}

impl ColorAmounts {
    /// The entries of each of a batch of states, one state after another, and the offsets at which
    /// each state's entries start.
    pub(super) fn from_states(states: &[ArrayRef]) -> (Self, &OffsetBuffer<i64>) {
        let entries = |lists: &LargeListArray| {
            let (first, last) =
                (lists.offsets()[0] as usize, lists.offsets()[lists.len()] as usize);
            lists.values().slice(first, last - first)
        };
        let amounts = entries(states[1].as_list()).as_primitive::<Float64Type>().values().clone();
        (
            Self { colors: entries(states[0].as_list()), amounts: Some(amounts), kept: None },
            states[0].as_list().offsets(),
        )
    }

    /// The opposite of [`ColorAmounts::from_states`], for states with these numbers of entries.
    pub(super) fn into_states(self, lengths: impl IntoIterator<Item = usize>) -> Vec<ArrayRef> {
        let offsets = OffsetBuffer::from_lengths(lengths);
        let amounts = self.amounts.unwrap_or_else(|| vec![1.0; self.colors.len()].into());
        let list = |entries: ArrayRef| -> ArrayRef {
            let field = Field::new_list_field(entries.data_type().clone(), true);
            Arc::new(LargeListArray::new(Arc::new(field), offsets.clone(), entries, None))
        };
        vec![list(self.colors), list(Arc::new(Float64Array::new(amounts, None)))]
    }

    /// As one accumulator's state.
    pub(super) fn into_state(self) -> Vec<ScalarValue> {
        let length = self.colors.len();
        let lists = self.into_states([length]).into_iter();
        lists.map(|list| ScalarValue::LargeList(Arc::new(list.as_list().clone()))).collect()
    }

    pub(super) fn new(colors: ArrayRef, amounts: Vec<f64>) -> Self {
        Self { colors, amounts: Some(amounts.into()), kept: None }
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

/// Picks the color and weight out of a call's arguments, and drops the rows that do not count.
#[derive(Debug)]
pub(super) struct ArgumentReader {
    color: usize,
    /// The name of the weight, which follows the color.
    weight: Option<String>,
}

impl ArgumentReader {
    pub(super) fn new(color: usize, weight: Option<String>) -> Self {
        Self { color, weight }
    }

    pub(super) fn is_weighted(&self) -> bool {
        self.weight.is_some()
    }

    pub(super) fn read(
        &self,
        arguments: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<ColorAmounts> {
        let colors = fully_plain(&arguments[self.color])?;
        let passed = filter.and_then(|filter| {
            NullBuffer::union(Some(&filter.values().clone().into()), filter.nulls())
        });
        let mut kept = NullBuffer::union(colors.logical_nulls().as_ref(), passed.as_ref());
        let mut amounts = None;
        if let Some(name) = &self.weight {
            let (_, weights, counted) =
                read_weights(name, &arguments[self.color + 1], kept.as_ref())?.into_parts();
            (amounts, kept) = (Some(weights), counted);
        }
        let Some(kept) = kept.filter(|kept| kept.null_count() > 0) else {
            return Ok(ColorAmounts { colors, amounts, kept: None });
        };
        Ok(ColorAmounts {
            colors: FilterBuilder::new(&BooleanArray::new(kept.inner().clone(), None))
                .build()
                .filter(&colors)?,
            amounts: amounts.map(|amounts| kept.valid_indices().map(|row| amounts[row]).collect()),
            kept: Some(kept),
        })
    }
}
