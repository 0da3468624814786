//! Recognizes a compressed file by its first bytes, whatever its name.

use datafusion::common::parsers::CompressionTypeVariant;

/// How many bytes [`detect`] needs.
pub(super) const MAGIC_BYTES: u64 = 10;

/// The compression of a file that starts with `head`.
pub(super) fn detect(head: &[u8]) -> CompressionTypeVariant {
    match head {
        [0x1f, 0x8b, ..] => CompressionTypeVariant::GZIP,
        // `BZh1` could be the start of a column's name, so bzip2's magic number for a block or for the end of the
        // stream must follow.
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
            if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P\x90") =>
        {
            CompressionTypeVariant::BZIP2
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => CompressionTypeVariant::XZ,
        // The second pattern is that of a skippable frame, which `pzstd` writes first.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            CompressionTypeVariant::ZSTD
        }
        _ => CompressionTypeVariant::UNCOMPRESSED,
    }
}

/// If a file that starts with `head` is in a common format that is not text, the words for an error
/// that say what it is and what to do.
pub(super) fn binary_format(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => {
            Some("a ZIP archive or an Excel workbook: unpack it, or save it as CSV")
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("an Excel workbook: save it as CSV"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => {
            Some("Parquet: read it as that, or end its name in .parquet")
        }
        _ => None,
    }
}
