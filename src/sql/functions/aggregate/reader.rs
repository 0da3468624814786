//! Reads a batch of a call's arguments as colors with amounts.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, UInt32Array,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{FilterBuilder, take};
use datafusion::common::Result;

use super::color_amounts::ColorAmounts;
use super::slots::with_sides;
use crate::columns::{fully_plain, read_weights};
use crate::sql::functions::arguments::{Arguments, Family};

/// Picks the color, the sides and the weight out of a call's arguments, and drops the rows that do not
/// count.
#[derive(Debug)]
pub(super) struct ArgumentReader {
    family: Family,
    /// The name of the weight, for error messages, if the call has one.
    weight_name: Option<String>,
}

impl ArgumentReader {
    pub(super) fn new(family: Family, weight_name: Option<String>) -> Self {
        Self { family, weight_name }
    }

    pub(super) fn is_weighted(&self) -> bool {
        self.weight_name.is_some()
    }

    /// The rows that pass `filter`, are on a side if the call has sides, and have neither a NULL color nor
    /// a NULL weight. A weight that is not valid is an error only on such a row.
    pub(super) fn read(
        &self,
        arguments: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<ColorAmounts> {
        let Arguments { color, sides, weight, .. } =
            self.family.split("an aggregate", arguments)?;
        let colors = fully_plain(color)?;
        let sides = sides.map(|sides| sides.each_ref().map(|side| is_true(side.as_boolean())));
        let on_a_side = sides.as_ref().map(|[in_p, in_q]| in_p | in_q);
        let mut kept = colors.logical_nulls();
        for passed in [filter.map(is_true), on_a_side].into_iter().flatten() {
            kept = NullBuffer::union(kept.as_ref(), Some(&passed.into()));
        }
        let mut amounts = None;
        if let Some((name, weight)) = self.weight_name.as_ref().zip(weight) {
            let (_, weights, counted) = read_weights(name, weight, kept.as_ref())?.into_parts();
            amounts = Some(weights);
            kept = counted;
        }

        let (colors, origins) = match (sides, kept.filter(|kept| kept.null_count() > 0)) {
            (Some(sides), kept) => sided_colors(&colors, &sides, kept)?,
            (None, Some(kept)) => {
                let is_kept = BooleanArray::new(kept.inner().clone(), None);
                let origins = kept.inner().set_indices_u32().collect();
                (FilterBuilder::new(&is_kept).build().filter(&colors)?, origins)
            }
            (None, None) => return Ok(ColorAmounts { colors, amounts, origins: None }),
        };
        let amounts =
            amounts.map(|amounts| origins.iter().map(|&row| amounts[row as usize]).collect());
        Ok(ColorAmounts { colors, amounts, origins: Some(origins) })
    }
}

/// Where a condition is true, and so neither false nor NULL.
fn is_true(condition: &BooleanArray) -> BooleanBuffer {
    let values = condition.values();
    condition.nulls().map_or_else(|| values.clone(), |nulls| values & nulls.inner())
}

/// A sided color for each side that each kept row is on, and the row of each. They are in the order of the
/// rows, since a sliding window lets them go in the order in which they came.
fn sided_colors(
    colors: &ArrayRef,
    [in_p, in_q]: &[BooleanBuffer; 2],
    kept: Option<NullBuffer>,
) -> Result<(ArrayRef, Vec<u32>)> {
    let kept = kept.map_or_else(|| BooleanBuffer::new_set(colors.len()), NullBuffer::into_inner);
    let mut origins = Vec::with_capacity(kept.count_set_bits());
    let mut sides = BooleanBufferBuilder::new(origins.capacity());
    for row in kept.set_indices() {
        // A kept row is on at least one side.
        let is_in_p = in_p.value(row);
        origins.push(row as u32);
        sides.append(!is_in_p);
        if is_in_p && in_q.value(row) {
            origins.push(row as u32);
            sides.append(true);
        }
    }
    let colors = take(colors, &UInt32Array::from(origins.clone()), None)?;
    Ok((with_sides(colors, sides.finish().into())?, origins))
}
