//! An index builds what its lookups have lost enough time for: a merge of its changes, or a table for an
//! order that was not declared. It does neither for a few boxes, and answers stay exact throughout.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion_range_entropy::{Bounds, EntropyIndex, IndexSpec, Measure};

use crate::reference::assert_close;
use crate::support::{Session, assert_same, batch, brute_force, write_file};

const ROWS: i64 = 40_000;
/// Rows of rare colors, which are slow both with changes and at an order that has no table.
const POINTS: &str = "SELECT value AS x, value * 7919 % 9973 AS c FROM range(40000)";
const MORE: &str = "INSERT INTO t SELECT value * 40, value * 11 FROM range(1000)";
/// Enough boxes to lose more time than a build of those rows takes.
const MANY: i64 = 1200;

async fn indexed(session: Session, options: &str) -> Session {
    session.run(&format!("CREATE TABLE t AS {POINTS}")).await;
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {options}")).await;
    session
}

async fn listed(session: &Session, column: &str) -> f64 {
    session.run(&format!("SELECT {column} FROM entropy_indexes()")).await.row(0)[0].unwrap()
}

/// The ways to ask for an entropy from each `lo` to `lo + 30000`, with `lo` as the first column.
fn statements(alpha: f64, boxes: i64) -> [String; 3] {
    let starts = format!("(SELECT value AS lo FROM range({boxes})) starts");
    let inside = "x BETWEEN lo AND lo + 30000";
    let entropy = format!("renyi_entropy({alpha}, c)");
    [
        format!("SELECT lo, box_renyi('i', {alpha}, lo, lo + 30000) FROM {starts} ORDER BY lo"),
        format!("SELECT lo, {entropy} FROM {starts} JOIN t ON {inside} GROUP BY lo ORDER BY lo"),
        format!("SELECT lo, (SELECT {entropy} FROM t WHERE {inside}) FROM {starts} ORDER BY lo"),
    ]
}

/// Runs one of the [`statements`], and compares its first and last answers with scans.
async fn ask(session: &Session, alpha: f64, sql: &str) {
    let found = session.run(sql).await.column(1);
    for lo in [0, found.len() - 1] {
        let scan = format!(
            "SELECT renyi_entropy({alpha}, c) FROM t WHERE x BETWEEN {lo} AND {lo} + 30000"
        );
        assert_same(&found[lo..=lo], &session.scan(&scan).await.unwrap().row(0), sql);
    }
}

#[tokio::test]
async fn a_large_batch_merges_the_changes_first_and_a_small_one_does_not() {
    let session = indexed(Session::new(), "").await;
    for (few, many) in statements(1.0, 5).iter().zip(statements(1.0, MANY)) {
        session.run(MORE).await;
        ask(&session, 1.0, few).await;
        assert_eq!(listed(&session, "pending_rows").await, 1000.0, "{few}");
        ask(&session, 1.0, &many).await;
        assert_eq!(listed(&session, "pending_rows").await, 0.0, "{many}");
    }
}

#[tokio::test]
async fn small_batches_add_up_to_a_merge() {
    let session = indexed(Session::new(), "").await;
    session.run(MORE).await;
    let [sql, ..] = statements(1.0, MANY / 20);
    let mut rounds = 0;
    while listed(&session, "pending_rows").await > 0.0 {
        session.run(&sql).await;
        rounds += 1;
        assert!(rounds <= 20);
    }
    assert!(rounds > 2, "{rounds}");
    ask(&session, 1.0, &sql).await;
}

#[tokio::test]
async fn a_table_of_files_is_merged_within_the_statement() {
    let folder = tempfile::tempdir().unwrap();
    write_file(&folder.path().join("a.parquet"), POINTS).await;
    let session = Session::new();
    let location = folder.path().display();
    session.run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{location}/'")).await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    session.run(MORE).await;
    assert_eq!(listed(&session, "pending_rows").await, 1000.0);
    let [sql, ..] = statements(1.0, MANY);
    let found = session.run(&sql).await.column(1);
    assert_eq!(listed(&session, "pending_rows").await, 0.0);
    let scan = session.scan("SELECT entropy(c) FROM t WHERE x <= 30000").await.unwrap();
    assert_same(&found[..1], &scan.row(0), &sql);
}

#[tokio::test]
async fn a_merge_that_does_not_fit_in_memory_is_put_off() {
    let session = indexed(Session::within(3_200_000), "").await;
    session.run(MORE).await;
    let sum = format!("SELECT count(box_shannon('i', value, value + 30000)) FROM range({MANY})");
    assert_eq!(session.run(&sum).await.row(0), [Some(MANY as f64)]);
    assert_eq!(listed(&session, "pending_rows").await, 1000.0);
}

#[tokio::test]
async fn a_large_batch_gives_its_order_a_table_and_a_small_one_does_not() {
    let session = indexed(Session::new(), "").await;
    for (way, alpha) in [3.0, 0.0, 0.5].into_iter().enumerate() {
        let before = listed(&session, "bytes").await;
        ask(&session, alpha, &statements(alpha, 5)[way]).await;
        assert_eq!(listed(&session, "bytes").await, before, "{alpha}");
        ask(&session, alpha, &statements(alpha, MANY)[way]).await;
        assert!(listed(&session, "bytes").await > before, "{alpha}");
    }
    // From the fifth on, a table takes the place of the oldest.
    ask(&session, 4.0, &statements(4.0, MANY)[0]).await;
    let with_four = listed(&session, "bytes").await;
    ask(&session, 5.0, &statements(5.0, MANY)[0]).await;
    assert_eq!(listed(&session, "bytes").await, with_four);
    ask(&session, 3.0, &statements(3.0, 5)[0]).await;
    // The added tables serve boxes with changes too.
    session.run(MORE).await;
    ask(&session, 5.0, &statements(5.0, 5)[0]).await;
}

#[tokio::test]
async fn an_added_table_keeps_within_max_bytes() {
    let mut gains = Vec::new();
    let mut sizes = Vec::new();
    let plain = listed(&indexed(Session::new(), "").await, "bytes").await;
    for room in [1e6, 20_000.0] {
        let session =
            indexed(Session::new(), &format!("WITH (max_bytes = '{}')", plain + room)).await;
        let before = listed(&session, "bytes").await;
        ask(&session, 3.0, &statements(3.0, MANY)[0]).await;
        let after = listed(&session, "bytes").await;
        assert!(before < after && after <= plain + room, "{before} {after}");
        gains.push(after - before);
        // A write that passes the limit takes the table's memory.
        session.run(MORE).await;
        sizes.push(listed(&session, "bytes").await - before);
    }
    assert!(gains[1] < gains[0], "{gains:?}");
    assert_eq!(sizes[1], sizes[0] - gains[0]);
}

#[tokio::test]
async fn an_added_table_leaves_nearly_all_of_a_small_pool_to_queries() {
    let session = indexed(Session::within(3_200_000), "").await;
    let before = listed(&session, "bytes").await;
    session.run(&format!("SELECT sum(box_renyi('i', 3, value, 30000)) FROM range({MANY})")).await;
    let gain = listed(&session, "bytes").await - before;
    assert!(0.0 < gain && gain <= (3_200_000.0 - before) / 64.0, "{gain}");
}

#[test]
fn a_standalone_index_merges_and_adds_tables_too() {
    let color = |x: i64| x * 7919 % 9973;
    let rows = |xs: Vec<i64>| -> RecordBatch {
        let colors: ArrayRef = Arc::new(Int64Array::from_iter_values(xs.iter().map(|&x| color(x))));
        batch([("x", Arc::new(Int64Array::from(xs)) as ArrayRef), ("c", colors)])
    };
    let added: Vec<i64> = (0..1000).map(|nth| nth * 40).collect();
    let spec = IndexSpec::new("i", ["x"], ["c"]);
    let mut index = EntropyIndex::build(spec, &[rows((0..ROWS).collect())]).unwrap();
    index.append(&[rows(added.clone())]).unwrap();
    let boxes = Bounds::all().between("x", (0..MANY).collect::<Vec<_>>(), 30_000);
    for alpha in [1.0, 3.0] {
        let before = index.memory_size();
        let found = index.measures(&boxes, Measure::renyi(alpha)).unwrap();
        // A merge frees the memory of the changes, and a table takes more.
        assert_ne!(index.memory_size(), before, "{alpha}");
        assert_eq!(index.memory_size() > before, alpha == 3.0);
        let inside = (0..ROWS).chain(added.iter().copied()).filter(|x| (7..=30_000).contains(x));
        assert_close(
            Some(found.value(7)),
            brute_force(alpha, inside.map(|x| (Some(color(x)), Some(1.0)))),
            alpha,
        );
    }
}
