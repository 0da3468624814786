//! Numbering the colors of a column.
//!
//! A color may be of any type, while structures and aggregates keep their totals in arrays. A
//! [`Palette`] gives each distinct value a small number to index those arrays by.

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

/// Numbers the distinct values of a column from 0, one batch at a time.
///
/// A value keeps its number until [`Self::take_values`], and every number is below [`NO_COLOR`]. A
/// row takes about one hash lookup, and the space is that of the distinct values.
pub(crate) struct Palette {
    /// The type of the values, with no encoding at any depth.
    data_type: DataType,
    numbering: Numbering,
    /// The numbers of the last batch. The buffer is used again for the next.
    numbers: Vec<usize>,
}

/// How a palette finds the number of a value.
enum Numbering {
    Integers(IntegerPalette),
    /// `GROUP BY`'s own hash table, so that two values are one color exactly where it merges them.
    /// The lock is never contended, and only makes the palette `Sync`.
    Others(Mutex<Box<dyn GroupValues>>),
}

impl Palette {
    pub(crate) fn new(data_type: &DataType) -> Result<Self> {
        let data_type = fully_plain_type(data_type);
        let numbering = if data_type.is_integer() {
            Numbering::Integers(IntegerPalette::default())
        } else {
            let schema = Schema::new(vec![Field::new("color", data_type.clone(), true)]);
            Numbering::Others(Mutex::new(new_group_values(Arc::new(schema), &GroupOrdering::None)?))
        };
        Ok(Self { data_type, numbering, numbers: Vec::new() })
    }

    /// How many numbers have been given out. NULLs may have taken some, so this can be more than
    /// the number of colors.
    pub(crate) fn len(&self) -> usize {
        match &self.numbering {
            Numbering::Integers(integers) => integers.values.len(),
            Numbering::Others(values) => values.lock().len(),
        }
    }

    /// Returns the number of each row's color, and how many numbers have been given out in all.
    /// The number of a NULL means nothing, so the caller must look at the column's nulls.
    pub(crate) fn number(&mut self, colors: &ArrayRef) -> Result<(&[usize], usize)> {
        if self.len() + colors.len() >= NO_COLOR as usize {
            return exec_err!("there are over 4 billion colors: use a coarser color");
        }
        self.numbers.clear();
        match &mut self.numbering {
            _ if colors.is_empty() => {}
            Numbering::Integers(integers) => {
                integers.number(&i64::encode(&plain(colors)?)?, &mut self.numbers)
            }
            Numbering::Others(values) => {
                values.get_mut().intern(&[convert(colors, &self.data_type)?], &mut self.numbers)?
            }
        }
        Ok((&self.numbers, self.len()))
    }

    /// Returns the values in the order of their numbers, and leaves the palette empty.
    pub(crate) fn take_values(&mut self) -> Result<ArrayRef> {
        if self.len() == 0 {
            return Ok(new_empty_array(&self.data_type));
        }
        let empty = Self::new(&self.data_type)?;
        match std::mem::replace(self, empty).numbering {
            Numbering::Integers(mut integers) => {
                integers.values.shrink_to_fit();
                i64::decode(integers.values, &self.data_type)
            }
            Numbering::Others(values) => {
                convert(&values.into_inner().emit(EmitTo::All)?.swap_remove(0), &self.data_type)
            }
        }
    }

    /// Numbers the value at each of the positions `used` in `values`, and returns those numbers.
    /// After [`Self::take_values`], this refills the palette with only the colors that are in use.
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
        let value_bytes = match &self.numbering {
            Numbering::Integers(integers) => integers.bytes(),
            Numbering::Others(values) => values.lock().size(),
        };
        heap_bytes(&self.numbers) + value_bytes
    }
}

impl fmt::Debug for Palette {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Palette({} of {})", self.len(), self.data_type)
    }
}
