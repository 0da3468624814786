//! What the Parquet reader passes over without a word: metadata on chunks, and pages' checksums.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// `FileMetaData.row_groups`, `RowGroup.columns`, `ColumnChunk.meta_data`, and its `key_value_metadata`.
const CHUNK_METADATA: [i64; 4] = [4, 1, 3, 8];
const MAX_DEPTH: usize = 64;
const MAX_HEADER_BYTES: u64 = 1 << 14;

const STRUCT: u8 = 12;
const LIST: u8 = 9;

/// Whether a column chunk has key-value metadata. The reader must have accepted the footer.
pub(super) fn has_chunk_metadata(mut file: &File) -> io::Result<bool> {
    let mut length = [0; 4];
    file.seek(SeekFrom::End(-8))?;
    file.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    file.seek(SeekFrom::End(-8 - i64::from(length)))?;
    let mut footer = Vec::new();
    file.take(length.into()).read_to_end(&mut footer)?;
    let mut thrift = Thrift { rest: &footer, ..Thrift::default() };
    thrift.skip(STRUCT, 0);
    Ok(thrift.is_found)
}

/// Whether the pages of a chunk match their checksums. A chunk whose first page has none is not read.
pub(super) fn pages_match(mut file: &File, (mut start, length): (u64, u64)) -> io::Result<bool> {
    let (end, mut bytes) = (start + length, Vec::new());
    let mut read = |start: u64, length: u64, bytes: &mut Vec<u8>| {
        bytes.clear();
        file.seek(SeekFrom::Start(start))?;
        file.take(length.min(end.saturating_sub(start))).read_to_end(bytes)
    };
    while start < end {
        read(start, MAX_HEADER_BYTES, &mut bytes)?;
        let mut header = Thrift { rest: &bytes, ..Thrift::default() };
        let (Some(()), [_, _, _, Some(length), Some(checksum)]) =
            (header.skip(STRUCT, 0), header.numbers)
        else {
            break;
        };
        start += (bytes.len() - header.rest.len()) as u64;
        start += read(start, length.unsigned_abs(), &mut bytes)? as u64;
        if crc32fast::hash(&bytes) != checksum as u32 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Thrift's compact protocol, walked and not decoded.
#[derive(Default)]
struct Thrift<'a> {
    rest: &'a [u8],
    /// The numbers of the fields that lead here.
    path: Vec<i64>,
    is_found: bool,
    /// The outermost struct's first fields, where they are integers. In a page's header, 3 is the
    /// page's length and 4 its checksum.
    numbers: [Option<i64>; 5],
}

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn bytes(&mut self, length: u64) -> Option<()> {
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

    /// Passes over one value of a kind. Parquet has no maps.
    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH => None,
            1..=3 => self.bytes(1),
            4..=6 => {
                let zigzag = self.varint()?;
                if let [field @ 0..5] = self.path[..] {
                    self.numbers[field as usize] =
                        Some((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed());
                }
                Some(())
            }
            7 => self.bytes(8),
            8 => self.varint().and_then(|length| self.bytes(length)),
            LIST | 10 => {
                let header = self.byte()?;
                let length =
                    if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
                self.is_found |= length > 0 && self.path == CHUNK_METADATA;
                (0..length).try_for_each(|_| self.skip(header & 15, depth + 1))
            }
            STRUCT => {
                let mut field = 0;
                while let header @ 1.. = self.byte()? {
                    field = match header >> 4 {
                        0 => i64::from(self.varint()? as u16 >> 1),
                        step => field + i64::from(step),
                    };
                    // A field's header holds the value of a Boolean.
                    if header & 15 > 2 {
                        self.path.push(field);
                        self.skip(header & 15, depth + 1)?;
                        self.path.pop();
                    }
                }
                Some(())
            }
            _ => None,
        }
    }
}
