//! Turns a column of any flat type into small numbers in the order of its values, so that sorting
//! and counting have only integers to deal with.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::sort_to_indices;
use datafusion::common::Result;

use crate::columns::Palette;
use crate::index::invert;

/// Values are numbered this many at a time.
const BATCH_ROWS: usize = 1 << 16;

/// The rank of each row's value among the distinct values of a column. Equal values share a rank,
/// and NULL comes first. It takes four bytes a row.
#[derive(Clone)]
pub(crate) struct DenseRanks {
    /// The rank of each row, which is below `distinct`.
    pub(crate) of_row: Vec<u32>,
    /// The number of ranks. After [`Self::append_key`], some may have no row.
    pub(crate) distinct: usize,
}

impl DenseRanks {
    /// Ranks a column. Its values are numbered in one pass, and only the distinct ones are sorted.
    pub(crate) fn of(values: &ArrayRef) -> Result<Self> {
        let mut palette = Palette::new(values.data_type())?;
        let mut of_row = Vec::with_capacity(values.len());
        for start in (0..values.len()).step_by(BATCH_ROWS) {
            let batch = values.slice(start, BATCH_ROWS.min(values.len() - start));
            let (numbers, _) = palette.number(&batch)?;
            of_row.extend(numbers.iter().map(|&number| number as u32));
        }

        // Each number becomes its value's place in sorted order, with place 0 kept for NULL.
        let places = invert(sort_to_indices(&palette.take_values()?, None, None)?.values());
        let mut is_used = vec![false; places.len() + 1];
        for (row, number) in of_row.iter_mut().enumerate() {
            *number = if values.is_null(row) { 0 } else { places[*number as usize] + 1 };
            is_used[*number as usize] = true;
        }

        // Places that no row has are closed up. That of NULL is unused if there is no NULL, and a palette
        // may have numbered the arbitrary value that an array holds in the slot of a NULL.
        let mut rank_of_place = Vec::with_capacity(is_used.len());
        let mut distinct = 0;
        for is_used in is_used {
            rank_of_place.push(distinct as u32);
            distinct += usize::from(is_used);
        }
        for place in &mut of_row {
            *place = rank_of_place[*place as usize];
        }
        Ok(Self { of_row, distinct })
    }

    /// Takes in a later sort key, so that these ranks order rows by both. It returns `false`, and
    /// changes nothing, if the two do not fit in 32 bits together.
    pub(crate) fn append_key(&mut self, later: &Self) -> bool {
        debug_assert_eq!(self.of_row.len(), later.of_row.len());
        let distinct = match self.distinct.checked_mul(later.distinct) {
            Some(product) if u32::try_from(product).is_ok() => product,
            _ => return false,
        };
        for (rank, later_rank) in self.of_row.iter_mut().zip(&later.of_row) {
            *rank = *rank * later.distinct as u32 + later_rank;
        }
        self.distinct = distinct;
        true
    }
}
