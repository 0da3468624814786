//! Finds what would keep a file from being rewritten without loss.
//!
//! The Parquet reader and writer would drop or change these things in silence, so each is looked for
//! before anything is written.

use std::fs::File;
use std::io;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::parquet::basic::LogicalType;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use datafusion::parquet::schema::types::Type;

use super::pages::LeafPages;
use super::{arrow_fields, thrift};

/// Returns why a file cannot be rewritten, as a clause for an error message, or `None` if it can. It adds the pages
/// of each leaf to `pages`, as it checks them.
pub(super) fn find(
    file: &File,
    metadata: &ParquetMetaData,
    pages: &mut [LeafPages],
) -> io::Result<Option<String>> {
    let file_bytes = file.metadata()?.len();
    let chunks = || metadata.row_groups().iter().flat_map(RowGroupMetaData::columns);
    if chunks().any(|chunk| lies_outside(chunk, file_bytes)) {
        return Ok(Some("it has columns that lie outside it".to_owned()));
    }
    if !thrift::chunk_metadata(file)?.iter().all(is_redundant) {
        return Ok(Some(
            "it has key-value metadata on column chunks, which belongs to the old row groups"
                .to_owned(),
        ));
    }
    for (leaf, chunk) in
        metadata.row_groups().iter().flat_map(|group| group.columns().iter().enumerate())
    {
        if !pages[leaf].add_chunk(file, chunk)? {
            return Ok(Some(format!(
                "a page of column {} is damaged: its checksum does not match",
                chunk.column_path()
            )));
        }
    }
    for field in &arrow_fields::declared(metadata) {
        if field.data_type().is_nested()
            && arrow_fields::any_within(field, &is_ordered_by_dictionary_page)
        {
            return Ok(Some(format!(
                "column \"{}\" has ordered categories within a list or a struct, whose order would change",
                field.name()
            )));
        }
    }
    Ok(find_in_schema(metadata.file_metadata().schema()))
}

/// Whether an entry of a chunk's metadata can be dropped without loss. Those with which fastparquet
/// marks a categorical column can, since the file's own metadata and schema say the same. The
/// exception is a `label_dtype` with a comma, which holds the time zone of categories that are
/// times.
fn is_redundant([key, value]: &[String; 2]) -> bool {
    key == "num_categories" || key == "numpy_dtype" || key == "label_dtype" && !value.contains(',')
}

/// Whether a chunk is in another file, or claims bytes that a file of `file_bytes` does not have.
fn lies_outside(chunk: &ColumnChunkMetaData, file_bytes: u64) -> bool {
    let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
    chunk.file_path().is_some()
        || start.min(chunk.compressed_size()) < 0
        || start.saturating_add(chunk.compressed_size()).unsigned_abs() > file_bytes
}

/// Whether a field has ordered categories whose order would be lost. pyarrow takes that order from
/// the dictionary page, which is made anew in a nested column. Polars keeps it in the field's metadata, which survives.
fn is_ordered_by_dictionary_page(field: &Field) -> bool {
    field.dict_is_ordered() == Some(true)
        && matches!(field.data_type(), DataType::Dictionary(_, values) if !values.is_primitive())
        && !field.metadata().keys().any(|key| key.starts_with("_PL_ENUM"))
}

/// Looks at any depth for a logical type that the writer does not know, or a group with no fields.
fn find_in_schema(field: &Type) -> Option<String> {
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
        Type::GroupType { fields, .. } => fields.iter().find_map(|field| find_in_schema(field)),
        Type::PrimitiveType { .. } => None,
    }
}
