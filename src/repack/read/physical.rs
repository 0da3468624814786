//! Makes a Parquet schema *bare*, by taking off its logical types, so that values are read as they
//! are stored. Converting them to Arrow's logical types and back could change them.
//!
//! A logical type is an *annotation* on a physical one. With no annotations, Arrow sees each leaf in
//! its physical type, each group as a struct and each repeated field as a list. Those give back the
//! very same values, and definition and repetition levels, when they are written, whatever logical type
//! or old form of list the file uses.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, BinaryArray, BooleanArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::parquet::basic::{SortOrder, Type as PhysicalType};
use datafusion::parquet::errors::Result;
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, RowGroupMetaData,
};
use datafusion::parquet::schema::types::{
    BasicTypeInfo, ColumnDescPtr, ColumnDescriptor, SchemaDescriptor, Type, TypePtr,
};

/// The values of a leaf as Parquet stores each by itself, without any length before it. It needs a little-endian
/// machine.
pub(crate) enum StoredValues<'a> {
    Booleans(&'a BooleanArray),
    Bytes(&'a BinaryArray),
    /// Values of this many bytes each.
    Fixed(ArrayData, usize),
}

impl<'a> StoredValues<'a> {
    /// Takes an array of a physical type.
    pub(crate) fn of(values: &'a ArrayRef) -> Self {
        match values.data_type() {
            DataType::Boolean => Self::Booleans(values.as_boolean()),
            DataType::Binary => Self::Bytes(values.as_binary()),
            DataType::FixedSizeBinary(width) => {
                Self::Fixed(values.to_data(), width.unsigned_abs() as usize)
            }
            other => Self::Fixed(values.to_data(), other.primitive_width().unwrap_or(0)),
        }
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> &[u8] {
        match self {
            Self::Booleans(values) => {
                if values.value(row) {
                    &[1]
                } else {
                    &[0]
                }
            }
            Self::Bytes(values) => values.value(row),
            Self::Fixed(data, width) => {
                &data.buffers()[0][(data.offset() + row) * width..][..*width]
            }
        }
    }
}

/// What [`strip`] does with the annotations of leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LeafAnnotations {
    /// For writing, where the logical type says how statistics order the values.
    Keep,
    /// For reading.
    Remove,
}

/// Returns a type without the annotations of its groups, and with or without those of its leaves.
///
/// Either way each INT96 becomes twelve plain bytes, which are stored in the same way. Arrow would
/// make nanoseconds of it, and cannot write it.
pub(crate) fn strip(field: &TypePtr, annotations: LeafAnnotations) -> Result<TypePtr> {
    let info = field.get_basic_info();
    let stripped = match **field {
        Type::GroupType { ref fields, .. } => {
            let fields = fields.iter().map(|field| strip(field, annotations));
            bare_group(info, fields.collect::<Result<_>>()?)
        }
        Type::PrimitiveType { physical_type, type_length, .. } => {
            let (physical, length) = match physical_type {
                PhysicalType::INT96 => (PhysicalType::FIXED_LEN_BYTE_ARRAY, 12),
                _ if annotations == LeafAnnotations::Keep => return Ok(Arc::clone(field)),
                other => (other, type_length),
            };
            Type::primitive_type_builder(info.name(), physical)
                .with_length(length)
                .with_repetition(info.repetition())
                .build()
        }
    };
    stripped.map(Arc::new)
}

/// A group of `fields` that has only the name and the repetition of `info`.
fn bare_group(info: &BasicTypeInfo, fields: Vec<TypePtr>) -> Result<Type> {
    let mut group = Type::group_type_builder(info.name()).with_fields(fields);
    if info.has_repetition() {
        group = group.with_repetition(info.repetition());
    }
    group.build()
}

/// For each leaf of a type, the type with that leaf alone. The leaf keeps its path and its levels.
pub(crate) fn single_leaf_types(field: &TypePtr) -> Result<Vec<TypePtr>> {
    let Type::GroupType { basic_info, fields } = &**field else {
        return Ok(vec![Arc::clone(field)]);
    };
    let inner = fields.iter().map(single_leaf_types).collect::<Result<Vec<_>>>()?;
    inner
        .into_iter()
        .flatten()
        .map(|only| bare_group(basic_info, vec![only]).map(Arc::new))
        .collect()
}

/// A file's metadata under its bare schema, with no more than it takes to read the values.
pub(super) fn bare_metadata(metadata: &ParquetMetaData) -> Result<ParquetMetaData> {
    let file = metadata.file_metadata();
    let schema = Arc::new(SchemaDescriptor::new(strip(
        &file.schema_descr().root_schema_ptr(),
        LeafAnnotations::Remove,
    )?));
    let groups = metadata.row_groups().iter().map(|group| {
        let chunks =
            group.columns().iter().zip(schema.columns()).map(|(chunk, leaf)| relabel(chunk, leaf));
        RowGroupMetaData::builder(Arc::clone(&schema))
            .set_num_rows(group.num_rows())
            .set_column_metadata(chunks.collect::<Result<_>>()?)
            .build()
    });
    let groups = groups.collect::<Result<Vec<_>>>()?;
    // Some writers leave the file's own count of rows at 0.
    let rows = groups.iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add);
    Ok(ParquetMetaData::new(
        FileMetaData::new(file.version(), rows, None, None, schema, None),
        groups,
    ))
}

/// Describes the pages of `chunk` as those of another leaf, which stores its values in the same way.
/// The result has no statistics.
pub(crate) fn relabel(
    chunk: &ColumnChunkMetaData,
    leaf: &ColumnDescPtr,
) -> Result<ColumnChunkMetaData> {
    ColumnChunkMetaData::builder(Arc::clone(leaf))
        .set_encodings_mask(*chunk.encodings_mask())
        .set_compression_codec(chunk.compression_codec())
        .set_num_values(chunk.num_values())
        .set_total_compressed_size(chunk.compressed_size())
        .set_total_uncompressed_size(chunk.uncompressed_size())
        .set_data_page_offset(chunk.data_page_offset())
        .set_dictionary_page_offset(chunk.dictionary_page_offset())
        .build()
}

/// Whether sorting a leaf by its physical values gives the order that every reader gives its logical
/// values. It does not for unsigned integers, for example, nor for floats, since readers do not agree
/// on where NaN goes.
pub(crate) fn sorts_as_stored(leaf: &ColumnDescriptor) -> bool {
    match leaf.physical_type() {
        PhysicalType::INT32 | PhysicalType::INT64 => leaf.sort_order() == SortOrder::SIGNED,
        PhysicalType::FLOAT | PhysicalType::DOUBLE | PhysicalType::INT96 => false,
        _ => leaf.sort_order() == SortOrder::UNSIGNED,
    }
}

/// Whether the writer gets a leaf's least and greatest values right. It compares all byte arrays as
/// text, which is wrong for decimals and geometries, and INT96 reaches it as plain bytes.
pub(crate) fn writer_can_order(leaf: &ColumnDescriptor) -> bool {
    match leaf.physical_type() {
        PhysicalType::BYTE_ARRAY => leaf.sort_order() == SortOrder::UNSIGNED,
        other => other != PhysicalType::INT96,
    }
}
