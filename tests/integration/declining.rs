//! What is left to the scan, and the reason that `EXPLAIN` gives for it.

use std::fs;

use crate::support::{Session, write_file};

async fn session() -> Session {
    let session = Session::new();
    for sql in [
        "CREATE TABLE t AS SELECT value AS x, value % 7 AS y, value % 3 AS z, value % 5 AS c, value % 2 AS w,
            value % 4 * 1.0 AS f FROM range(200000)",
        "CREATE INDEX by_x ON t USING entropy (x) INCLUDE (c)",
        "CREATE INDEX by_y ON t USING entropy (y, f) INCLUDE (c)",
    ] {
        session.run(sql).await;
    }
    session
}

#[tokio::test]
async fn explain_says_why_an_entropy_is_scanned() {
    let session = session().await;
    for (query, reason) in [
        ("entropy(c) FROM t GROUP BY z", r#"no index has the coordinate "z""#),
        (
            "entropy(c) FROM t WHERE x > 1 AND y > 1",
            r#"no index of the color "c" has all of the coordinates "x", "y""#,
        ),
        ("entropy(z) FROM t", r#"no index has the color "z""#),
        ("shannon_entropy(c, w) FROM t", r#"no index of the color "c" has the weight "w""#),
        ("entropy(c), avg(x) FROM t", "an index does not answer avg(t.x)"),
        ("entropy(c) FROM t WHERE x < 5 OR c = 1", "tests the color and a coordinate together"),
        ("entropy(c) FROM t WHERE x < random()", "does not follow from the table's columns alone"),
        ("entropy(c) FROM (SELECT * FROM t LIMIT 5)", "a LIMIT comes before the aggregate"),
        ("entropy(c) FROM t GROUP BY ROLLUP (y)", "grouping sets"),
        ("entropy(c) FROM t GROUP BY f::text", r#"can tell -0.0 from 0.0 in "f""#),
        ("entropy(c) FROM t GROUP BY x / 2", "a scan is quicker"),
        ("entropy(b.c) FROM t a JOIN t b ON a.x = b.x GROUP BY a.y", "a scan is quicker"),
    ] {
        let plan = session
            .0
            .sql(&format!("SELECT {query}"))
            .await
            .unwrap()
            .create_physical_plan()
            .await
            .unwrap();
        let plan = datafusion::physical_plan::displayable(&*plan).indent(false).to_string();
        assert!(plan.contains("[scanned: ") && plan.contains(reason), "{query}\n{plan}");
        assert!(!plan.contains("EntropyLookup"), "{query}\n{plan}");
    }
    assert!(session.run("SELECT entropy(c) FROM t GROUP BY x / 2000").await.is_lookup());
    assert!(!session.scan("SELECT entropy(z) FROM t").await.unwrap().plan.contains("scanned"));
}

#[tokio::test]
async fn a_table_with_no_index_is_planned_as_it_is_without_the_rule() {
    let session = session().await;
    session.run("CREATE TABLE plain AS SELECT * FROM t LIMIT 10").await;
    let sql = "SELECT x / 10, entropy(c), count(*) FROM plain GROUP BY 1";
    assert_eq!(session.run(sql).await.plan, session.scan(sql).await.unwrap().plan);
}

#[tokio::test]
async fn a_query_with_no_entropy_never_waits_for_a_rebuild() {
    let session = Session::new();
    let builds = session.builds();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.parquet");
    write_file(&file, "SELECT value AS x, value AS c FROM range(4)").await;
    session.external_table("STORED AS PARQUET", &file).await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let richness = "SELECT count(DISTINCT c) FROM t WHERE x > 0";
    assert_eq!(session.look_up(richness).await, [Some(3.0)]);

    fs::remove_file(&file).unwrap();
    write_file(&file, "SELECT value AS x, value AS c FROM range(9)").await;
    let answer = session.run(richness).await;
    assert!(!answer.is_lookup());
    assert_eq!((answer.row(0), *builds.lock()), (vec![Some(8.0)], 1));

    // The boxes of these are first worked out for the old rows.
    let by_half = session.run("SELECT x / 5 AS k, entropy(c) FROM t WHERE x > 4 GROUP BY 1").await;
    assert!(by_half.is_lookup());
    assert_eq!(by_half.row(0), [Some(1.0), Some(2.0)]);
    write_file(&file, "SELECT value AS x, value AS c FROM range(2)").await;
    let per_row = "SELECT (SELECT entropy(c) FROM t WHERE x <= value) FROM range(7, 8)";
    assert_eq!(session.look_up(per_row).await, [Some(1.0)]);
}

#[tokio::test]
async fn a_plan_that_is_kept_sees_later_writes() {
    let session = Session::new();
    session.run("CREATE TABLE t (x INT, c INT) AS VALUES (1, 1), (2, 2)").await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let frame = session.0.sql("SELECT x / 10, entropy(c) FROM t GROUP BY 1").await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();
    session.run("INSERT INTO t VALUES (15, 3), (25, 4)").await;
    let batches = datafusion::physical_plan::collect(plan, session.0.task_ctx()).await.unwrap();
    assert_eq!(
        batches.iter().map(datafusion::arrow::array::RecordBatch::num_rows).sum::<usize>(),
        3
    );
}
