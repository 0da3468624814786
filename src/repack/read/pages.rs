//! Goes through the headers of a file's pages, which say what its footer does not: how large a page can be, and
//! just how each is encoded. It checks any checksums on the way.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::metadata::ColumnChunkMetaData;

use super::thrift::{self, PageHeader};

/// This many bytes are read to find a page's header.
const USUAL_HEADER_BYTES: u64 = 1 << 9;
/// If those are too few, as they may be for a header with long statistics, this many are read.
const MAX_HEADER_BYTES: u64 = 1 << 22;

/// How a page of data is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PageKind {
    pub(crate) encoding: Encoding,
    pub(crate) is_version_2: bool,
}

/// A summary of the pages of one leaf.
#[derive(Clone, Debug, Default)]
pub(crate) struct LeafPages {
    /// The bytes of the largest page of data, once it is decompressed.
    pub(super) largest_page: usize,
    /// The bytes of the largest dictionary, once it is decompressed. It is 0 if there is none.
    pub(crate) largest_dictionary: usize,
    /// The most values in one page of data.
    pub(crate) most_values: usize,
    /// Whether any chunk has several pages of data.
    pub(crate) has_split_chunk: bool,
    /// The distinct kinds of its pages of data.
    pub(crate) kinds: Vec<PageKind>,
}

impl LeafPages {
    /// Takes in the pages of a chunk, and returns whether they match their checksums. It stops at a header that
    /// makes no sense, which is left for the reader to report.
    pub(super) fn add_chunk(
        &mut self,
        mut file: &File,
        chunk: &ColumnChunkMetaData,
    ) -> io::Result<bool> {
        let (mut position, chunk_length) = chunk.byte_range();
        let chunk_end = position + chunk_length;
        let mut read_at = |start: u64, length: u64| {
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(start))?;
            file.take(length.min(chunk_end.saturating_sub(start))).read_to_end(&mut bytes)?;
            io::Result::Ok(bytes)
        };
        let mut data_pages = 0;
        while position < chunk_end {
            let mut header = thrift::page_header(&read_at(position, USUAL_HEADER_BYTES)?);
            if header.is_none() {
                header = thrift::page_header(&read_at(position, MAX_HEADER_BYTES)?);
            }
            let Some(header) = header else { break };
            position += header.header_bytes;
            if let Some(checksum) = header.checksum
                && crc32fast::hash(&read_at(position, header.stored_bytes)?) != checksum
            {
                return Ok(false);
            }
            position += header.stored_bytes;
            data_pages += usize::from(header.data.is_some());
            self.add_page(&header);
        }
        self.has_split_chunk |= data_pages > 1;
        Ok(true)
    }

    fn add_page(&mut self, header: &PageHeader) {
        let Some(data) = &header.data else {
            self.largest_dictionary = self.largest_dictionary.max(header.plain_bytes);
            return;
        };
        self.largest_page = self.largest_page.max(header.plain_bytes);
        self.most_values = self.most_values.max(data.values);
        let known = Encoding::VARIANTS.iter().find(|&&encoding| encoding as i64 == data.encoding);
        let encoding = match known {
            // These are the old and the new name of one encoding.
            Some(Encoding::PLAIN_DICTIONARY) => Encoding::RLE_DICTIONARY,
            Some(&encoding) => encoding,
            None => return,
        };
        let kind = PageKind { encoding, is_version_2: data.is_version_2 };
        if !self.kinds.contains(&kind) {
            self.kinds.push(kind);
        }
    }

    /// About the memory that a reader of the leaf takes. It holds a page and a dictionary, each as it is stored
    /// and as it is decoded, and the state of a codec.
    pub(super) fn reader_bytes(&self) -> usize {
        2 * (self.largest_page + self.largest_dictionary) + (192 << 10)
    }
}
