//! A file's columns as Arrow's readers see them.
//!
//! The job reads only physical types. But whether a column is categorical shows only in the Arrow
//! schema that a writer left in the file's metadata, so that is looked up here.

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::file::metadata::ParquetMetaData;

/// The Arrow field of each column, or no fields if Arrow cannot make out the schema.
pub(super) fn declared(metadata: &ParquetMetaData) -> Fields {
    let file = metadata.file_metadata();
    parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())
        .map(|schema| schema.fields)
        .unwrap_or_default()
}

/// Whether a field, or one at any depth within it, passes a test.
pub(super) fn any_within(field: &FieldRef, test: &impl Fn(&Field) -> bool) -> bool {
    test(field)
        || match field.data_type() {
            DataType::Struct(fields) => fields.iter().any(|field| any_within(field, test)),
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::FixedSizeList(item, _)
            | DataType::Map(item, _) => any_within(item, test),
            _ => false,
        }
}
