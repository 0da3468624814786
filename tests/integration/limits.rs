//! Limits, and many sessions at once.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use datafusion_range_entropy::{IndexedTable, SessionContextExt};

use crate::support::{Session, write_file};

const INDEX: &str = "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)";

#[tokio::test]
async fn a_table_of_known_size_that_cannot_fit_is_refused_before_it_is_read() {
    let session = Session::within(1 << 20);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.parquet");
    write_file(&file, "SELECT value AS x, 1 AS c FROM range(100000)").await;
    session
        .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}'", file.display()))
        .await;
    session.0.on_index_progress(|_| panic!("it was read"));
    assert!(session.error(INDEX).await.contains("does not fit in the memory limit"));
    assert_eq!(session.0.runtime_env().memory_pool.reserved(), 0);
}

/// Every write keeps two colors level, so any answer but 1 bit has seen half of one.
#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn sessions_that_query_write_create_and_drop_see_only_whole_changes() {
    let first = Session::new();
    first.run("CREATE TABLE t AS SELECT value AS x, value % 2 AS c FROM range(600)").await;
    first.run(INDEX).await;
    let table = IndexedTable::new(first.0.table_provider("t").await.unwrap());
    let jobs: [&[&str]; 6] = [
        &[
            "INSERT INTO t SELECT 1000 + value, value % 2 FROM range(700)",
            "DELETE FROM t WHERE x >= 1000",
        ],
        &["UPDATE t SET c = 1 - c WHERE x < 600 AND box_shannon('i', 0, 599) > 0"],
        &[
            "CREATE INDEX j ON t USING entropy (x) INCLUDE (c) WITH (method = 'blocks')",
            "DROP INDEX j",
        ],
        &["SELECT entropy(c) FROM t", "SELECT entropy(c) FROM t WHERE x % 1 = 0"],
        &["SELECT box_shannon('i', 0, 9999)"],
        &["SELECT entropy FROM entropy_partition('i', 1)"],
    ];
    let tasks = jobs.map(|statements| {
        let session = Session::of(SessionContext::new());
        session.0.register_table("t", Arc::new(table.clone())).unwrap();
        tokio::spawn(async move {
            for sql in statements.repeat(25) {
                let answer = session.run(sql).await;
                assert!(
                    !sql.starts_with("SELECT") || (answer.row(0)[0].unwrap() - 1.0).abs() < 1e-9,
                    "{sql}"
                );
            }
        })
    });
    for task in tasks {
        task.await.unwrap();
    }
}
