//! Compression codecs, by name and as the input has them.

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::parquet::basic::{BrotliLevel, Compression, GzipLevel, ZstdLevel};

/// A file does not say what level it was written at, so these are the usual ones.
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

/// The codec to write a column with that was read with this one.
pub(super) fn kept(codec: Compression) -> Compression {
    at_level(codec, None).unwrap_or(codec)
}

/// Reads a name such as `zstd(3)`.
pub(super) fn parse(given: &str) -> Result<Compression> {
    let text = given.to_lowercase().replace(' ', "");
    let parsed = || {
        let (name, level) = match text.split_once('(') {
            Some((name, level)) => (name, Some(level.strip_suffix(')')?.parse().ok()?)),
            None => (&*text, None),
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
    };
    parsed().ok_or_else(|| {
        plan_datafusion_err!(
            "the compression cannot be '{given}': use uncompressed, snappy, lz4_raw, zstd(1 to 22), gzip(0 to 9) or brotli(0 to 11)"
        )
    })
}

pub(super) fn name(codec: Compression) -> String {
    match codec {
        Compression::ZSTD(level) => format!("zstd({})", level.compression_level()),
        Compression::GZIP(level) => format!("gzip({})", level.compression_level()),
        Compression::BROTLI(level) => format!("brotli({})", level.compression_level()),
        other => other.to_string().to_lowercase(),
    }
}
