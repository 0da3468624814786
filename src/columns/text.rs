//! A coordinate of text.
//!
//! Text has no key of a fixed width. But a text column that is worth indexing has far fewer values than
//! rows, so each distinct value is kept once, in order, with the rank at which its rows start. Text is
//! ordered by its bytes, as SQL orders it.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, LargeStringArray};
use datafusion::arrow::compute::{cast, sort_to_indices, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::coordinate::{Coordinate, CoordinateBuilder};
use super::digest::{mix, of_bytes};
use super::encoding::plain;
use super::palette::Palette;
use super::text_form::TextForm;
use crate::index::{Span, heap_bytes, invert};
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// The type of a text coordinate's values, whichever of Arrow's layouts its column has.
pub(super) const TEXT: DataType = DataType::LargeUtf8;

/// The number that stands for NULL among the numbers of values.
const NULL: u32 = u32::MAX;

/// A text column that is being read.
pub(super) struct TextBuilder {
    values: Palette,
    /// For each row, the number of its value in `values`, or [`NULL`].
    rows: Vec<u32>,
    /// The digest of each value, by its number.
    digests: Vec<u64>,
}

impl TextBuilder {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { values: Palette::new(&TEXT)?, rows: Vec::new(), digests: Vec::new() })
    }
}

impl CoordinateBuilder for TextBuilder {
    fn push(&mut self, column: &ArrayRef) -> Result<()> {
        let column = cast(&plain(column)?, &TEXT)?;
        let (numbers, count) = self.values.number(&column)?;
        // A value that is new gets a digest of 0 here, and its own at its first row below.
        self.digests.resize(count, 0);
        for (text, &number) in column.as_string::<i64>().iter().zip(numbers) {
            self.rows.push(if text.is_some() { number as u32 } else { NULL });
            if let Some(text) = text
                && self.digests[number] == 0
            {
                self.digests[number] = mix(of_bytes(text.as_bytes()), 1);
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.values.bytes() + heap_bytes(&self.rows) + heap_bytes(&self.digests)
    }

    fn digest(&self, digests: &mut [u64]) {
        for (&number, digest) in self.rows.iter().zip(digests) {
            *digest = mix(*digest, self.digests.get(number as usize).copied().unwrap_or(0));
        }
    }

    fn sort(
        mut self: Box<Self>,
        labels: Option<&[u32]>,
    ) -> Result<(Box<dyn Coordinate>, Vec<u32>)> {
        let values = self.values.take_values()?;
        // The palette may have numbered NULL too. That number sorts first, and no row has it.
        let order = sort_to_indices(&values, None, None)?;
        let nulls = values.null_count();
        let places = invert(order.values());
        let values = take(&values, &order.slice(nulls, order.len() - nulls), None)?;
        let place_of = |number: u32| match number {
            NULL => values.len(),
            number => places[number as usize] as usize - nulls,
        };

        // A counting sort of the rows, with one more place for those that are NULL.
        let mut starts = vec![0_u32; values.len() + 2];
        for &number in &self.rows {
            starts[place_of(number) + 1] += 1;
        }
        for place in 1..starts.len() {
            starts[place] += starts[place - 1];
        }
        let mut next = starts.clone();
        let mut rows_by_rank = vec![0; self.rows.len()];
        for (row, &number) in (0..).zip(&self.rows) {
            let rank = &mut next[place_of(number)];
            rows_by_rank[*rank as usize] = labels.map_or(row, |labels| labels[row as usize]);
            *rank += 1;
        }
        starts.pop();
        Ok((Box::new(TextCoordinate { values, starts }), rows_by_rank))
    }
}

/// The distinct values of a text column, in order.
///
/// With `k` distinct values it takes their bytes and 12 more for each, and a search takes O(log k).
#[derive(Debug)]
pub(super) struct TextCoordinate {
    /// They have the type [`TEXT`], and none is NULL.
    values: ArrayRef,
    /// The rank at which each value's rows start, and at which those of the last end.
    starts: Vec<u32>,
}

impl TextCoordinate {
    /// Reads what [`Coordinate::store`] wrote after the type.
    pub(super) fn load(from: &mut Reader) -> LoadResult<Self> {
        let values: ArrayRef = from.read()?;
        let starts: Vec<u32> = from.read()?;
        if *values.data_type() != TEXT || starts.len() != values.len() + 1 {
            return Err(LoadError::Malformed);
        }
        Ok(Self { values, starts })
    }

    /// The place in `values` of the value at a rank.
    fn place_of(&self, rank: u32) -> usize {
        self.starts.partition_point(|&start| start <= rank) - 1
    }
}

impl Coordinate for TextCoordinate {
    fn data_type(&self) -> &DataType {
        self.values.data_type()
    }

    fn len(&self) -> u32 {
        self.starts[self.values.len()]
    }

    fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>> {
        let values = self.values.as_string::<i64>();
        let rank = |bound: Option<&str>| {
            let bound = bound.unwrap_or_default();
            let is_counted = |value: &str| value < bound || inclusive && value == bound;
            let mut counted = 0;
            let mut end = values.len();
            while counted < end {
                let middle = counted.midpoint(end);
                if is_counted(values.value(middle)) {
                    counted = middle + 1;
                } else {
                    end = middle;
                }
            }
            self.starts[counted]
        };
        Ok(cast(bounds, &TEXT)?.as_string::<i64>().iter().map(rank).collect())
    }

    fn values(&self, ranks: &[u32]) -> Result<ArrayRef> {
        let values = self.values.as_string::<i64>();
        let found = ranks.iter().map(|&rank| values.value(self.place_of(rank)));
        Ok(Arc::new(LargeStringArray::from_iter_values(found)))
    }

    fn ties(&self, rank: u32) -> Span {
        let place = self.place_of(rank);
        Span::new(self.starts[place], self.starts[place + 1])
    }

    fn text_form(&self) -> Option<TextForm> {
        let values = self.values.as_string::<i64>();
        TextForm::of((0..values.len()).map(|at| values.value(at)))
    }

    fn bytes(&self) -> usize {
        self.values.get_buffer_memory_size() + heap_bytes(&self.starts)
    }

    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        self.values.data_type().store(to);
        self.values.store(to);
        self.starts.store(to);
    }
}
