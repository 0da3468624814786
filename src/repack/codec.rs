//! Chooses the compression codec of the output, from the name that the user gave or from the codec
//! that the input has, and names it for the report.

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::parquet::basic::{BrotliLevel, Compression, GzipLevel, ZstdLevel};

/// Returns `codec` at `level`, or `None` if it has no such level. A file does not say what level it
/// was written at, so with no `level` the codec gets its usual one.
fn at_level(codec: Compression, level: Option<i32>) -> Option<Compression> {
    let unsigned = |usual: i32| u32::try_from(level.unwrap_or(usual)).ok();
    Some(match codec {
        Compression::ZSTD(_) => Compression::ZSTD(ZstdLevel::try_new(level.unwrap_or(3)).ok()?),
        Compression::GZIP(_) => Compression::GZIP(GzipLevel::try_new(unsigned(6)?).ok()?),
        Compression::BROTLI(_) => Compression::BROTLI(BrotliLevel::try_new(unsigned(8)?).ok()?),
        _ if level.is_some() => return None,
        // Readers do not agree on the framing of the older LZ4.
        Compression::LZ4 => Compression::LZ4_RAW,
        other => other,
    })
}

/// The codec to write a leaf with, given the codec that it has in the input.
pub(super) fn like_input(codec: Compression) -> Compression {
    at_level(codec, None).unwrap_or(codec)
}

/// Reads a name such as `zstd(3)`, whatever its case and spaces.
pub(super) fn parse(given: &str) -> Result<Compression> {
    parse_normalized(&given.to_lowercase().replace(' ', "")).ok_or_else(|| {
        plan_datafusion_err!(
            "the compression cannot be '{given}': use uncompressed, snappy, lz4_raw, zstd(1 to 22), gzip(0 to 9) or brotli(0 to 11)"
        )
    })
}

/// Reads a name that is in lower case and has no spaces.
fn parse_normalized(text: &str) -> Option<Compression> {
    let (name, level) = match text.split_once('(') {
        Some((name, level)) => (name, Some(level.strip_suffix(')')?.parse().ok()?)),
        None => (text, None),
    };
    let codec = match name {
        "uncompressed" | "none" => Compression::UNCOMPRESSED,
        "snappy" => Compression::SNAPPY,
        "lz4" | "lz4_raw" => Compression::LZ4_RAW,
        "zstd" => Compression::ZSTD(ZstdLevel::default()),
        "gzip" => Compression::GZIP(GzipLevel::default()),
        "brotli" => Compression::BROTLI(BrotliLevel::default()),
        _ => return None,
    };
    at_level(codec, level)
}

/// The name of a codec, with its level if it has levels.
pub(super) fn name(codec: Compression) -> String {
    match codec {
        Compression::ZSTD(level) => format!("zstd({})", level.compression_level()),
        Compression::GZIP(level) => format!("gzip({})", level.compression_level()),
        Compression::BROTLI(level) => format!("brotli({})", level.compression_level()),
        other => other.to_string().to_lowercase(),
    }
}

/// The name of a codec without its level, which a file does not record.
pub(super) fn family(codec: Compression) -> String {
    name(codec).split('(').next().unwrap_or_default().to_owned()
}

/// Whether two codecs differ in no more than their levels.
pub(super) fn is_alike(a: Compression, b: Compression) -> bool {
    std::mem::discriminant(&a) == std::mem::discriminant(&b)
}
