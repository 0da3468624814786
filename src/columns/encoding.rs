//! Taking the dictionary and run-end encodings off columns.
//!
//! Arrow can hold the same values as a dictionary, as runs, or plainly. An encoding has limits of its
//! own: two batches with 100 values each under 8-bit keys cannot be joined. So whatever is kept or
//! compared across batches is first made plain.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;

/// The type of a column's values, without its dictionary or run-end encoding.
pub(crate) fn plain_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::RunEndEncoded(_, values) => plain_type(values.data_type()),
        _ => data_type,
    }
}

/// A column's values, without their dictionary or run-end encoding.
pub(crate) fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    let mut values = Arc::clone(array);
    loop {
        values = match values.data_type() {
            DataType::Dictionary(_, inner) => cast(&values, inner)?,
            DataType::RunEndEncoded(_, inner) => cast(&values, inner.data_type())?,
            _ => return Ok(values),
        };
    }
}

/// As [`plain_type`], and without the encodings inside any struct, list, map or union either.
pub(crate) fn fully_plain_type(data_type: &DataType) -> DataType {
    let plain_field = |field: &FieldRef| {
        Arc::new(field.as_ref().clone().with_data_type(fully_plain_type(field.data_type())))
    };
    match plain_type(data_type) {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(plain_field).collect()),
        DataType::List(item) => DataType::List(plain_field(item)),
        DataType::LargeList(item) => DataType::LargeList(plain_field(item)),
        DataType::ListView(item) => DataType::ListView(plain_field(item)),
        DataType::LargeListView(item) => DataType::LargeListView(plain_field(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(plain_field(item), *size),
        DataType::Map(entries, is_sorted) => DataType::Map(plain_field(entries), *is_sorted),
        DataType::Union(fields, mode) => {
            let fields = fields.iter().map(|(id, field)| (id, plain_field(field)));
            DataType::Union(fields.collect(), *mode)
        }
        other => other.clone(),
    }
}

/// A column's values in their [`fully_plain_type`].
pub(crate) fn fully_plain(array: &ArrayRef) -> Result<ArrayRef> {
    convert(array, &fully_plain_type(array.data_type()))
}

/// Casts a column, matching the fields of its structs by their places. Arrow's own cast matches them
/// by their names, which are no part of a color.
pub(crate) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    let array = plain(array)?;
    let child_types = child_types(to);
    let data = array.to_data();
    let is_same_nesting = std::mem::discriminant(array.data_type()) == std::mem::discriminant(to)
        && !child_types.is_empty()
        && child_types.len() == data.child_data().len();
    if !is_same_nesting {
        return Ok(cast(&array, to)?);
    }
    let mut children = Vec::new();
    for (child, child_type) in data.child_data().iter().zip(child_types) {
        children.push(convert(&make_array(child.clone()), child_type)?.to_data());
    }
    Ok(make_array(data.into_builder().data_type(to.clone()).child_data(children).build()?))
}

/// The types that a nested type is made of, in the order of its child arrays.
fn child_types(data_type: &DataType) -> Vec<&DataType> {
    match data_type {
        DataType::Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        DataType::Union(fields, _) => fields.iter().map(|(_, field)| field.data_type()).collect(),
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => vec![item.data_type()],
        _ => Vec::new(),
    }
}

/// The same values. A column of string or binary views is copied, since a few views can keep a large buffer alive.
pub(crate) fn without_spare_buffers(column: ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
        _ => column,
    }
}
