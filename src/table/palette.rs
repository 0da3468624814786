//! Numbers for colors.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use parking_lot::Mutex;

use super::integer_cache::IntegerCache;
use super::keys::Key;
use super::{plain, plain_type};
use crate::index::NO_COLOR;

/// Numbers the distinct values of a column from 0. It is `GROUP BY`'s own hash table, so two values
/// are one color exactly where `GROUP BY` merges them.
pub(crate) struct Palette {
    data_type: DataType,
    /// Never contended: the lock only makes the palette `Sync`.
    values: Mutex<Box<dyn GroupValues>>,
    cache: IntegerCache,
    numbers: Vec<usize>,
}

impl Palette {
    pub(crate) fn new(data_type: &DataType) -> Result<Self> {
        let data_type = plain_type(data_type).clone();
        let schema = Schema::new(vec![Field::new("color", data_type.clone(), true)]);
        let values = Mutex::new(new_group_values(Arc::new(schema), &GroupOrdering::None)?);
        Ok(Self { data_type, values, cache: IntegerCache::default(), numbers: Vec::new() })
    }

    pub(crate) fn len(&self) -> usize {
        self.values.lock().len()
    }

    /// Each row's number, and how many numbers there now are. NULL gets a number too.
    pub(crate) fn number(&mut self, colors: &ArrayRef) -> Result<(&[usize], usize)> {
        let (colors, values) = (plain(colors)?, self.values.get_mut());
        let integers =
            (self.data_type.is_integer() && colors.null_count() == 0).then(|| i64::encode(&colors));
        self.numbers.clear();
        match integers.transpose()? {
            _ if colors.is_empty() => {}
            Some(integers) if self.cache.cover(&integers, values.len()) => {
                let (mut missed, mut found) = (Vec::new(), Vec::new());
                self.numbers.extend((0..).zip(&integers).map(|(row, &value)| {
                    self.cache.get(value).unwrap_or_else(|| {
                        missed.push(row);
                        0
                    })
                }));
                let missed = UInt32Array::from(missed);
                values.intern(&[take(&colors, &missed, None)?], &mut found)?;
                for (&row, number) in missed.values().iter().zip(found) {
                    self.numbers[row as usize] = number;
                    self.cache.set(integers[row as usize], number);
                }
            }
            _ => values.intern(&[colors], &mut self.numbers)?,
        }
        if values.len() >= NO_COLOR as usize {
            return exec_err!("there are more than {} colors: use a coarser color", NO_COLOR - 1);
        }
        Ok((&self.numbers, values.len()))
    }

    /// The values in the order of their numbers. The palette is left empty.
    pub(crate) fn take_values(&mut self) -> Result<ArrayRef> {
        let mut values = std::mem::replace(self, Self::new(&self.data_type)?).values.into_inner();
        if values.is_empty() {
            return Ok(new_empty_array(&self.data_type));
        }
        Ok(values.emit(EmitTo::All)?.swap_remove(0))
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
        self.values.lock().size()
            + self.cache.bytes()
            + self.numbers.capacity() * size_of::<usize>()
    }
}

impl fmt::Debug for Palette {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Palette({} of {})", self.len(), self.data_type)
    }
}
