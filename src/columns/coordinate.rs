//! One coordinate column, between its values and their ranks.
//!
//! A [`CoordinateBuilder`] gathers the column, and sorts it into a [`Coordinate`]. Both are traits because
//! how values are kept depends on their type: `keyed` keeps them as integers, and `text` as they are.

use std::fmt::Debug;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::text_form::TextForm;
use crate::index::Span;
use crate::stored::Writer;

/// A column's values in ascending order. A value's rank is its position in that order. Equal values
/// have neighboring ranks, and NULLs rank after all values.
pub(crate) trait Coordinate: Debug + Send + Sync {
    /// The type of the values, with no encoding.
    fn data_type(&self) -> &DataType;

    /// Gives the values another type, in which they must have the same keys. Text has only one type.
    fn relabel(&mut self, _data_type: &DataType) {}

    /// The number of values that are not NULL.
    fn len(&self) -> u32;

    /// For each of `bounds`, the number of values below it, and also equal to it if `inclusive`. The
    /// bounds must be of a type that has the same keys as this column's.
    fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>>;

    /// The value at each of `ranks`, which must be below [`Self::len`].
    fn values(&self, ranks: &[u32]) -> Result<ArrayRef>;

    /// The ranks that have the same value as `rank`, which must be below [`Self::len`].
    fn ties(&self, rank: u32) -> Span;

    /// The form of the values, if they are text and all have the same form.
    fn text_form(&self) -> Option<TextForm> {
        None
    }

    fn bytes(&self) -> usize;

    /// Writes the type and then the values, for a saved index.
    fn store<'a>(&'a self, to: &mut Writer<'a>);
}

/// The form of a text column that is held in several parts, such as shards, if all of its values in
/// all of the parts have that form.
pub(crate) fn common_text_form<'a>(
    parts: impl Iterator<Item = &'a dyn Coordinate>,
) -> Option<TextForm> {
    let mut forms = parts.filter(|part| part.len() > 0).map(Coordinate::text_form);
    let first = forms.next()?;
    first.filter(|_| forms.all(|form| form == first))
}

/// A coordinate column that is being read, with its rows in the order in which they came.
pub(crate) trait CoordinateBuilder: Send {
    /// Makes room for this many more rows. A builder that cannot tell their size does nothing.
    fn reserve(&mut self, _rows: usize) {}

    /// Adds rows after those that it has.
    fn push(&mut self, column: &ArrayRef) -> Result<()>;

    fn bytes(&self) -> usize;

    /// Folds each row's value, or its being NULL, into that row's digest.
    fn digest(&self, digests: &mut [u64]);

    /// Sorts on all cores. Returns the coordinate, and the row that is at each rank.
    ///
    /// A caller that only wants some number of each of those rows, such as its color, can pass
    /// those numbers as `labels`. It then gets the label at each rank, and saves a pass of random
    /// reads.
    fn sort(self: Box<Self>, labels: Option<&[u32]>) -> Result<(Box<dyn Coordinate>, Vec<u32>)>;
}
