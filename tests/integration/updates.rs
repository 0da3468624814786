//! Random writes against brute force, with readers running beside them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{
    ArrayRef, Decimal128Array, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMillisecondArray, TimestampSecondArray,
};
use datafusion::prelude::SessionContext;
use datafusion_range_entropy::IndexedTable;
use rand::prelude::*;

use crate::reference::assert_close;
use crate::support::{Session, batch, brute_force};

#[derive(Clone, Debug, PartialEq)]
struct Row {
    x: Option<i64>,
    y: i64,
    color: Option<String>,
    weight: Option<f64>,
}

fn random_rows(rng: &mut StdRng, rows: usize) -> Vec<Row> {
    let row = |_| Row {
        x: rng.random_bool(0.95).then(|| rng.random_range(0..60)),
        y: rng.random_range(0..60),
        color: rng.random_bool(0.9).then(|| (500_f64.powf(rng.random()) as u32).to_string()),
        weight: *[None, Some(0.0), Some(0.001), Some(0.3), Some(7.0), Some(1e15)]
            .choose(rng)
            .unwrap(),
    };
    (0..rows).map(row).collect()
}

fn to_batch(rows: &[Row]) -> RecordBatch {
    let columns: [(_, ArrayRef); 4] = [
        ("x", Arc::new(rows.iter().map(|row| row.x).collect::<Int64Array>())),
        ("y", Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.y)))),
        ("c", Arc::new(rows.iter().map(|row| row.color.clone()).collect::<StringArray>())),
        ("w", Arc::new(rows.iter().map(|row| row.weight).collect::<Float64Array>())),
    ];
    batch(columns)
}

/// Makes a random write to both the table and `rows`.
async fn write(rng: &mut StdRng, session: &Session, table: &IndexedTable, rows: &mut Vec<Row>) {
    let y = rng.random_range(0..60);
    let before = rows.len();
    let state = session.0.state();
    let count = rng.random_range(1..120);
    let fresh = random_rows(rng, count);
    let run = async |sql: String| session.run(&sql).await.row(0)[0].unwrap() as usize;
    let (touched, expected) = match rng.random_range(0..5) {
        0 => {
            rows.extend(fresh.clone());
            (table.append(&state, vec![to_batch(&fresh)]).await.unwrap() as usize, count)
        }
        1 => {
            let gone: Vec<_> = rows.sample(rng, 20).chain(&fresh).cloned().collect();
            for row in &gone {
                if let Some(at) = rows.iter().position(|other| other == row) {
                    rows.swap_remove(at);
                }
            }
            (
                table.remove(&state, vec![to_batch(&gone)]).await.unwrap() as usize,
                before - rows.len(),
            )
        }
        2 => {
            let copies: Vec<_> = rows
                .iter()
                .filter(|row| row.y == y)
                .map(|row| Row { y: 59 - y, ..row.clone() })
                .collect();
            rows.extend(copies);
            (
                run(format!("INSERT INTO t SELECT x, 59 - y, c, w FROM t WHERE y = {y}")).await,
                rows.len() - before,
            )
        }
        3 => {
            rows.retain(|row| row.x != Some(y));
            (run(format!("DELETE FROM t WHERE x = {y}")).await, before - rows.len())
        }
        _ => {
            for row in rows.iter_mut().filter(|row| row.y == y) {
                (row.x, row.color) = (row.x.map(|x| x / 2), Some(format!("new {y}")));
            }
            let changed = rows.iter().filter(|row| row.y == y).count();
            (run(format!("UPDATE t SET x = x / 2, c = 'new {y}' WHERE y = {y}")).await, changed)
        }
    };
    assert_eq!(touched, expected);
}

#[tokio::test]
async fn every_method_follows_random_writes() {
    let mut rng = StdRng::seed_from_u64(1);
    let session = Session::new();
    let mut rows = random_rows(&mut rng, 900);
    let table =
        IndexedTable::from_batches(to_batch(&rows).schema(), vec![to_batch(&rows)]).unwrap();
    session.0.register_table("t", Arc::new(table.clone())).unwrap();
    let methods = ["auto", "per_color", "color_buckets", "sampling"]
        .map(|method| (method, "x, y"))
        .into_iter();
    let methods = methods.chain(["auto", "blocks", "staircase"].map(|method| (method, "x")));
    let indexes: Vec<_> = methods
        .flat_map(|(method, coordinates)| {
            [false, true].map(|weighted| (method, coordinates, weighted))
        })
        .collect();
    for (at, (method, coordinates, weighted)) in indexes.iter().enumerate() {
        let weight = if *weighted { ", weight = 'w'" } else { "" };
        session.run(&format!("CREATE INDEX i{at} ON t USING entropy ({coordinates}) INCLUDE (c) WITH (method = '{method}'{weight})")).await;
    }

    let mut pending = Vec::new();
    for _ in 0..36 {
        write(&mut rng, &session, &table, &mut rows).await;
        pending.push(
            session.run("SELECT max(pending_rows) FROM entropy_indexes()").await.row(0)[0].unwrap(),
        );
        let lo = rng.random_range(0..20);
        let hi = rng.random_range(20..60);
        let alpha = *[0.0, 0.5, 1.0, 2.0].choose(&mut rng).unwrap();
        let calls = indexes.iter().enumerate().map(|(at, index)| {
            format!(
                "range_renyi('i{at}', {alpha}{})",
                format!(", {lo}, {hi}").repeat(index.1.split(',').count())
            )
        });
        let answers = session
            .look_up(&format!(
                "SELECT count(*), count(c), {} FROM t",
                calls.collect::<Vec<_>>().join(", ")
            ))
            .await;
        assert_eq!(
            answers[..2],
            [
                Some(rows.len() as f64),
                Some(rows.iter().filter(|row| row.color.is_some()).count() as f64)
            ]
        );
        for (answer, index @ (_, coordinates, weighted)) in answers[2..].iter().zip(&indexes) {
            let inside = rows.iter().filter(|row| {
                row.x.is_some_and(|x| (lo..=hi).contains(&x))
                    && (*coordinates == "x" || (lo..=hi).contains(&row.y))
            });
            assert_close(
                *answer,
                brute_force(
                    alpha,
                    inside.map(|row| {
                        (row.color.clone(), if *weighted { row.weight } else { Some(1.0) })
                    }),
                ),
                index,
            );
        }
    }
    // Most writes were held beside the structure, and some led to a rebuild.
    assert!(
        pending.iter().filter(|&&rows| rows > 0.0).count() > 30 && !pending.is_sorted(),
        "{pending:?}"
    );
    assert_eq!(
        session.run("SELECT sum(y) FROM t").await.row(0),
        [Some(rows.iter().map(|row| row.y as f64).sum())]
    );
    assert!(
        table
            .append(&session.0.state(), vec![to_batch(&rows).project(&[0, 1]).unwrap()])
            .await
            .is_err()
    );
}

/// Every statement leaves four colors with equal numbers of rows, and each `x` with one row a color.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn readers_see_whole_statements_and_writers_lose_none() {
    let session = Arc::new(Session::new());
    session.run("SET datafusion.execution.batch_size = 8").await;
    session
        .run("CREATE TABLE t AS SELECT value / 4 AS x, value % 4 AS c, 0 AS n FROM range(400)")
        .await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let done = Arc::new(AtomicBool::new(false));
    let reader = |_| {
        let session = Arc::clone(&session);
        let done = Arc::clone(&done);
        tokio::spawn(async move {
            let mut reads = 0;
            while !done.load(Ordering::Relaxed) {
                let looked_up = session
                    .look_up("SELECT entropy(c), count(*) % 100, box_shannon('i', 0, 9999) FROM t")
                    .await;
                assert_close(looked_up[0], Some(2.0), "lookup");
                assert_close(looked_up[2], Some(2.0), "box");
                assert_eq!(looked_up[1], Some(0.0));
                let scanned = session.run("SELECT sum(c) % 150, max(n) FILTER (WHERE x < 100) - min(n) FILTER (WHERE x < 100) FROM t").await;
                assert_eq!(scanned.row(0), [Some(0.0); 2]);
                reads += 1;
            }
            reads
        })
    };
    let writer = |writer: i32| {
        let session = Arc::clone(&session);
        tokio::spawn(async move {
            for step in 0..5 {
                let first = 1000 * (writer + 1) + 25 * step;
                session
                    .run(&format!(
                        "INSERT INTO t SELECT {first} + value / 4, value % 4, 0 FROM range(100)"
                    ))
                    .await;
                session.run("UPDATE t SET n = n + 1, c = 3 - c WHERE x < 100").await;
                session
                    .run(&format!("DELETE FROM t WHERE x BETWEEN {first} - 25 AND {first} - 1"))
                    .await;
            }
        })
    };
    let readers = [0, 1].map(reader);
    let writers = [0, 1].map(writer);
    for writer in writers {
        writer.await.unwrap();
    }
    done.store(true, Ordering::Relaxed);
    for reader in readers {
        assert!(reader.await.unwrap() > 0);
    }
    assert_eq!(
        session.run("SELECT count(*), max(n) FROM t").await.row(0),
        [Some(600.0), Some(10.0)]
    );
}

#[tokio::test]
async fn held_changes_keep_only_their_own_values() {
    let session = Session::new();
    session.run("CREATE TABLE t AS SELECT value AS x, arrow_cast(repeat('long', 50) || (value % 2), 'Utf8View') AS c FROM range(4000)").await;
    session.run("CREATE INDEX views ON t USING entropy (x) INCLUDE (c)").await;
    let bytes =
        async || session.run("SELECT bytes FROM entropy_indexes()").await.row(0)[0].unwrap();
    let before = bytes().await;
    for x in 0..6 {
        session.run(&format!("DELETE FROM t WHERE x = {x}")).await;
    }
    assert!(bytes().await < before + 100_000.0);

    // Together the two dictionaries have more values than their keys can number.
    let rows = |from: i32| {
        format!(
            "SELECT value AS x, arrow_cast(value::text, 'Dictionary(Int8, Utf8)') AS c FROM range({from}, {from} + 100)"
        )
    };
    session.run(&format!("CREATE TABLE d AS {}", rows(0))).await;
    session.run("CREATE INDEX keyed ON d USING entropy (x) INCLUDE (c)").await;
    for from in [100, 200] {
        session.run(&format!("INSERT INTO d {}", rows(from))).await;
    }
    assert_close(
        session.look_up("SELECT entropy(c) FROM d").await[0],
        Some(300_f64.log2()),
        "dictionaries",
    );
    assert_eq!(
        session.run("SELECT pending_rows FROM entropy_indexes() WHERE name = 'keyed'").await.row(0),
        [Some(200.0)]
    );
}

#[tokio::test]
async fn a_finer_value_removes_no_other_row() {
    let decimal = |digits: i128, scale: i8| -> ArrayRef {
        Arc::new(Decimal128Array::from(vec![digits]).with_precision_and_scale(9, scale).unwrap())
    };
    let milliseconds =
        |ticks: i64| -> ArrayRef { Arc::new(TimestampMillisecondArray::from(vec![ticks])) };
    let one_second: ArrayRef = Arc::new(TimestampSecondArray::from(vec![1]));
    let row = |x: ArrayRef| RecordBatch::try_from_iter([("x", x)]).unwrap();
    let state = SessionContext::new().state();
    for (held, finer, same) in [
        (decimal(110, 2), decimal(1104, 3), decimal(1100, 3)),
        (one_second, milliseconds(1500), milliseconds(1000)),
    ] {
        let held = row(held);
        let table = IndexedTable::from_batches(held.schema(), vec![held]).unwrap();
        assert_eq!(table.remove(&state, vec![row(finer)]).await.unwrap(), 0);
        assert_eq!(table.remove(&state, vec![row(same)]).await.unwrap(), 1);
    }
}
