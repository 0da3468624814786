//! What cannot be rewritten without loss.

use std::fs::File;
use std::io;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::basic::LogicalType;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use datafusion::parquet::schema::types::Type;

use super::thrift;

/// Why a file cannot be rewritten, if it cannot.
pub(crate) fn find(file: &File, metadata: &ParquetMetaData) -> io::Result<Option<String>> {
    let (bytes, chunks) = (file.metadata()?.len(), || {
        metadata.row_groups().iter().flat_map(RowGroupMetaData::columns)
    });
    let is_outside = |chunk: &ColumnChunkMetaData| {
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        chunk.file_path().is_some()
            || start.min(chunk.compressed_size()) < 0
            || start.saturating_add(chunk.compressed_size()).unsigned_abs() > bytes
    };
    if chunks().any(is_outside) {
        return Ok(Some("it has columns that lie outside it".to_owned()));
    }
    if thrift::has_chunk_metadata(file)? {
        return Ok(Some(
            "it has key-value metadata on column chunks, which belongs to the old row groups"
                .to_owned(),
        ));
    }
    for chunk in chunks() {
        if !thrift::pages_match(file, chunk.byte_range())? {
            return Ok(Some(format!(
                "a page of column {} is damaged: its checksum does not match",
                chunk.column_path()
            )));
        }
    }
    // pyarrow takes the order of categories from the dictionary page, which is made anew. Polars
    // keeps it in the field's metadata.
    let is_ordered = |field: &Field| {
        field.dict_is_ordered() == Some(true)
            && matches!(field.data_type(), DataType::Dictionary(_, values) if !values.is_primitive())
            && !field.metadata().keys().any(|key| key.starts_with("_PL_ENUM"))
    };
    let ordered = declared(metadata).iter().find(|field| holds(field, &is_ordered)).map(|field| {
        format!("column \"{}\" has ordered categories, whose order would change", field.name())
    });
    Ok(ordered.or_else(|| in_schema(metadata.file_metadata().schema())))
}

/// The columns as Arrow's readers see them.
pub(crate) fn declared(metadata: &ParquetMetaData) -> Fields {
    let file = metadata.file_metadata();
    parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata())
        .map(|schema| schema.fields)
        .unwrap_or_default()
}

/// Whether a field, or one within it, passes a test.
pub(crate) fn holds(field: &FieldRef, test: &impl Fn(&Field) -> bool) -> bool {
    test(field)
        || match field.data_type() {
            DataType::Struct(fields) => fields.iter().any(|field| holds(field, test)),
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::FixedSizeList(item, _)
            | DataType::Map(item, _) => holds(item, test),
            _ => false,
        }
}

fn in_schema(field: &Type) -> Option<String> {
    let name = field.name();
    if let Some(LogicalType::_Unknown { field_id }) = field.get_basic_info().logical_type_ref() {
        return Some(format!(
            "column \"{name}\" has logical type {field_id}, which is newer than this program"
        ));
    }
    match field {
        Type::GroupType { fields, .. } if fields.is_empty() => {
            Some(format!("\"{name}\" has no columns"))
        }
        Type::GroupType { fields, .. } => fields.iter().find_map(|field| in_schema(field)),
        Type::PrimitiveType { .. } => None,
    }
}
