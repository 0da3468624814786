//! What the writers of a leaf take over from the input: its codec, its kinds of statistics and indexes, the length
//! of its pages, and its categories.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory};
use datafusion::parquet::basic::{Compression, Encoding, Type as PhysicalType};
use datafusion::parquet::file::metadata::RowGroupMetaData;
use datafusion::parquet::file::properties::{
    DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, DEFAULT_PAGE_SIZE, DEFAULT_WRITE_BATCH_SIZE,
    EnabledStatistics, WriterProperties, WriterVersion,
};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::types::{Type, TypePtr};

use super::formats::{ChunkFormat, usual_formats};
use super::page_spill::{NoPages, PageSpill};
use crate::repack::codec;
use crate::repack::read::physical::{self, LeafAnnotations};
use crate::repack::read::{Categories, ParquetInput};

/// The most rows in a page. Long pages compress better, but a leaf that has a page index in the input keeps
/// shorter ones, so that readers can still skip them.
const MAX_PAGE_ROWS: usize = 1 << 17;
/// What a page, and a dictionary, may take unless its format is large.
pub(crate) const USUAL_PAGE_BYTES: usize = DEFAULT_PAGE_SIZE;
/// Codecs find nothing further back than this, so a large page of plain values is no longer.
const MAX_PLAIN_PAGE_BYTES: usize = 16 << 20;
/// A writer keeps eight bytes for each value of an open page that has a dictionary, though that may come to one bit
/// in the page. No number of rows bounds the values of lists, so their pages are small.
const LIST_PAGE_BYTES: usize = 256 << 10;
/// Bounds of text are cut to this many bytes, unless those of the input are longer.
const MIN_BOUND_BYTES: usize = 64;

/// What is the same for all the leaves of a file.
#[derive(Clone, Copy)]
pub(crate) struct OutputSettings {
    /// With no codec, each leaf keeps its own.
    pub(crate) codec: Option<Compression>,
    pub(crate) has_modern_encodings: bool,
    /// What a dictionary may take if its format is large.
    pub(crate) large_page_bytes: usize,
}

/// How to write a top-level column.
#[derive(Clone, Debug)]
pub(crate) struct OutputColumn {
    /// The column's field in the batches that are read.
    pub(super) field: FieldRef,
    /// There is at least one.
    pub(crate) leaves: Vec<OutputLeaf>,
}

/// How to write a leaf, whatever its format. It gets the kinds of statistics, page indexes and
/// bloom filters that any of its chunks has in the input.
#[derive(Clone, Debug)]
#[allow(clippy::struct_excessive_bools, reason = "any of them can hold with any other")]
pub(crate) struct OutputLeaf {
    /// Its number among all leaves of the file.
    pub(crate) index: usize,
    /// A schema of this leaf alone.
    schema: TypePtr,
    pub(crate) physical_type: PhysicalType,
    /// Its formats with pages of the usual size. The first is that of a plain rewrite.
    pub(crate) formats: Vec<ChunkFormat>,
    pub(crate) codec: Compression,
    /// The dictionary that each of its chunks must have, if any.
    pub(crate) categories: Option<Arc<Categories>>,
    /// The rows at which a page is closed.
    pub(super) page_rows: usize,
    large_page_bytes: usize,
    statistics: EnabledStatistics,
    bound_bytes: usize,
    is_repeated: bool,
    has_offset_index: bool,
    has_bloom_filter: bool,
    /// Whether every chunk of this leaf has a least and a greatest value in the input. If so, the
    /// input's writer kept bounds even beside a NaN, and the output may too: see [`super::nan`].
    pub(super) input_always_has_bounds: bool,
}

/// What a writer needs only for a chunk of the real output. A chunk that is encoded to measure the
/// sample has none of this, and gets no statistics and no bloom filter.
#[derive(Clone, Copy)]
pub(crate) struct FinalWrite<'a> {
    /// The rows of the row group, by which a bloom filter is sized.
    pub(crate) group_rows: usize,
    /// Where pages wait, if not in memory.
    pub(crate) spill: Option<&'a PageSpill>,
}

impl OutputColumn {
    /// Decides how to write each column of `input`, given the categories of each. Any `coordinates` get statistics,
    /// since they are named for the sake of pruning. So do labels, which fastparquet would otherwise read as floats.
    pub(crate) fn all(
        input: &ParquetInput,
        categories: &[Option<Arc<Categories>>],
        coordinates: &[usize],
        settings: OutputSettings,
    ) -> Result<Vec<Self>> {
        let is_categorical = input.categorical_flags();
        // The file's writer needs an offset index for every chunk, or for none.
        let mut chunks = input.row_groups().flat_map(RowGroupMetaData::columns);
        let has_offset_index = chunks
            .any(|chunk| chunk.offset_index_offset().or(chunk.column_index_offset()).is_some());
        let parquet_fields = input.parquet_schema.root_schema().get_fields();
        let fields = parquet_fields.iter().zip(input.arrow_schema.fields());

        let mut columns = Vec::new();
        for (column, (parquet_field, arrow_field)) in fields.enumerate() {
            let stripped = physical::strip(parquet_field, LeafAnnotations::Keep)?;
            let root = Type::group_type_builder("schema").with_fields(vec![stripped]).build()?;
            let leaf_schemas = physical::single_leaf_types(&Arc::new(root))?;
            let mut leaves = Vec::new();
            for (index, schema) in input.leaves_of(column).zip(leaf_schemas) {
                let mut leaf = OutputLeaf::new(input, index, schema, settings);
                leaf.has_offset_index = has_offset_index;
                let can_order = physical::writer_can_order(&input.parquet_schema.column(index));
                if (coordinates.contains(&column) || input.label_column() == Some(column))
                    && can_order
                    && leaf.statistics == EnabledStatistics::None
                {
                    leaf.statistics = EnabledStatistics::Chunk;
                }
                leaf.categories.clone_from(&categories[column]);
                if leaf.categories.is_some() {
                    leaf.formats =
                        vec![ChunkFormat { encoding: Encoding::RLE_DICTIONARY, ..leaf.formats[0] }];
                } else if is_categorical.get(column) == Some(&true) {
                    // pyarrow and Polars read categories from no other encoding.
                    leaf.formats.truncate(1);
                }
                leaves.push(leaf);
            }
            columns.push(Self { field: Arc::clone(arrow_field), leaves });
        }
        Ok(columns)
    }
}

impl OutputLeaf {
    fn new(input: &ParquetInput, index: usize, schema: TypePtr, settings: OutputSettings) -> Self {
        let descriptor = input.parquet_schema.column(index);
        let pages = &input.pages[index];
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
        let has_offset_index = chunks().any(|chunk| chunk.offset_index_offset().is_some());
        let page_rows = match (has_offset_index, pages.has_split_chunk) {
            (false, _) => MAX_PAGE_ROWS,
            (true, false) => DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT,
            (true, true) => pages.most_values.clamp(1, DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT),
        };
        let bounds = chunks().filter_map(|chunk| chunk.statistics());
        let bounds =
            bounds.flat_map(|bounds| [bounds.min_bytes_opt(), bounds.max_bytes_opt()]).flatten();
        // Chunks may differ in their codec, and then the largest decides. A column that is new has the first's.
        let largest =
            chunks().max_by_key(|chunk| chunk.compressed_size()).or_else(|| input.chunks(0).next());
        let input_codec = largest.map(|chunk| codec::like_input(chunk.compression()));
        Self {
            index,
            schema,
            physical_type: descriptor.physical_type(),
            formats: usual_formats(&descriptor, pages, settings.has_modern_encodings),
            codec: settings.codec.or(input_codec).unwrap_or(Compression::UNCOMPRESSED),
            categories: None,
            page_rows,
            large_page_bytes: settings.large_page_bytes,
            statistics,
            bound_bytes: bounds.map(<[u8]>::len).fold(MIN_BOUND_BYTES, usize::max),
            is_repeated: descriptor.max_rep_level() > 0,
            has_offset_index,
            has_bloom_filter: chunks().any(|chunk| chunk.bloom_filter_offset().is_some()),
            input_always_has_bounds: chunks().all(|chunk| {
                chunk.statistics().is_some_and(|bounds| bounds.max_bytes_opt().is_some())
            }),
        }
    }

    /// What the dictionary of a format may take, or each page if it has none.
    pub(crate) fn page_bytes(&self, format: ChunkFormat) -> usize {
        match (format.is_large, format.has_dictionary()) {
            (false, _) => USUAL_PAGE_BYTES,
            (true, true) => self.large_page_bytes,
            (true, false) => self.large_page_bytes.min(MAX_PLAIN_PAGE_BYTES),
        }
    }

    /// Makes a writer of one chunk of this leaf.
    pub(super) fn writer(
        &self,
        format: ChunkFormat,
        final_write: Option<FinalWrite>,
    ) -> Result<ArrowColumnWriter> {
        let properties = Arc::new(self.writer_properties(format, final_write));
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
        // Only the sizes of the sample's pages matter, and the pages of categories come from another writer.
        match final_write.filter(|_| self.categories.is_none()) {
            None => factory = factory.with_page_store_factory(Arc::new(NoPages)),
            Some(FinalWrite { spill: Some(spill), .. }) => {
                factory = factory.with_page_store_factory(Arc::new(spill.clone()));
            }
            Some(_) => {}
        }
        Ok(factory.create_column_writers(0)?.swap_remove(0))
    }

    fn writer_properties(
        &self,
        format: ChunkFormat,
        final_write: Option<FinalWrite>,
    ) -> WriterProperties {
        let statistics =
            if final_write.is_some() { self.statistics } else { EnabledStatistics::None };
        let mut properties = WriterProperties::builder()
            .set_compression(self.codec)
            .set_data_page_row_count_limit(self.page_rows)
            // A page can end only after a batch.
            .set_write_batch_size(
                self.page_rows.div_ceil(self.page_rows.div_ceil(DEFAULT_WRITE_BATCH_SIZE)),
            )
            .set_dictionary_enabled(format.has_dictionary())
            .set_statistics_enabled(statistics)
            .set_statistics_truncate_length(Some(self.bound_bytes))
            .set_offset_index_disabled(!self.has_offset_index);
        properties = if format.has_dictionary() {
            properties
                .set_encoding(Encoding::PLAIN)
                .set_dictionary_page_size_limit(self.page_bytes(format))
        } else {
            properties
                .set_encoding(format.encoding)
                .set_data_page_size_limit(self.page_bytes(format))
        };
        if format.has_dictionary() && self.is_repeated {
            properties = properties.set_data_page_size_limit(LIST_PAGE_BYTES);
        }
        if format.is_version_2 {
            properties = properties.set_writer_version(WriterVersion::PARQUET_2_0);
        }
        if self.categories.is_some() {
            // Its pages are thrown away, and must end just where their rows are full.
            properties = properties
                .set_compression(Compression::UNCOMPRESSED)
                .set_dictionary_page_size_limit(i32::MAX as usize)
                .set_data_page_size_limit(i32::MAX as usize);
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
