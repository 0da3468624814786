//! Rewrites a Parquet file so that it compresses better: `cargo run --example repack`.

use datafusion::error::Result;
use datafusion_range_entropy::{Repack, RepackReport};

/// Repacks the sample of flights into a temporary folder, and returns the report of the job.
async fn repack() -> Result<RepackReport> {
    let folder = tempfile::tempdir()?;
    let input = concat!(env!("CARGO_MANIFEST_DIR"), "/sql/flights.parquet");
    Repack::new(input, folder.path().join("flights.parquet"))
        .with_row_groups(4)
        .with_compression("zstd(3)")
        .run()
        .await
}

#[tokio::main]
async fn main() -> Result<()> {
    print!("{}", repack().await?);
    Ok(())
}

#[tokio::test]
async fn the_output_is_smaller_than_a_plain_rewrite() {
    let file = repack().await.unwrap().files.remove(0);
    assert_eq!(file.row_groups.iter().sum::<usize>(), 336_776);
    assert!(file.output_bytes.unwrap() < file.steps[0].bytes);
}
