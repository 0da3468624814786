//! Numbers the places in which an accumulator keeps its amounts.
//!
//! A measure has one *slot* for each color. A divergence has two, one for each side, and its rows come
//! with *sided colors*: a struct of the color and its side. So every accumulator serves both, and only
//! the [`Statistic`] at its end knows the difference.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, StructArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, exec_err};

use crate::columns::Palette;
use crate::index::heap_bytes;
use crate::measure::Statistic;

/// A [`Palette`] of colors or of sided colors, with the slots that [`Statistic::of`] expects.
#[derive(Debug)]
pub(super) struct Slots {
    palette: Palette,
    has_sides: bool,
    /// The slots of the last batch of sided colors. The buffer is used again for the next.
    last_batch: Vec<usize>,
}

/// The fields of a sided color.
pub(super) fn sided_fields(color: &DataType) -> Fields {
    [Field::new("color", color.clone(), true), Field::new("is_q", DataType::Boolean, true)]
        .into_iter()
        .collect()
}

/// Gives each of some colors a side: Q where `is_q` is true, and P elsewhere.
pub(super) fn with_sides(colors: ArrayRef, is_q: BooleanArray) -> Result<ArrayRef> {
    let fields = sided_fields(colors.data_type());
    Ok(Arc::new(StructArray::try_new(fields, vec![colors, Arc::new(is_q)], None)?))
}

impl Slots {
    pub(super) fn new(statistic: Statistic, color: &DataType) -> Result<Self> {
        let has_sides = matches!(statistic, Statistic::Divergence(_));
        Ok(Self { palette: Palette::new(color)?, has_sides, last_batch: Vec::new() })
    }

    /// How many slots have been given out.
    pub(super) fn len(&self) -> usize {
        self.palette.len() * if self.has_sides { 2 } else { 1 }
    }

    /// Returns the slot of each row, and how many slots have been given out in all.
    pub(super) fn number(&mut self, colors: &ArrayRef) -> Result<(&[usize], usize)> {
        if !self.has_sides {
            return self.palette.number(colors);
        }
        let sided = colors.as_struct();
        let (numbers, count) = self.palette.number(sided.column(0))?;
        if 2 * count >= u32::MAX as usize {
            return exec_err!("there are over 2 billion colors to compare: use a coarser color");
        }
        let rows = numbers.iter().zip(sided.column(1).as_boolean().values());
        self.last_batch.clear();
        self.last_batch.extend(rows.map(|(color, is_q)| 2 * color + usize::from(is_q)));
        Ok((&self.last_batch, 2 * count))
    }

    /// Returns the color or the sided color of each slot, and leaves no slot given out.
    pub(super) fn take_values(&mut self) -> Result<ArrayRef> {
        let slots = 0..self.len() as u32;
        let colors = self.palette.take_values()?;
        if !self.has_sides {
            return Ok(colors);
        }
        let numbers = UInt32Array::from_iter_values(slots.clone().map(|slot| slot / 2));
        let is_q = slots.map(|slot| Some(slot % 2 == 1)).collect();
        with_sides(take(&colors, &numbers, None)?, is_q)
    }

    /// Gives out slots again for only the colors that had the slots `used`, and returns the new slot of
    /// each. `values` is what [`Self::take_values`] has just returned.
    pub(super) fn renumber(
        &mut self,
        values: &ArrayRef,
        used: impl Iterator<Item = u32> + Clone,
    ) -> Result<Vec<u32>> {
        if !self.has_sides {
            return self.palette.renumber(values, used);
        }
        let numbers = self.palette.renumber(values.as_struct().column(0), used.clone())?;
        Ok(numbers.into_iter().zip(used).map(|(color, slot)| 2 * color + slot % 2).collect())
    }

    pub(super) fn bytes(&self) -> usize {
        self.palette.bytes() + heap_bytes(&self.last_batch)
    }
}
