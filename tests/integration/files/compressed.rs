//! Compressed files, and files that are too large in some way.

use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use futures::{StreamExt, TryStreamExt};

use super::{Files, read};

const KINDS: [(&str, FileCompressionType); 4] = [
    ("gz", FileCompressionType::GZIP),
    ("bz2", FileCompressionType::BZIP2),
    ("xz", FileCompressionType::XZ),
    ("zst", FileCompressionType::ZSTD),
];

async fn compress(kind: FileCompressionType, text: impl Into<Vec<u8>>) -> Vec<u8> {
    let text = futures::stream::iter([Ok(text.into().into())]).boxed();
    kind.convert_to_compress_stream(text).unwrap().try_collect::<Vec<_>>().await.unwrap().concat()
}

#[tokio::test]
async fn what_is_inside_is_read_as_any_file_whatever_the_name() {
    for (ending, kind) in KINDS {
        let joined = [compress(kind, "c,x\né,1.5\n").await, compress(kind, "b,2\n").await].concat();
        read(&format!("a.csv.{ending}"), &joined).await.gave("é,1.5 / b,2.0", "");
        read("a.csv", &joined).await.gave("é,1.5 / b,2.0", "");
        let saved_by_excel = compress(kind, b"c;x\n\xe9;1,5\nTotal;1,5\n").await;
        read("a.csv", saved_by_excel).await.gave("é,1.5", "line 3");
        let array = compress(kind, "[{\"x\": 1}, {\"x\": 0.5}]").await;
        read(&format!("a.json.{ending}"), array).await.gave("1.0 / 0.5", "");
        read("a.csv", &joined[..joined.len() - 5]).await.failed("cannot read a.csv");
    }
}

#[tokio::test]
async fn a_folder_of_compressed_files_needs_no_option() {
    let part = compress(FileCompressionType::GZIP, "x\n1\n").await;
    let files = Files::of(&[("d/a.csv.gz", &part), ("d/b.csv.gz", &part)]);
    files.run("SELECT sum(x) FROM './d/'").await.gave("2", "");
    files
        .run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION './d/'; SELECT sum(x) FROM t")
        .await
        .gave("2", "");
}

#[tokio::test]
async fn a_row_that_is_too_long_or_too_deep_is_refused() {
    let megabyte = compress(FileCompressionType::ZSTD, vec![b'x'; 1 << 20]).await;
    let mut long = compress(FileCompressionType::ZSTD, "c\na\n").await;
    long.extend(megabyte.repeat(65));
    read("a.csv", long).await.failed("line 3 of a.csv is longer than 64 MB");

    let nested = |depth: usize| {
        format!("{{\"n\": 1, \"a\": {}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1))
    };
    let files = Files::of(&[("deep.json", &nested(100_000)), ("ok.json", &nested(20))]);
    files.run("SELECT n FROM './deep.json'").await.failed("nested over 127 deep");
    files.run("SELECT n FROM './ok.json'").await.gave("1", "");
}

#[tokio::test]
async fn a_file_that_is_no_text_is_named_for_what_it_is() {
    read("a.csv", b"PK\x03\x04rest").await.failed("ZIP archive");
    read("a.csv", b"PAR1\x15\x04").await.failed("Parquet");
}
