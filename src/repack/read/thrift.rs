//! Finds two things that the Parquet reader keeps to itself: key-value metadata on chunks, and the
//! headers of pages.
//!
//! Both are in structs of Thrift's compact protocol. [`ThriftWalker`] steps through such a struct
//! without its definition, and notes the few fields that matter here.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// The numbers of the fields that lead from the footer to a chunk's metadata:
/// `FileMetaData.row_groups`, `RowGroup.columns`, `ColumnChunk.meta_data` and its `key_value_metadata`.
const CHUNK_METADATA_PATH: [i64; 4] = [4, 1, 3, 8];
/// Values that nest deeper than this are taken for damage, so that the stack cannot overflow.
const MAX_DEPTH: usize = 64;
/// A page's header has fewer integers than this.
const MAX_INTEGERS: usize = 32;

// The compact protocol's types. Parquet has no maps.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const I8: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

/// What the header of a page says.
pub(super) struct PageHeader {
    pub(super) header_bytes: u64,
    /// The bytes after the header, as they are stored.
    pub(super) stored_bytes: u64,
    /// The same bytes once they are decompressed.
    pub(super) plain_bytes: usize,
    pub(super) checksum: Option<u32>,
    /// It is `None` for a dictionary.
    pub(super) data: Option<DataPageHeader>,
}

pub(super) struct DataPageHeader {
    pub(super) values: usize,
    /// The number that the format gives its encoding.
    pub(super) encoding: i64,
    pub(super) is_version_2: bool,
}

/// The distinct keys and values that column chunks have. The reader must have accepted the footer.
pub(super) fn chunk_metadata(file: &File) -> io::Result<BTreeSet<[String; 2]>> {
    let footer = read_footer(file)?;
    let mut walker = ThriftWalker { rest: &footer, ..ThriftWalker::default() };
    walker.skip_value(STRUCT, 0);
    Ok(walker.chunk_metadata)
}

/// Repairs the footer that fastparquet writes for a file with no rows. Its empty list of row groups
/// names no type of items, which the reader refuses. Returns `None` if the file has no such list.
pub(super) fn repaired_empty_footer(file: &File) -> Option<Vec<u8>> {
    let mut footer = read_footer(file).ok()?;
    let mut walker = ThriftWalker { rest: &footer, ..ThriftWalker::default() };
    walker.skip_value(STRUCT, 0)?;
    let header = footer.len() - walker.bytes_after_empty_groups? - 1;
    footer[header] = STRUCT;
    Some(footer)
}

fn read_footer(mut file: &File) -> io::Result<Vec<u8>> {
    // A file ends with its footer, four bytes of the footer's length, and four magic bytes.
    let mut length = [0; 4];
    file.seek(SeekFrom::End(-8))?;
    file.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    file.seek(SeekFrom::End(-8 - i64::from(length)))?;
    let mut footer = Vec::new();
    file.take(length.into()).read_to_end(&mut footer)?;
    Ok(footer)
}

/// Reads the header that some bytes start with.
pub(super) fn page_header(bytes: &[u8]) -> Option<PageHeader> {
    let mut walker = ThriftWalker { rest: bytes, ..ThriftWalker::default() };
    walker.skip_value(STRUCT, 0)?;
    // In Parquet's definition of `PageHeader`, fields 2 and 3 are the uncompressed and the compressed size, and 4 is
    // the checksum. Field 5 is the header of a data page, and 8 that of one of version 2. Both have the number of
    // values in their field 1, and the encoding in field 2 or 4.
    let integer =
        |outer, inner| walker.integers.iter().find(|own| own.0 == [outer, inner]).map(|own| own.1);
    let data = |outer, encoding_field, is_version_2| {
        let values = integer(outer, 1)?.try_into().ok()?;
        Some(DataPageHeader { values, encoding: integer(outer, encoding_field)?, is_version_2 })
    };
    let length = |field| u32::try_from(integer(field, 0)?).ok();
    Some(PageHeader {
        header_bytes: (bytes.len() - walker.rest.len()) as u64,
        stored_bytes: length(3)?.into(),
        plain_bytes: length(2)? as usize,
        checksum: integer(4, 0).map(|checksum| checksum as u32),
        data: data(5, 2, false).or_else(|| data(8, 4, true)),
    })
}

/// A cursor that steps over values of Thrift's compact protocol, in one pass over their bytes. Each
/// method returns `None` if the bytes end early or make no sense.
#[derive(Default)]
struct ThriftWalker<'a> {
    /// The bytes after the cursor.
    rest: &'a [u8],
    /// The numbers of the fields that lead to the cursor.
    path: Vec<i64>,
    /// The keys and values that were found at [`CHUNK_METADATA_PATH`].
    chunk_metadata: BTreeSet<[String; 2]>,
    /// The key and the value of the entry that is being read there.
    entry: [String; 2],
    /// How many bytes follow the header of the list of row groups, if that is empty.
    bytes_after_empty_groups: Option<usize>,
    /// The first integers that are fields of the outermost struct, or of a struct directly within
    /// that. Each has the numbers of the two fields that lead to it, of which the second is 0 for a
    /// field of the outermost struct.
    integers: Vec<([i64; 2], i64)>,
}

impl ThriftWalker<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn skip_bytes(&mut self, length: u64) -> Option<()> {
        self.rest.split_off(..usize::try_from(length).ok()?).map(|_| ())
    }

    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    /// Steps over one value of the type `kind`, which lies within `depth` lists and structs.
    fn skip_value(&mut self, kind: u8, depth: usize) -> Option<()> {
        if depth > MAX_DEPTH {
            return None;
        }
        match kind {
            TRUE | FALSE | I8 => self.skip_bytes(1),
            I16 | I32 | I64 => self.skip_integer(),
            DOUBLE => self.skip_bytes(8),
            BINARY => self.skip_binary(),
            LIST | SET => self.skip_list(depth),
            STRUCT => self.skip_struct(depth),
            _ => None,
        }
    }

    fn skip_integer(&mut self) -> Option<()> {
        let zigzag = self.varint()?;
        if self.path.len() <= 2 && self.integers.len() < MAX_INTEGERS {
            let integer = (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed();
            self.integers
                .push(([*self.path.first()?, self.path.get(1).copied().unwrap_or(0)], integer));
        }
        Some(())
    }

    fn skip_binary(&mut self) -> Option<()> {
        let length = usize::try_from(self.varint()?).ok()?;
        let bytes = self.rest.split_off(..length)?;
        if let Some(&[field @ 1..=2]) = self.path.strip_prefix(&CHUNK_METADATA_PATH) {
            self.entry[field as usize - 1] = String::from_utf8_lossy(bytes).into_owned();
        }
        Some(())
    }

    /// A list's header has the items' type in its low four bits, and their count in the high four.
    /// A count of 15 means that the true count follows.
    fn skip_list(&mut self, depth: usize) -> Option<()> {
        let header = self.byte()?;
        if header >> 4 == 0 && self.path == CHUNK_METADATA_PATH[..1] {
            self.bytes_after_empty_groups = Some(self.rest.len());
        }
        let length = if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
        (0..length).try_for_each(|_| self.skip_value(header & 15, depth + 1))
    }

    /// A field's header has its type in the low four bits, and the step from the last field's number
    /// in the high four. A step of 0 means that the number follows. A zero byte ends the struct.
    fn skip_struct(&mut self, depth: usize) -> Option<()> {
        let mut field = 0;
        while let header @ 1.. = self.byte()? {
            field = match header >> 4 {
                0 => i64::from(self.varint()? as u16 >> 1),
                step => field + i64::from(step),
            };
            let kind = header & 15;
            // The type of a Boolean field is its value, so nothing follows the header.
            if kind > FALSE {
                self.path.push(field);
                self.skip_value(kind, depth + 1)?;
                self.path.pop();
            }
        }
        if self.path == CHUNK_METADATA_PATH {
            self.chunk_metadata.insert(std::mem::take(&mut self.entry));
        }
        Some(())
    }
}
