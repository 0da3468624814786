//! Finds two things that the Parquet reader passes over in silence: key-value metadata on chunks, and
//! the checksums of pages.
//!
//! Both are in structs of Thrift's compact protocol. [`ThriftWalker`] steps through such a struct
//! without its definition, and notes the few fields that matter here.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// The numbers of the fields that lead from the footer to a chunk's metadata:
/// `FileMetaData.row_groups`, `RowGroup.columns`, `ColumnChunk.meta_data` and its `key_value_metadata`.
const CHUNK_METADATA_PATH: [i64; 4] = [4, 1, 3, 8];
/// Values that nest deeper than this are taken for damage, so that the stack cannot overflow.
const MAX_DEPTH: usize = 64;
/// This many bytes are read to find a page's header.
const MAX_HEADER_BYTES: u64 = 1 << 14;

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

/// Whether a column chunk has key-value metadata. The reader must have accepted the footer.
pub(super) fn has_chunk_metadata(mut file: &File) -> io::Result<bool> {
    // A file ends with its footer, four bytes of the footer's length, and four magic bytes.
    let mut length = [0; 4];
    file.seek(SeekFrom::End(-8))?;
    file.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    file.seek(SeekFrom::End(-8 - i64::from(length)))?;
    let mut footer = Vec::new();
    file.take(length.into()).read_to_end(&mut footer)?;
    let mut walker = ThriftWalker { rest: &footer, ..ThriftWalker::default() };
    walker.skip_value(STRUCT, 0);
    Ok(walker.saw_chunk_metadata)
}

/// Whether the pages of a chunk, given by its start and length in bytes, match their checksums. The
/// check ends at the first page that has no checksum or whose header cannot be walked, so a chunk that
/// was written without checksums is not read.
pub(super) fn checksums_match(
    mut file: &File,
    (chunk_start, chunk_length): (u64, u64),
) -> io::Result<bool> {
    let chunk_end = chunk_start + chunk_length;
    let mut read_at = |start: u64, length: u64, bytes: &mut Vec<u8>| {
        bytes.clear();
        file.seek(SeekFrom::Start(start))?;
        file.take(length.min(chunk_end.saturating_sub(start))).read_to_end(bytes)
    };
    let mut bytes = Vec::new();
    let mut position = chunk_start;
    while position < chunk_end {
        read_at(position, MAX_HEADER_BYTES, &mut bytes)?;
        let mut header = ThriftWalker { rest: &bytes, ..ThriftWalker::default() };
        if header.skip_value(STRUCT, 0).is_none() {
            break;
        }
        let [_, _, _, Some(page_length), Some(checksum)] = header.outer_integers else { break };
        position += (bytes.len() - header.rest.len()) as u64;
        position += read_at(position, page_length.unsigned_abs(), &mut bytes)? as u64;
        if crc32fast::hash(&bytes) != checksum as u32 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A cursor that steps over values of Thrift's compact protocol, in one pass over their bytes. Each
/// method returns `None` if the bytes end early or make no sense.
#[derive(Default)]
struct ThriftWalker<'a> {
    /// The bytes after the cursor.
    rest: &'a [u8],
    /// The numbers of the fields that lead to the cursor.
    path: Vec<i64>,
    /// Whether there was a list with entries at [`CHUNK_METADATA_PATH`].
    saw_chunk_metadata: bool,
    /// The outermost struct's first fields by their numbers, where they are integers. In a page's
    /// header, 3 is the page's length and 4 its checksum.
    outer_integers: [Option<i64>; 5],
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
            BINARY => self.varint().and_then(|length| self.skip_bytes(length)),
            LIST | SET => self.skip_list(depth),
            STRUCT => self.skip_struct(depth),
            _ => None,
        }
    }

    fn skip_integer(&mut self) -> Option<()> {
        let zigzag = self.varint()?;
        if let [field @ 0..5] = self.path[..] {
            let integer = (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed();
            self.outer_integers[field as usize] = Some(integer);
        }
        Some(())
    }

    /// A list's header has the items' type in its low four bits, and their count in the high four.
    /// A count of 15 means that the true count follows.
    fn skip_list(&mut self, depth: usize) -> Option<()> {
        let header = self.byte()?;
        let length = if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
        self.saw_chunk_metadata |= length > 0 && self.path == CHUNK_METADATA_PATH;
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
        Some(())
    }
}
