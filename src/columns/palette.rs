//! Numbers for colors.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array, new_empty_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use parking_lot::Mutex;

use super::encoding::{convert, fully_plain_type, plain};
use super::integer_palette::IntegerPalette;
use super::keys::Key;
use crate::index::{NO_COLOR, heap_bytes};

/// Numbers the distinct values of a column from 0.
pub(crate) struct Palette {
    data_type: DataType,
    values: Values,
    numbers: Vec<usize>,
}

enum Values {
    Integers(IntegerPalette),
    /// `GROUP BY`'s own hash table, so that two values are one color exactly where it merges them.
    /// The lock is never contended, and only makes the palette `Sync`.
    Others(Mutex<Box<dyn GroupValues>>),
}

impl Palette {
    pub(crate) fn new(data_type: &DataType) -> Result<Self> {
        let data_type = fully_plain_type(data_type);
        let values = if data_type.is_integer() {
            Values::Integers(IntegerPalette::default())
        } else {
            let schema = Schema::new(vec![Field::new("color", data_type.clone(), true)]);
            Values::Others(Mutex::new(new_group_values(Arc::new(schema), &GroupOrdering::None)?))
        };
        Ok(Self { data_type, values, numbers: Vec::new() })
    }

    pub(crate) fn len(&self) -> usize {
        match &self.values {
            Values::Integers(integers) => integers.values.len(),
            Values::Others(values) => values.lock().len(),
        }
    }

    /// Each row's number, and how many numbers there now are. That of a NULL means nothing.
    pub(crate) fn number(&mut self, colors: &ArrayRef) -> Result<(&[usize], usize)> {
        if self.len() + colors.len() >= NO_COLOR as usize {
            return exec_err!("there are over 4 billion colors: use a coarser color");
        }
        self.numbers.clear();
        match &mut self.values {
            _ if colors.is_empty() => {}
            Values::Integers(integers) => {
                integers.number(&i64::encode(&plain(colors)?)?, &mut self.numbers)
            }
            Values::Others(values) => {
                values.get_mut().intern(&[convert(colors, &self.data_type)?], &mut self.numbers)?
            }
        }
        Ok((&self.numbers, self.len()))
    }

    /// The values in the order of their numbers. The palette is left empty.
    pub(crate) fn take_values(&mut self) -> Result<ArrayRef> {
        if self.len() == 0 {
            return Ok(new_empty_array(&self.data_type));
        }
        match std::mem::replace(self, Self::new(&self.data_type)?).values {
            Values::Integers(mut integers) => {
                integers.values.shrink_to_fit();
                i64::decode(integers.values, &self.data_type)
            }
            Values::Others(values) => {
                convert(&values.into_inner().emit(EmitTo::All)?.swap_remove(0), &self.data_type)
            }
        }
    }

    /// Numbers anew those of `values` that are `used`, and returns each one's new number.
    pub(crate) fn renumber(
        &mut self,
        values: &ArrayRef,
        used: impl Iterator<Item = u32>,
    ) -> Result<Vec<u32>> {
        let kept = take(values, &UInt32Array::from_iter_values(used), None)?;
        let numbers = self.number(&kept)?.0.iter().map(|&number| number as u32).collect();
        self.numbers = Vec::new();
        Ok(numbers)
    }

    pub(crate) fn bytes(&self) -> usize {
        heap_bytes(&self.numbers)
            + match &self.values {
                Values::Integers(integers) => integers.bytes(),
                Values::Others(values) => values.lock().size(),
            }
    }
}

impl fmt::Debug for Palette {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Palette({} of {})", self.len(), self.data_type)
    }
}
