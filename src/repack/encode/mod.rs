//! The ways to encode each leaf column, and the writers for them.

pub(super) mod chunks;
mod nan;
mod page_spill;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory};
use datafusion::parquet::basic::{Compression, Encoding, Type as Physical};
use datafusion::parquet::file::properties::{
    DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, EnabledStatistics, WriterProperties, WriterVersion,
};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::types::{Type, TypePtr};

pub(super) use self::chunks::{Chunks, Encodings};
pub(super) use self::page_spill::Spill;
use super::codec;
use super::read::{Input, physical};

/// Long pages compress better. Where the input has page indexes they stay short, to be skipped.
const PAGE_ROWS: usize = 1 << 17;

/// The encoding of a plain rewrite: a dictionary, or plain values once that is full.
pub(super) const USUAL: Encoding = Encoding::RLE_DICTIONARY;

/// A leaf column, and what it is written with whatever its encoding.
#[derive(Clone, Debug)]
pub(super) struct Leaf {
    /// Its place among all leaves.
    pub(super) at: usize,
    /// A schema of this leaf alone.
    schema: TypePtr,
    /// Those that pyarrow, DuckDB and DataFusion all read, from [`USUAL`] on.
    pub(super) encodings: &'static [Encoding],
    pub(super) codec: Compression,
    statistics: EnabledStatistics,
    has_offsets: bool,
    has_bloom_filter: bool,
    /// Whether the input, too, has bounds for every chunk, whatever NaN it holds.
    pub(super) is_always_bounded: bool,
    physical: Physical,
}

/// A top-level column.
#[derive(Clone, Debug)]
pub(super) struct Column {
    pub(super) field: FieldRef,
    pub(super) leaves: Vec<Leaf>,
    page_rows: usize,
}

/// What only the real output has.
#[derive(Clone, Copy)]
pub(super) struct Extras<'a> {
    pub(super) group_rows: usize,
    pub(super) spill: Option<&'a Spill>,
}

impl Leaf {
    fn new(input: &Input, at: usize, schema: TypePtr, codec: Option<Compression>) -> Self {
        use Encoding::{
            BYTE_STREAM_SPLIT, DELTA_BINARY_PACKED, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY,
            PLAIN, RLE,
        };
        let leaf = input.schema.column(at);
        let statistics = match () {
            () if !physical::has_bounds(&leaf) => EnabledStatistics::None,
            () if input.chunks(at).any(|chunk| chunk.column_index_offset().is_some()) => {
                EnabledStatistics::Page
            }
            () if input.chunks(at).any(|chunk| chunk.statistics().is_some()) => {
                EnabledStatistics::Chunk
            }
            () => EnabledStatistics::None,
        };
        let largest = input.chunks(at).max_by_key(|chunk| chunk.compressed_size());
        Self {
            at,
            schema,
            encodings: match leaf.physical_type() {
                Physical::BOOLEAN => &[USUAL, RLE],
                Physical::INT32 | Physical::INT64 => {
                    &[USUAL, DELTA_BINARY_PACKED, BYTE_STREAM_SPLIT, PLAIN]
                }
                Physical::FLOAT | Physical::DOUBLE => &[USUAL, BYTE_STREAM_SPLIT, PLAIN],
                Physical::BYTE_ARRAY if physical::has_bounds(&leaf) => {
                    &[USUAL, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY, PLAIN]
                }
                _ => &[USUAL, PLAIN],
            },
            codec: codec
                .or(largest.map(|chunk| codec::kept(chunk.compression())))
                .unwrap_or(Compression::UNCOMPRESSED),
            statistics,
            is_always_bounded: input.chunks(at).all(|chunk| {
                chunk.statistics().is_some_and(|bounds| bounds.max_bytes_opt().is_some())
            }),
            physical: leaf.physical_type(),
            has_offsets: input.chunks(at).any(|chunk| chunk.offset_index_offset().is_some()),
            has_bloom_filter: input.chunks(at).any(|chunk| chunk.bloom_filter_offset().is_some()),
        }
    }
}

impl Column {
    /// `memory` is for the pages that all columns have open.
    pub(super) fn all(
        input: &Input,
        codec: Option<Compression>,
        memory: usize,
    ) -> Result<Vec<Self>> {
        let fields = input.schema.root_schema().get_fields().iter().zip(input.arrow.fields());
        // An open page keeps some 16 bytes for each row.
        let page_rows = (memory / 16 / input.schema.num_columns()).clamp(1024, PAGE_ROWS);
        let categorical = input.categorical();
        let column = |(at, (parquet, field)): (usize, (&TypePtr, &FieldRef))| {
            let root = Type::group_type_builder("schema")
                .with_fields(vec![physical::strip(parquet, false)?]);
            let leaves =
                input.leaves(at).zip(physical::one_for_each_leaf(&Arc::new(root.build()?))?);
            let mut leaves: Vec<_> =
                leaves.map(|(leaf, schema)| Leaf::new(input, leaf, schema, codec)).collect();
            // pyarrow and Polars read categories from no other encoding.
            if categorical.get(at) == Some(&true) {
                leaves.iter_mut().for_each(|leaf| leaf.encodings = &[USUAL]);
            }
            let is_indexed = leaves.iter().any(|leaf| leaf.has_offsets);
            let page_rows = if is_indexed {
                page_rows.min(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT)
            } else {
                page_rows
            };
            Ok(Self { field: Arc::clone(field), leaves, page_rows })
        };
        fields.enumerate().map(column).collect()
    }

    /// A writer of one chunk of one of this column's leaves.
    pub(super) fn writer(
        &self,
        leaf: usize,
        encoding: Encoding,
        extras: Option<Extras>,
    ) -> Result<ArrowColumnWriter> {
        let Leaf { codec, statistics, has_offsets, has_bloom_filter, physical, .. } =
            self.leaves[leaf];
        let mut properties = WriterProperties::builder()
            .set_compression(codec)
            .set_data_page_row_count_limit(self.page_rows)
            .set_dictionary_enabled(encoding == USUAL)
            .set_encoding(if encoding == USUAL { Encoding::PLAIN } else { encoding })
            .set_statistics_enabled(if extras.is_some() {
                statistics
            } else {
                EnabledStatistics::None
            })
            .set_offset_index_disabled(!has_offsets);
        // The writer gives these a dictionary only in pages of the second version.
        if matches!(physical, Physical::FIXED_LEN_BYTE_ARRAY | Physical::INT96) && encoding == USUAL
        {
            properties = properties.set_writer_version(WriterVersion::PARQUET_2_0);
        }
        if let Some(extras) = extras.filter(|_| has_bloom_filter) {
            properties = properties
                .set_bloom_filter_enabled(true)
                .set_bloom_filter_max_ndv(extras.group_rows as u64);
        }
        let file = SerializedFileWriter::new(
            std::io::sink(),
            Arc::clone(&self.leaves[leaf].schema),
            Arc::new(properties.build()),
        )?;
        // The factory asks of the Arrow type only whether it is one of byte arrays.
        let is_bytes = physical == Physical::BYTE_ARRAY;
        let arrow = Schema::new(vec![Field::new(
            "",
            if is_bytes { DataType::Binary } else { DataType::Int32 },
            true,
        )]);
        let mut factory = ArrowRowGroupWriterFactory::new(&file, Arc::new(arrow));
        if let Some(spill) = extras.and_then(|extras| extras.spill) {
            factory = factory.with_page_store_factory(Arc::new(spill.clone()));
        }
        Ok(factory.create_column_writers(0)?.swap_remove(0))
    }
}
