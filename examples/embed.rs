//! Adds entropy indexes to your own `SessionContext`, and finds a flood of packets with them. Run
//! it with `cargo run --example embed`.
//!
//! The packets are synthetic. Ports are varied, except during a flood from second 600 to 699.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt16Array};
use datafusion::error::Result;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_range_entropy::{IndexSpec, IndexedTable, SessionContextExt, register};

/// Returns 100 packets for each of 1,000 seconds, each with its port and its size.
fn packets() -> Result<RecordBatch> {
    let rows = || (0..100_000_i64).map(|row| (row / 100, row));
    let port = |(second, row)| if (600..700).contains(&second) { 53 } else { (row % 64) as u16 };
    let columns: [(_, ArrayRef); 3] = [
        ("second", Arc::new(Int64Array::from_iter_values(rows().map(|(second, _)| second)))),
        ("port", Arc::new(UInt16Array::from_iter_values(rows().map(port)))),
        ("bytes", Arc::new(Int64Array::from_iter_values(rows().map(|(_, row)| 40 + row % 1460)))),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// Indexes the packets, and returns the three windows of 100 seconds whose ports are least mixed.
async fn windows() -> Result<DataFrame> {
    let ctx = SessionContext::new();
    register(&ctx);

    // Build an index in Rust, over record batches or any other table provider...
    let packets = packets()?;
    let table = IndexedTable::from_batches(packets.schema(), vec![packets])?;
    let spec = IndexSpec::new("by_packets", ["second"], ["port"]).with_alphas([2.0]);
    table.create_index(&ctx.state(), spec).await?;
    ctx.register_table("packets", Arc::new(table))?;

    // ...or in SQL, on any registered table.
    let create = "CREATE INDEX by_bytes ON packets USING entropy (second) INCLUDE (port) WITH (weight = 'bytes')";
    ctx.sql_with_indexes(create).await?;

    // An aggregate over a box is a lookup, and a box function makes one per row.
    ctx.sql("SELECT entropy(port) FROM packets WHERE second < 600").await?.show().await?;
    let windows = "
        SELECT value AS second,
               box_renyi('by_packets', 2, value, value + 99) AS by_packets,
               box_shannon('by_bytes', value, value + 99) AS by_bytes
        FROM range(0, 1000, 50) ORDER BY by_packets LIMIT 3";
    ctx.sql(windows).await
}

#[tokio::main]
async fn main() -> Result<()> {
    windows().await?.show().await
}

#[tokio::test]
async fn the_flood_is_the_least_mixed_window() -> Result<()> {
    let batches = windows().await?.collect().await?;
    assert_eq!(batches[0].column(0).slice(0, 1).as_ref(), &Int64Array::from(vec![600]));
    Ok(())
}
