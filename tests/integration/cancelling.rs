//! A statement can be cancelled at any stage, and leaves no wrong answer behind.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use datafusion_range_entropy::{SessionContextExt, Stage};
use futures::future::poll_fn;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::reading::ways_to_keep;
use crate::support::{Session, assert_same, write_file};

const INDEX: &str = "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)";
const QUERY: &str = "SELECT count(*), entropy(c) FROM t";
const STAGES: [Stage; 3] = [Stage::Reading, Stage::Sorting, Stage::Building];

fn rows(count: usize, colors: usize) -> String {
    format!("SELECT value AS x, value % {colors} AS c FROM range({count})")
}

/// Drops a statement when a build of its reaches a stage, and checks that the build then ends.
///
/// The runtime has one thread, and the build stands still until that thread has dropped it. So a
/// statement that blocked the runtime would never get here.
async fn cancel_at(session: &Session, sql: &str, stage: Stage) {
    let reached = Arc::new(Notify::new());
    let is_done = Arc::new(AtomicBool::new(false));
    let (resume, resumed) = std::sync::mpsc::channel::<()>();
    let observer = (Arc::clone(&reached), Arc::clone(&is_done), Mutex::new(resumed));
    session.0.on_index_progress(move |progress| {
        let (reached, is_done, resumed) = &observer;
        is_done.fetch_or(progress.stage == Stage::Done, Ordering::Relaxed);
        if progress.stage == stage {
            reached.notify_one();
            let _ = resumed.lock().recv();
        }
    });
    tokio::select! {
        _ = session.run(sql) => panic!("{sql} did not reach {stage:?}"),
        () = reached.notified() => drop(resume),
    }
    // The build holds the observer until it ends.
    session.0.on_index_progress(|_| ());
    while Arc::strong_count(&reached) > 1 {
        tokio::task::yield_now().await;
    }
    assert!(!is_done.load(Ordering::Relaxed), "{sql} went on after {stage:?}");
}

#[tokio::test]
async fn a_cancelled_build_leaves_no_index_no_file_and_no_memory_in_use() {
    let folder = tempfile::tempdir().unwrap();
    for stage in STAGES {
        for way in &ways_to_keep(folder.path())[..2] {
            let session = Session::new();
            session.run(&format!("CREATE TABLE t AS {}", rows(30_000, 9))).await;
            cancel_at(&session, &format!("{INDEX} {way}"), stage).await;
            while session.0.runtime_env().memory_pool.reserved() > 0 {
                tokio::task::yield_now().await;
            }
            assert!(!session.run(QUERY).await.is_lookup());
            assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
            session.run(INDEX).await;
        }
    }
}

#[tokio::test]
async fn a_rebuild_is_cancelled_whatever_started_it() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.parquet");
    write_file(&file, &rows(10, 2)).await;
    let session = Session::new();
    session.external_table("STORED AS PARQUET", &file).await;
    session.run(INDEX).await;
    session.run("PREPARE p(INT) AS SELECT box_shannon('i', 0, $1)").await;
    let statements = [
        "SELECT entropy(c) FROM t",
        "SELECT box_shannon('i', 0, 9999)",
        "SELECT box_shannon('i', value, 9999) FROM range(1)",
        "VALUES (box_shannon('i', 0, 9999))",
        "SELECT column1['a'] FROM (VALUES (named_struct('a', box_shannon('i', 0, 9999))))",
        "EXECUTE p(9999)",
        "SELECT entropy FROM entropy_grid('i', 1)",
        "SELECT entropy FROM entropy_partition('i', 1)",
    ];
    for (bits, sql) in (2..).zip(statements) {
        write_file(&file, &rows(2048, 1 << bits)).await;
        for stage in STAGES {
            cancel_at(&session, sql, stage).await;
        }
        assert_same(&session.run(sql).await.row(0), &[Some(f64::from(bits))], sql);
    }
}

/// Runs a statement until it has had to wait `waits` times. Returns whether it ended before that.
async fn run_for(session: &Session, sql: &str, mut waits: usize) -> bool {
    let mut statement = pin!(session.run(sql));
    poll_fn(|context| match statement.as_mut().poll(context) {
        Poll::Ready(_) => Poll::Ready(true),
        Poll::Pending if waits == 0 => Poll::Ready(false),
        Poll::Pending => {
            waits -= 1;
            Poll::Pending
        }
    })
    .await
}

#[tokio::test]
async fn a_write_in_memory_that_is_cancelled_at_any_wait_is_whole_or_absent() {
    for (write, after) in [
        (format!("INSERT INTO t {}", rows(2048, 4)), [4096.0, 2.0]),
        ("DELETE FROM t WHERE c > 0".to_owned(), [512.0, 0.0]),
        ("UPDATE t SET c = c % 2".to_owned(), [2048.0, 1.0]),
    ] {
        for waits in 0.. {
            let session = Session::new();
            session.run(&format!("CREATE TABLE t AS {}", rows(2048, 4))).await;
            session.run(INDEX).await;
            let has_ended = run_for(&session, &write, waits).await;
            let found = session.checked_lookup(QUERY).await;
            let is_written = has_ended || found != [Some(2048.0), Some(2.0)];
            if is_written {
                assert_same(&found, &after.map(Some), &write);
                assert!(waits > 0, "{write} was never cancelled");
                break;
            }
        }
    }
}

#[tokio::test]
async fn a_replacement_that_is_cancelled_keeps_the_table() {
    let session = Session::new();
    session.run(&format!("CREATE TABLE t AS {}", rows(2048, 4))).await;
    session.run(INDEX).await;
    let replace = "CREATE OR REPLACE TABLE t AS SELECT c, entropy(x) AS x FROM t GROUP BY c";
    let mut waits = 0;
    while !run_for(&session, replace, waits).await {
        assert_eq!(session.checked_lookup(QUERY).await, [Some(2048.0), Some(2.0)]);
        waits += 1;
    }
    assert!(waits > 0);
    assert_eq!(session.run(QUERY).await.row(0), [Some(4.0), Some(2.0)]);
}

async fn table_of_files(folder: &Path) -> Session {
    let data = folder.join("data/");
    for name in ["a.parquet", "b.parquet"] {
        write_file(&data.join(name), &rows(512, 4)).await;
    }
    let session = Session::new();
    session.external_table("STORED AS PARQUET", &data).await;
    session
}

#[tokio::test]
async fn a_build_of_files_that_is_cancelled_at_any_wait_can_be_run_again() {
    for way in 0..3 {
        for waits in 0.. {
            let folder = tempfile::tempdir().unwrap();
            let session = table_of_files(folder.path()).await;
            let create = format!("{INDEX} {}", ways_to_keep(folder.path())[way]);
            if run_for(&session, &create, waits).await {
                assert!(waits > 0);
                break;
            }
            session.run(&create).await;
            assert_eq!(session.checked_lookup(QUERY).await, [Some(1024.0), Some(2.0)], "{create}");
        }
    }
}

/// DataFusion's writer may have finished its file or not, so only the agreement is certain.
#[tokio::test]
async fn after_a_cancelled_insert_into_files_the_index_agrees_with_a_scan() {
    for way in 0..3 {
        for waits in 0.. {
            let folder = tempfile::tempdir().unwrap();
            let session = table_of_files(folder.path()).await;
            session.run(&format!("{INDEX} {}", ways_to_keep(folder.path())[way])).await;
            let insert = format!("INSERT INTO t {}", rows(2048, 8));
            let has_ended = run_for(&session, &insert, waits).await;
            // The next write brings an index up to date, and waits for the cancelled one to let go.
            session.run("INSERT INTO t VALUES (0, 0)").await;
            let [before, found, after] = [
                session.scan(QUERY).await.unwrap().row(0),
                session.look_up(QUERY).await,
                session.scan(QUERY).await.unwrap().row(0),
            ];
            assert_same(&found, if found[0] == before[0] { &before } else { &after }, &insert);
            assert!([Some(1025.0), Some(3073.0)].contains(&found[0]), "{found:?}");
            if has_ended {
                assert!(waits > 0 && found[0] == Some(3073.0));
                break;
            }
        }
    }
}
