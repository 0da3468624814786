//! Making one color from one column or several.
//!
//! A color that is made of several columns is a *joint color*. It is a struct of its columns, so
//! that all later code sees a single color column. The struct itself is never NULL, so a row has a
//! joint color even if all of those columns are NULL.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StructArray, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};

use super::encoding::fully_plain_type;

/// The color that is made of the columns at `positions`. `column_at` gives the column at a position.
pub(crate) fn color_column(positions: &[usize], column_at: impl Fn(usize) -> ArrayRef) -> ArrayRef {
    if let [only] = *positions {
        return column_at(only);
    }
    let columns: Vec<_> = positions.iter().map(|&position| column_at(position)).collect();
    // A field is named for its place in the color, whatever its place in the table.
    let field = |(place, values): (usize, &ArrayRef)| {
        Field::new(place.to_string(), values.data_type().clone(), true)
    };
    let fields: Fields = columns.iter().enumerate().map(field).collect();
    Arc::new(StructArray::new(fields, columns, None))
}

/// The type in which an index keeps the values of a color made of the columns at `positions`.
pub(crate) fn color_type(positions: &[usize], schema: &Schema) -> DataType {
    let colors = color_column(positions, |at| new_empty_array(schema.field(at).data_type()));
    fully_plain_type(colors.data_type())
}
