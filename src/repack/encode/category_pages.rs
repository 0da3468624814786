//! Writes a chunk of a flat column with a dictionary that is given, which the `parquet` crate cannot do.
//!
//! Only the pages are made here. The crate's own writer is given the same values, and its pages are thrown away.
//! That writer provides all that depends on the column's logical type: statistics, page index and bloom filter.

#![allow(
    clippy::cast_possible_wrap,
    reason = "the format has signed sizes, and pages are far smaller"
)]

use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err};
use datafusion::parquet::basic::{
    Compression, Encoding, PageType, Repetition, Type as PhysicalType,
};
use datafusion::parquet::column::page::{CompressedPage, Page, PageWriteSpec, PageWriter};
use datafusion::parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use datafusion::parquet::data_type::FixedLenByteArrayType;
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::PageEncodingStats;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use datafusion::parquet::schema::types::{ColumnDescriptor, Type};

use super::hybrid;
use crate::repack::read::Categories;
use crate::repack::read::physical::StoredValues;

/// The pages of one chunk so far. They are kept in memory, at no more than a few bytes a row.
pub(super) struct CategoryPages<'a> {
    categories: &'a Categories,
    codec: Compression,
    is_optional: bool,
    page_rows: usize,
    /// For each row of the open page, 1 if it has a value, and 0 if it is NULL.
    levels: Vec<u32>,
    /// The number in the dictionary of each value of the open page.
    numbers: Vec<u32>,
    bytes: TrackedWrite<Vec<u8>>,
    /// The pages in `bytes`, of which the first is the dictionary.
    written: Vec<PageWriteSpec>,
}

impl<'a> CategoryPages<'a> {
    pub(super) fn new(
        categories: &'a Categories,
        codec: Compression,
        is_optional: bool,
        page_rows: usize,
    ) -> Result<Self> {
        let mut pages = Self {
            categories,
            codec,
            is_optional,
            page_rows,
            levels: Vec::new(),
            numbers: Vec::new(),
            bytes: TrackedWrite::new(Vec::new()),
            written: Vec::new(),
        };
        let num_values = categories.len() as u32;
        pages.add_page(categories.page.clone(), |buf| Page::DictionaryPage {
            buf,
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        })?;
        Ok(pages)
    }

    /// The rows that the open page still has room for.
    pub(super) fn room(&self) -> usize {
        self.page_rows - self.levels.len()
    }

    /// Appends values, of which there are no more than there is [room](Self::room) for.
    pub(super) fn write(&mut self, values: &ArrayRef) -> Result<()> {
        let stored = StoredValues::of(values);
        for row in 0..values.len() {
            self.levels.push(values.is_valid(row).into());
            if values.is_valid(row) {
                let number = self.categories.number(stored.get(row));
                self.numbers.push(number.ok_or_else(|| {
                    exec_datafusion_err!("the input changed while it was read: run the job again")
                })?);
            }
        }
        if self.room() == 0 { self.close_page() } else { Ok(()) }
    }

    fn close_page(&mut self) -> Result<()> {
        let mut body = Vec::new();
        if self.is_optional {
            let mut levels = Vec::new();
            hybrid::encode(&self.levels, 1, &mut levels);
            body.extend((levels.len() as u32).to_le_bytes());
            body.extend(levels);
        }
        let width = (self.categories.len() - 1).max(1).ilog2() + 1;
        body.push(width as u8);
        hybrid::encode(&self.numbers, width, &mut body);
        let num_values = self.levels.len() as u32;
        self.levels.clear();
        self.numbers.clear();
        self.add_page(body, |buf| Page::DataPage {
            buf,
            num_values,
            encoding: Encoding::RLE_DICTIONARY,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        })
    }

    fn add_page(&mut self, body: Vec<u8>, page: impl FnOnce(Bytes) -> Page) -> Result<()> {
        let plain_bytes = body.len();
        let page = CompressedPage::new(page(compress(body, self.codec)?), plain_bytes);
        self.written.push(SerializedPageWriter::new(&mut self.bytes).write_page(page)?);
        Ok(())
    }

    /// Returns the chunk's bytes. `close` is what the crate's writer said of its own pages, and is
    /// changed to describe these.
    pub(super) fn close(mut self, close: &mut ColumnCloseResult) -> Result<Bytes> {
        if !self.levels.is_empty() {
            self.close_page()?;
        }
        let bytes = Bytes::from(self.bytes.into_inner()?);
        let data = &self.written[1..];
        let count = |page_type, encoding, count: usize| PageEncodingStats {
            page_type,
            encoding,
            count: count as i32,
        };
        let metadata = close
            .metadata
            .clone()
            .into_builder()
            .set_compression(self.codec)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_page_encoding_stats(vec![
                count(PageType::DICTIONARY_PAGE, Encoding::PLAIN, 1),
                count(PageType::DATA_PAGE, Encoding::RLE_DICTIONARY, data.len()),
            ])
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(
                self.written.iter().map(|page| page.uncompressed_size as i64).sum(),
            )
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(self.written[0].compressed_size as i64);
        close.metadata = metadata.build()?;
        close.bytes_written = bytes.len() as u64;
        if let Some(index) = &mut close.offset_index {
            let first_rows = index.page_locations.iter().map(|page| page.first_row_index as usize);
            if !first_rows.eq((0..data.len()).map(|page| page * self.page_rows)) {
                return Err(internal_datafusion_err!(
                    "two writers of one chunk differ in their pages"
                ));
            }
            for (location, page) in index.page_locations.iter_mut().zip(data) {
                location.offset = page.offset as i64;
                location.compressed_page_size = page.compressed_size as i32;
            }
        }
        Ok(bytes)
    }
}

/// Compresses the body of a page, which is not empty.
///
/// The crate does not export its codecs. But the page of a required column that has one value of a fixed length
/// is nothing but that value, compressed.
fn compress(body: Vec<u8>, codec: Compression) -> Result<Bytes> {
    struct OnePage<'a>(&'a mut Bytes);

    impl PageWriter for OnePage<'_> {
        fn write_page(&mut self, page: CompressedPage) -> ParquetResult<PageWriteSpec> {
            *self.0 = page.compressed_page().buffer().clone();
            Ok(PageWriteSpec::new())
        }

        fn close(&mut self) -> ParquetResult<()> {
            Ok(())
        }
    }

    let leaf = Type::primitive_type_builder("", PhysicalType::FIXED_LEN_BYTE_ARRAY)
        .with_repetition(Repetition::REQUIRED)
        .with_length(body.len() as i32)
        .build()?;
    let descriptor = Arc::new(ColumnDescriptor::new(Arc::new(leaf), 0, 0, "".into()));
    let properties = WriterProperties::builder()
        .set_compression(codec)
        .set_dictionary_enabled(false)
        .set_encoding(Encoding::PLAIN)
        .set_statistics_enabled(EnabledStatistics::None);
    let mut compressed = Bytes::new();
    let page = Box::new(OnePage(&mut compressed));
    let mut writer = ColumnWriterImpl::<FixedLenByteArrayType>::new(
        descriptor,
        Arc::new(properties.build()),
        page,
    );
    writer.write_batch(&[body.into()], None, None)?;
    writer.close()?;
    Ok(compressed)
}
