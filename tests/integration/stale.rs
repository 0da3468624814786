//! No query answers from rows that its table no longer has.

use std::fs;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::memory::InMemory;

use crate::support::{Session, write_file};

/// Each way to ask for about log2 of the number of colors. All but the last two use the index.
const QUERIES: [&str; 8] = [
    "SELECT renyi_entropy(0, c) FROM t",
    "SELECT range_renyi(0, 0, 99)",
    "SELECT box_renyi('i', 0, 0, 99)",
    "EXECUTE early",
    "EXECUTE boxed(99)",
    "SELECT entropy FROM entropy_grid('i', 1)",
    "SELECT renyi_entropy(0, c) FROM t WHERE x + c >= 0",
    "SELECT renyi_entropy(0, c) FROM v WHERE x + c >= 0",
];

fn rows(colors: std::ops::Range<usize>) -> String {
    format!("SELECT value AS x, value AS c FROM range({}, {})", colors.start, colors.end)
}

async fn prepare(session: &Session) {
    for sql in [
        "CREATE VIEW v AS SELECT * FROM t",
        "PREPARE early AS SELECT entropy(c) FROM t",
        "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)",
        "PREPARE boxed(INT) AS SELECT box_shannon('i', 0, $1)",
        "PREPARE late AS SELECT entropy(c) FROM t",
    ] {
        session.run(sql).await;
    }
}

async fn colors(session: &Session, sql: &str) -> f64 {
    session.run(sql).await.row(0)[0].map_or(0.0, |bits| bits.exp2().round())
}

#[tokio::test]
async fn files_that_are_added_changed_or_removed_are_seen_by_the_next_query() {
    for sql in QUERIES {
        let session = Session::new();
        let folder = tempfile::tempdir().unwrap();
        let [a, b] = ["a.csv", "b.csv"].map(|name| folder.path().join(name));
        write_file(&a, &rows(0..2)).await;
        session
            .run(&format!(
                "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{}/'",
                folder.path().display()
            ))
            .await;
        prepare(&session).await;
        let builds = session.builds();
        fs::write(folder.path().join("notes.txt"), "not a part of the table").unwrap();
        assert_eq!((colors(&session, sql).await, *builds.lock()), (2.0, 0), "{sql}");
        write_file(&b, &rows(2..5)).await;
        assert_eq!(colors(&session, sql).await, 5.0, "{sql}");
        // In place, at the same size, and with its time set back.
        let written = b.metadata().unwrap().modified().unwrap();
        fs::write(&b, "x,c\n2,0\n3,1\n4,9\n").unwrap();
        fs::File::options().write(true).open(&b).unwrap().set_modified(written).unwrap();
        assert_eq!(colors(&session, sql).await, 3.0, "{sql}");
        session.run("INSERT INTO t VALUES (7, 7)").await;
        assert_eq!(colors(&session, "SELECT renyi_entropy(0, c) FROM t").await, 4.0);
        fs::remove_file(&a).and_then(|()| fs::remove_file(&b)).unwrap();
        assert_eq!(colors(&session, sql).await, 1.0, "{sql}");
    }
}

#[tokio::test]
async fn a_file_that_cannot_be_read_is_an_error_until_it_is_mended() {
    let session = Session::new();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.parquet");
    write_file(&file, &rows(0..2)).await;
    session
        .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}'", file.display()))
        .await;
    prepare(&session).await;
    fs::write(&file, "half written").unwrap();
    for sql in &QUERIES[..6] {
        assert!(
            session.error(sql).await.contains("out of date, and could not be rebuilt"),
            "{sql}"
        );
    }
    write_file(&file, &rows(0..4)).await;
    assert_eq!(session.look_up(QUERIES[0]).await, [Some(2.0)]);
}

#[tokio::test]
async fn a_scan_sees_a_rewrite_of_a_file_that_the_index_has_not_seen() {
    let session = Session::new();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("b.parquet");
    write_file(&folder.path().join("a.parquet"), &rows(0..1)).await;
    session
        .run(&format!(
            "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}/'",
            folder.path().display()
        ))
        .await;
    prepare(&session).await;
    for (x, count) in [(1, 0.0), (7, 1.0)] {
        write_file(&file, &rows(x..x + 1)).await;
        fs::File::options()
            .write(true)
            .open(&file)
            .unwrap()
            .set_modified(std::time::UNIX_EPOCH)
            .unwrap();
        assert_eq!(session.run("SELECT count(*) FROM t WHERE x > 5").await.row(0), [Some(count)]);
    }
}

#[tokio::test]
async fn an_object_store_is_asked_afresh() {
    let session = Session::new();
    session.0.register_object_store(
        ObjectStoreUrl::parse("memory://").unwrap().as_ref(),
        Arc::new(InMemory::new()),
    );
    let add = async |at: usize| {
        session.run(&format!("COPY ({}) TO 'memory:///t/{at}.parquet'", rows(at..at + 1))).await
    };
    add(0).await;
    session.run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'memory:///t/'").await;
    prepare(&session).await;
    for (at, sql) in (1..).zip(QUERIES) {
        add(at).await;
        assert_eq!(colors(&session, sql).await, at as f64 + 1.0, "{sql}");
    }
}

#[tokio::test]
async fn a_write_through_an_older_handle_is_seen() {
    let session = Session::new();
    let other = datafusion::prelude::SessionContext::new();
    session.run(&format!("CREATE TABLE t AS {}", rows(0..1))).await;
    let handle: Arc<dyn TableProvider> = session.0.table_provider("t").await.unwrap();
    other.register_table("t", handle).unwrap();
    prepare(&session).await;
    for (at, sql) in (1..).zip(QUERIES) {
        other
            .sql(&format!("INSERT INTO t VALUES ({at}, {at})"))
            .await
            .unwrap()
            .collect()
            .await
            .unwrap();
        assert_eq!(colors(&session, sql).await, f64::from(at + 1), "{sql}");
    }
    other.sql("UPDATE t SET c = 0").await.unwrap().collect().await.unwrap();
    session.run("INSERT INTO t VALUES (1, 1)").await;
    assert_eq!(colors(&session, QUERIES[0]).await, 2.0);
}

#[tokio::test]
async fn a_plan_for_a_table_that_was_replaced_or_dropped_is_refused() {
    for change in ["CREATE OR REPLACE TABLE t AS SELECT 1 AS x, 1 AS c", "DROP TABLE t"] {
        let session = Session::new();
        session.run(&format!("CREATE TABLE t AS {}", rows(0..2))).await;
        prepare(&session).await;
        session.run("CREATE VIEW w AS SELECT * FROM t").await;
        session.run(change).await;
        for sql in [
            "EXECUTE late",
            "EXECUTE early",
            "SELECT entropy(c) FROM v",
            "SELECT entropy(c) FROM w GROUP BY x",
        ] {
            assert!(session.error(sql).await.contains("replaced or dropped"), "{change}: {sql}");
        }
        assert!(session.error("EXECUTE boxed(9)").await.contains("no index \"i\""));
        assert_eq!(session.run("SELECT count(*) FROM w").await.row(0), [Some(2.0)]);
    }
}

#[tokio::test]
async fn a_file_that_is_no_part_of_the_table_costs_only_one_full_check() {
    let session = Session::new();
    let builds = session.builds();
    let folder = tempfile::tempdir().unwrap();
    write_file(&folder.path().join("a.parquet"), &rows(0..2)).await;
    session.external_table("STORED AS PARQUET", &folder.path().join("*.parquet")).await;
    prepare(&session).await;

    fs::write(folder.path().join("_SUCCESS"), "").unwrap();
    let sql = "SELECT box_shannon('i', 0, value) FROM range(3)";
    assert!(session.run(sql).await.plan.contains("CrossJoin"));
    assert!(!session.run(sql).await.plan.contains("CrossJoin"));
    assert_eq!(*builds.lock(), 1);
}
