//! What the writers of a leaf take over from the input: its codec, its kinds of statistics and indexes, the length
//! of its pages, and its categories.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory};
use datafusion::parquet::basic::{Compression, Encoding, Type as PhysicalType};
use datafusion::parquet::file::properties::{
    DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, DEFAULT_PAGE_SIZE, DEFAULT_WRITE_BATCH_SIZE,
    EnabledStatistics, WriterProperties, WriterVersion,
};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::types::{Type, TypePtr};

use super::formats::{ChunkFormat, usual_formats};
use super::page_spill::{DiscardedPages, PageSpill};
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
/// The size of a page of lists that has a dictionary. A writer keeps eight bytes for each value of
/// such a page while it is open, though the value may take one bit in the page. The limit on rows
/// does not bound the values of lists, so a small size has to.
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
    /// The length that the least and the greatest value are cut to in its statistics.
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
pub(crate) struct OutputChunkSettings<'a> {
    /// The rows of the row group, by which a bloom filter is sized.
    pub(crate) group_rows: usize,
    /// Where pages wait, if not in memory.
    pub(crate) spill: Option<&'a PageSpill>,
}

impl OutputColumn {
    /// Decides how to write each column of `input`, given the categories of each.
    ///
    /// Any `coordinates` get statistics, since they are named for the sake of pruning. So does a column of pandas
    /// labels, which fastparquet would otherwise read as floats.
    pub(crate) fn for_input(
        input: &ParquetInput,
        categories: &[Option<Arc<Categories>>],
        coordinates: &[usize],
        settings: OutputSettings,
    ) -> Result<Vec<Self>> {
        let is_categorical = input.categorical_flags();
        // The file's writer needs an offset index for every chunk, or for none.
        let has_offset_index = input
            .all_chunks()
            .any(|chunk| chunk.offset_index_offset().or(chunk.column_index_offset()).is_some());

        let mut columns = Vec::new();
        for (column, field) in input.arrow_schema.fields().iter().enumerate() {
            let needs = ColumnNeeds {
                statistics: coordinates.contains(&column)
                    || input.pandas_label_column() == Some(column),
                offset_index: has_offset_index,
                categories: categories[column].as_ref(),
                is_categorical: is_categorical.get(column) == Some(&true),
            };
            let leaves = input.leaves_of(column).zip(single_leaf_schemas(input, column)?);
            let leaves = leaves
                .map(|(index, schema)| OutputLeaf::new(input, index, schema, needs, settings));
            columns.push(Self { field: Arc::clone(field), leaves: leaves.collect() });
        }
        Ok(columns)
    }
}

/// What the leaves of one column must have, whatever their own chunks in the input have.
#[derive(Clone, Copy)]
struct ColumnNeeds<'a> {
    statistics: bool,
    offset_index: bool,
    /// The dictionary of each chunk, if that has to be kept as it is.
    categories: Option<&'a Arc<Categories>>,
    /// Whether readers take the column, or a part of it, for categorical, even if it has no `categories` to keep.
    is_categorical: bool,
}

impl ColumnNeeds<'_> {
    /// Those of a leaf's `usual` formats that the column may have.
    fn restrict(self, mut usual: Vec<ChunkFormat>) -> Vec<ChunkFormat> {
        if self.categories.is_some() {
            return vec![ChunkFormat { encoding: Encoding::RLE_DICTIONARY, ..usual[0] }];
        }
        if self.is_categorical {
            // pyarrow and Polars read categories from no encoding but that of a plain rewrite.
            usual.truncate(1);
        }
        usual
    }
}

/// For each leaf of a column, the schema of a file that has only that leaf.
fn single_leaf_schemas(input: &ParquetInput, column: usize) -> Result<Vec<TypePtr>> {
    let field = &input.parquet_schema.root_schema().get_fields()[column];
    let stripped = physical::strip(field, LeafAnnotations::Keep)?;
    let root = Type::group_type_builder("schema").with_fields(vec![stripped]).build()?;
    Ok(physical::single_leaf_types(&Arc::new(root))?)
}

impl OutputLeaf {
    fn new(
        input: &ParquetInput,
        index: usize,
        schema: TypePtr,
        needs: ColumnNeeds,
        settings: OutputSettings,
    ) -> Self {
        let descriptor = input.parquet_schema.column(index);
        let pages = &input.pages[index];
        let chunks = || input.chunks(index);
        let statistics = if !physical::writer_can_order(&descriptor) {
            EnabledStatistics::None
        } else if chunks().any(|chunk| chunk.column_index_offset().is_some()) {
            EnabledStatistics::Page
        } else if needs.statistics || chunks().any(|chunk| chunk.statistics().is_some()) {
            EnabledStatistics::Chunk
        } else {
            EnabledStatistics::None
        };
        let had_offset_index = chunks().any(|chunk| chunk.offset_index_offset().is_some());
        let page_rows = match (had_offset_index, pages.has_split_chunk) {
            (false, _) => MAX_PAGE_ROWS,
            (true, false) => DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT,
            (true, true) => pages.most_values.clamp(1, DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT),
        };
        let bounds = chunks().filter_map(|chunk| chunk.statistics());
        let bounds =
            bounds.flat_map(|bounds| [bounds.min_bytes_opt(), bounds.max_bytes_opt()]).flatten();
        // Chunks may differ in their codec, and then the largest decides. A column of pandas labels has no
        // chunks in the input, and takes the codec of the first leaf.
        let largest =
            chunks().max_by_key(|chunk| chunk.compressed_size()).or_else(|| input.chunks(0).next());
        let input_codec = largest.map(|chunk| codec::like_input(chunk.compression()));
        Self {
            index,
            schema,
            physical_type: descriptor.physical_type(),
            formats: needs.restrict(usual_formats(
                &descriptor,
                pages,
                settings.has_modern_encodings,
            )),
            codec: settings.codec.or(input_codec).unwrap_or(Compression::UNCOMPRESSED),
            categories: needs.categories.cloned(),
            page_rows,
            large_page_bytes: settings.large_page_bytes,
            statistics,
            bound_bytes: bounds.map(<[u8]>::len).fold(MIN_BOUND_BYTES, usize::max),
            is_repeated: descriptor.max_rep_level() > 0,
            has_offset_index: needs.offset_index,
            has_bloom_filter: chunks().any(|chunk| chunk.bloom_filter_offset().is_some()),
            input_always_has_bounds: chunks().all(|chunk| {
                chunk.statistics().is_some_and(|bounds| bounds.max_bytes_opt().is_some())
            }),
        }
    }

    /// What the dictionary of a format may take, or each page if it has none.
    pub(crate) fn page_bytes(&self, format: ChunkFormat) -> usize {
        match (format.has_large_pages, format.has_dictionary()) {
            (false, _) => USUAL_PAGE_BYTES,
            (true, true) => self.large_page_bytes,
            (true, false) => self.large_page_bytes.min(MAX_PLAIN_PAGE_BYTES),
        }
    }

    /// Makes a writer of one chunk of this leaf.
    pub(super) fn writer(
        &self,
        format: ChunkFormat,
        output: Option<OutputChunkSettings>,
    ) -> Result<ArrowColumnWriter> {
        let properties = Arc::new(self.writer_properties(format, output));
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
        match output.filter(|_| self.categories.is_none()) {
            None => factory = factory.with_page_store_factory(Arc::new(DiscardedPages)),
            Some(OutputChunkSettings { spill: Some(spill), .. }) => {
                factory = factory.with_page_store_factory(Arc::new(spill.clone()));
            }
            Some(_) => {}
        }
        Ok(factory.create_column_writers(0)?.swap_remove(0))
    }

    fn writer_properties(
        &self,
        format: ChunkFormat,
        output: Option<OutputChunkSettings>,
    ) -> WriterProperties {
        let statistics = if output.is_some() { self.statistics } else { EnabledStatistics::None };
        let mut properties = WriterProperties::builder()
            .set_compression(self.codec)
            .set_data_page_row_count_limit(self.page_rows)
            // A page can end only after a batch, so the batches are sized to divide its rows evenly.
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
            // This writer's pages are thrown away for those of `CategoryPages`. Both must end at the same rows, so no
            // limit on bytes may end one early.
            properties = properties
                .set_compression(Compression::UNCOMPRESSED)
                .set_dictionary_page_size_limit(i32::MAX as usize)
                .set_data_page_size_limit(i32::MAX as usize);
        }
        if self.has_bloom_filter
            && let Some(OutputChunkSettings { group_rows, .. }) = output
        {
            properties = properties
                .set_bloom_filter_enabled(true)
                .set_bloom_filter_max_ndv(group_rows as u64);
        }
        properties.build()
    }
}
