//! Finding the number that an index's structure has for a color's value.
//!
//! Lookups need only numbers, so an index keeps no hash table of its colors. Rows that are written
//! later must get the numbers that the structure knows, so the first write makes such a table.

use std::collections::BTreeMap;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, exec_err};
use datafusion::execution::memory_pool::MemoryReservation;

use super::definition::Definition;
use super::indexed_columns::IndexedColumns;
use crate::columns::{Palette, color_column, convert};
use crate::index::{NO_COLOR, heap_bytes, invert};

/// Numbers the colors of written rows as a structure does. A color that the structure has gets the
/// number that it has there, and a new color gets a number after all of those.
///
/// It takes space for every color of the structure and every color that was written since.
#[derive(Debug)]
pub(super) struct ColorNumbers {
    /// The palette is first filled with the structure's `m` colors, so they have its numbers below
    /// `m`. It need not number them in the order in which it was given them.
    palette: Palette,
    /// The structure's number for each of the palette's numbers below `m`.
    structure_numbers: Vec<u32>,
    reservation: MemoryReservation,
}

impl ColorNumbers {
    /// `colors` has the value of each of the structure's numbers, and `reservation` is empty.
    pub(super) fn new(
        definition: &Definition,
        colors: &ArrayRef,
        reservation: MemoryReservation,
    ) -> Result<Self> {
        let mut palette = Palette::new(&definition.color_type)?;
        let palette_numbers = palette.renumber(colors, 0..colors.len() as u32)?;
        if palette.len() != palette_numbers.len() {
            return exec_err!("two colors of index \"{}\" have one value", definition.name());
        }
        Ok(Self { palette, structure_numbers: invert(&palette_numbers), reservation })
    }

    /// Adds rows to `columns`, with numbers for their colors that [`Self::translate`] takes.
    pub(super) fn push(&mut self, rows: &RecordBatch, columns: &mut IndexedColumns) -> Result<()> {
        columns.push(rows, &mut self.palette)?;
        self.reservation.try_resize(self.palette.bytes() + heap_bytes(&self.structure_numbers))
    }

    /// Changes the palette's numbers to the structure's. A new color keeps its number.
    pub(super) fn translate(&self, colors: &mut [u32]) {
        for color in colors.iter_mut().filter(|color| **color != NO_COLOR) {
            if let Some(&number) = self.structure_numbers.get(*color as usize) {
                *color = number;
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.reservation.size()
    }
}

/// The colors of some written rows that an index's structure lacks.
#[derive(Debug)]
pub(super) struct NewColors {
    /// Their numbers, which come after the structure's own.
    pub(super) numbers: Vec<u32>,
    /// The value of each, in the type of the index's colors.
    pub(super) values: ArrayRef,
}

impl NewColors {
    /// Finds the new colors among `rows`, which have the columns of [`Definition::projection`].
    /// `numbers` has the number of each row's color, and the structure has `known` colors.
    pub(super) fn among(
        definition: &Definition,
        rows: &RecordBatch,
        numbers: &[u32],
        known: usize,
    ) -> Result<Self> {
        let mut first_rows = BTreeMap::new();
        for (row, &number) in (0_u32..).zip(numbers) {
            if number != NO_COLOR && number as usize >= known {
                first_rows.entry(number).or_insert(row);
            }
        }
        let colors = color_column(&definition.color, definition.column_finder(rows));
        let values =
            take(&colors, &UInt32Array::from_iter_values(first_rows.values().copied()), None)?;
        let values = convert(&values, &definition.color_type)?;
        Ok(Self { numbers: first_rows.into_keys().collect(), values })
    }
}
