//! A column's values as small numbers in their order.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::sort_to_indices;
use datafusion::common::Result;

use crate::columns::Palette;
use crate::index::invert;

const BATCH_ROWS: usize = 1 << 16;

/// NULL comes first.
#[derive(Clone)]
pub(crate) struct Ranks {
    pub(crate) of_row: Vec<u32>,
    pub(crate) distinct: usize,
}

impl Ranks {
    /// Only the distinct values are sorted.
    pub(crate) fn of(values: &ArrayRef) -> Result<Self> {
        let (mut palette, mut of_row) =
            (Palette::new(values.data_type())?, Vec::with_capacity(values.len()));
        for start in (0..values.len()).step_by(BATCH_ROWS) {
            let batch = values.slice(start, BATCH_ROWS.min(values.len() - start));
            of_row.extend(palette.number(&batch)?.0.iter().map(|&number| number as u32));
        }
        let places = invert(sort_to_indices(&palette.take_values()?, None, None)?.values());
        let mut is_used = vec![false; places.len() + 1];
        for (row, number) in of_row.iter_mut().enumerate() {
            *number = if values.is_null(row) { 0 } else { places[*number as usize] + 1 };
            is_used[*number as usize] = true;
        }
        // A palette may have numbered whatever lies under a NULL.
        let mut distinct = 0;
        let mut next = |&is_used: &bool| {
            distinct += usize::from(is_used);
            (distinct - usize::from(is_used)) as u32
        };
        let ranks: Vec<u32> = is_used.iter().map(&mut next).collect();
        of_row.iter_mut().for_each(|rank| *rank = ranks[*rank as usize]);
        Ok(Self { of_row, distinct })
    }

    /// Takes in a later key, to order its ties, if the two fit in one number.
    pub(crate) fn absorb(&mut self, later: &Self) -> bool {
        let Some(distinct) =
            self.distinct.checked_mul(later.distinct).filter(|&all| u32::try_from(all).is_ok())
        else {
            return false;
        };
        self.of_row
            .iter_mut()
            .zip(&later.of_row)
            .for_each(|(rank, more)| *rank = *rank * later.distinct as u32 + more);
        self.distinct = distinct;
        true
    }
}
