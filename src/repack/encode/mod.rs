//! Encodes columns into Parquet chunks, both to measure the sample and to write the output.
//!
//! The job tries several encodings of a leaf and keeps the smallest chunk. A Parquet file's writer
//! has one encoding for each leaf, so here each chunk gets a writer of its own, made for a schema of
//! that leaf alone. [`OutputColumn`] holds what those writers take over from the input, and
//! [`ChunkWriters`] runs them.

mod chunks;
mod nan;
mod page_spill;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory};
use datafusion::parquet::basic::{Compression, Encoding, Type as PhysicalType};
use datafusion::parquet::file::properties::{
    DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, EnabledStatistics, WriterProperties, WriterVersion,
};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::types::{ColumnDescriptor, Type, TypePtr};

pub(super) use self::chunks::{ChunkWriters, ColumnEncodings, chunk_bytes, dictionary_bytes};
pub(super) use self::page_spill::PageSpill;
use super::codec;
use super::read::ParquetInput;
use super::read::physical::{self, LeafAnnotations};

/// The most rows in a page. Long pages compress better, but a column that has a page index in the input
/// keeps the writer's shorter default, so that readers can still skip its pages.
const MAX_PAGE_ROWS: usize = 1 << 17;
const MIN_PAGE_ROWS: usize = 1024;
/// An open page keeps about this many bytes for each row.
const OPEN_PAGE_BYTES_PER_ROW: usize = 16;

/// The encoding of a plain rewrite: a dictionary, or plain values once that is full.
pub(super) const DEFAULT_ENCODING: Encoding = Encoding::RLE_DICTIONARY;

/// How to write a top-level column.
#[derive(Clone, Debug)]
pub(super) struct OutputColumn {
    /// The column's field in the batches that are read.
    field: FieldRef,
    pub(super) leaves: Vec<OutputLeaf>,
    /// The rows at which a page is closed.
    page_rows: usize,
}

/// How to write a leaf, whatever its encoding. It gets the kinds of statistics, page indexes and
/// bloom filters that any of its chunks has in the input.
#[derive(Clone, Debug)]
pub(super) struct OutputLeaf {
    /// Its number among all leaves of the file.
    pub(super) index: usize,
    /// A schema of this leaf alone.
    schema: TypePtr,
    physical_type: PhysicalType,
    /// The encodings that it may have. The first is [`DEFAULT_ENCODING`].
    pub(super) encodings: &'static [Encoding],
    pub(super) codec: Compression,
    statistics: EnabledStatistics,
    has_offset_index: bool,
    has_bloom_filter: bool,
    /// Whether every chunk of this leaf has a least and a greatest value in the input. If so, the
    /// input's writer kept bounds even beside a NaN, and the output may too: see [`nan::drop_bounds`].
    input_always_has_bounds: bool,
}

/// What a writer needs only for a chunk of the real output. A chunk that is encoded to measure the
/// sample has none of this, and gets no statistics and no bloom filter.
#[derive(Clone, Copy)]
pub(super) struct FinalWrite<'a> {
    /// The rows of the row group, by which a bloom filter is sized.
    pub(super) group_rows: usize,
    /// Where pages wait, if not in memory.
    pub(super) spill: Option<&'a PageSpill>,
}

impl OutputColumn {
    /// Decides how to write each column of `input`. With no `codec`, each leaf keeps its own.
    /// `page_memory` is the bytes for the pages that all leaves have open together.
    pub(super) fn all(
        input: &ParquetInput,
        codec: Option<Compression>,
        page_memory: usize,
    ) -> Result<Vec<Self>> {
        let leaf_count = input.parquet_schema.num_columns();
        let max_page_rows = (page_memory / OPEN_PAGE_BYTES_PER_ROW / leaf_count)
            .clamp(MIN_PAGE_ROWS, MAX_PAGE_ROWS);
        let is_categorical = input.categorical_flags();
        let parquet_fields = input.parquet_schema.root_schema().get_fields();
        let fields = parquet_fields.iter().zip(input.arrow_schema.fields());

        let mut columns = Vec::new();
        for (column, (parquet_field, arrow_field)) in fields.enumerate() {
            let stripped = physical::strip(parquet_field, LeafAnnotations::Keep)?;
            let root = Type::group_type_builder("schema").with_fields(vec![stripped]).build()?;
            let leaf_schemas = physical::single_leaf_types(&Arc::new(root))?;
            let mut leaves = Vec::new();
            for (index, schema) in input.leaves_of(column).zip(leaf_schemas) {
                let mut leaf = OutputLeaf::new(input, index, schema, codec);
                // pyarrow and Polars read categories from no other encoding.
                if is_categorical.get(column) == Some(&true) {
                    leaf.encodings = &[DEFAULT_ENCODING];
                }
                leaves.push(leaf);
            }
            let page_rows = if leaves.iter().any(|leaf| leaf.has_offset_index) {
                max_page_rows.min(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT)
            } else {
                max_page_rows
            };
            columns.push(Self { field: Arc::clone(arrow_field), leaves, page_rows });
        }
        Ok(columns)
    }
}

impl OutputLeaf {
    fn new(
        input: &ParquetInput,
        index: usize,
        schema: TypePtr,
        codec: Option<Compression>,
    ) -> Self {
        let descriptor = input.parquet_schema.column(index);
        let chunks = || input.chunks(index);
        let statistics = if !physical::writer_can_order(&descriptor) {
            EnabledStatistics::None
        } else if chunks().any(|chunk| chunk.column_index_offset().is_some()) {
            EnabledStatistics::Page
        } else if chunks().any(|chunk| chunk.statistics().is_some()) {
            EnabledStatistics::Chunk
        } else {
            EnabledStatistics::None
        };
        // Chunks may differ in their codec, and then the largest decides.
        let largest = chunks().max_by_key(|chunk| chunk.compressed_size());
        let input_codec = largest.map(|chunk| codec::like_input(chunk.compression()));
        Self {
            index,
            schema,
            physical_type: descriptor.physical_type(),
            encodings: encodings_for(&descriptor),
            codec: codec.or(input_codec).unwrap_or(Compression::UNCOMPRESSED),
            statistics,
            has_offset_index: chunks().any(|chunk| chunk.offset_index_offset().is_some()),
            has_bloom_filter: chunks().any(|chunk| chunk.bloom_filter_offset().is_some()),
            input_always_has_bounds: chunks().all(|chunk| {
                chunk.statistics().is_some_and(|bounds| bounds.max_bytes_opt().is_some())
            }),
        }
    }

    /// Makes a writer of one chunk of this leaf.
    fn writer(
        &self,
        encoding: Encoding,
        page_rows: usize,
        final_write: Option<FinalWrite>,
    ) -> Result<ArrowColumnWriter> {
        let properties = Arc::new(self.writer_properties(encoding, page_rows, final_write));
        // The factory takes its schema and properties from a file, which is never written.
        let file =
            SerializedFileWriter::new(std::io::sink(), Arc::clone(&self.schema), properties)?;
        // The factory asks of the Arrow type only whether it is one of byte arrays.
        let arrow_type = match self.physical_type {
            PhysicalType::BYTE_ARRAY => DataType::Binary,
            _ => DataType::Int32,
        };
        let arrow_schema = Schema::new(vec![Field::new("", arrow_type, true)]);
        let mut factory = ArrowRowGroupWriterFactory::new(&file, Arc::new(arrow_schema));
        if let Some(FinalWrite { spill: Some(spill), .. }) = final_write {
            factory = factory.with_page_store_factory(Arc::new(spill.clone()));
        }
        Ok(factory.create_column_writers(0)?.swap_remove(0))
    }

    fn writer_properties(
        &self,
        encoding: Encoding,
        page_rows: usize,
        final_write: Option<FinalWrite>,
    ) -> WriterProperties {
        let has_dictionary = encoding == DEFAULT_ENCODING;
        let statistics =
            if final_write.is_some() { self.statistics } else { EnabledStatistics::None };
        let mut properties = WriterProperties::builder()
            .set_compression(self.codec)
            .set_data_page_row_count_limit(page_rows)
            .set_dictionary_enabled(has_dictionary)
            .set_encoding(if has_dictionary { Encoding::PLAIN } else { encoding })
            .set_statistics_enabled(statistics)
            .set_offset_index_disabled(!self.has_offset_index);
        // The writer gives fixed-length bytes a dictionary only in pages of the second version.
        let is_fixed_length =
            matches!(self.physical_type, PhysicalType::FIXED_LEN_BYTE_ARRAY | PhysicalType::INT96);
        if is_fixed_length && has_dictionary {
            properties = properties.set_writer_version(WriterVersion::PARQUET_2_0);
        }
        if self.has_bloom_filter
            && let Some(FinalWrite { group_rows, .. }) = final_write
        {
            properties = properties
                .set_bloom_filter_enabled(true)
                .set_bloom_filter_max_ndv(group_rows as u64);
        }
        properties.build()
    }
}

/// The encodings of a leaf's type that pyarrow, DuckDB and DataFusion all read, with
/// [`DEFAULT_ENCODING`] first.
fn encodings_for(leaf: &ColumnDescriptor) -> &'static [Encoding] {
    use Encoding::{
        BYTE_STREAM_SPLIT, DELTA_BINARY_PACKED, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY, PLAIN,
        RLE,
    };
    match leaf.physical_type() {
        PhysicalType::BOOLEAN => &[DEFAULT_ENCODING, RLE],
        PhysicalType::INT32 | PhysicalType::INT64 => {
            &[DEFAULT_ENCODING, DELTA_BINARY_PACKED, BYTE_STREAM_SPLIT, PLAIN]
        }
        PhysicalType::FLOAT | PhysicalType::DOUBLE => &[DEFAULT_ENCODING, BYTE_STREAM_SPLIT, PLAIN],
        PhysicalType::BYTE_ARRAY if physical::writer_can_order(leaf) => {
            &[DEFAULT_ENCODING, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY, PLAIN]
        }
        _ => &[DEFAULT_ENCODING, PLAIN],
    }
}
