//! Every kind of question, put to shards and to something independent of them.

use std::path::Path;

use super::{open, write_part};
use crate::support::{Session, assert_same_rows, printed, shell, write_file};

/// A table of boxes, and a copy of `t` in memory that has whole indexes.
const OTHER_TABLES: [&str; 4] = [
    "CREATE TABLE s AS SELECT value AS id, value % 3 AS g, nullif(value * value * 7 % 4500, 28) AS lo, value * value * 7 % 4500 + value * 90 - 200 AS hi FROM range(24)",
    "CREATE TABLE copy AS SELECT * FROM t",
    "CREATE INDEX whole_i ON copy USING entropy (x, y, part) INCLUDE (c)",
    "CREATE INDEX whole_weighed ON copy USING entropy (x) INCLUDE (c, y) WITH (weight = 'w')",
];

/// Shards must answer each as a scan does. The columns whose names start with `k` are keys.
const AGGREGATES: [&str; 16] = [
    "SELECT x / 700 AS k1, entropy(c), count(*), count(DISTINCT c) FROM t GROUP BY 1",
    "SELECT y AS k1, x / 1500 AS k2, renyi_entropy(0.5, c), gini_simpson(c) FROM t WHERE x > 300 GROUP BY 1, 2",
    "SELECT x / 900 AS k1, entropy(c), shannon_entropy(struct(c, y), w) FROM t GROUP BY 1",
    "SELECT entropy(c), count(c), count(*) FROM t WHERE x < 100 OR x > 2900 OR x IS NULL OR y IN (1, 5)",
    "SELECT part AS k1, pielou_evenness(c), count(*) FROM t WHERE c NOT IN ('c1', 'c9') OR c IS NULL GROUP BY 1",
    "SELECT c AS k1, count(*), count(c) FILTER (WHERE y < 4) FROM t WHERE x BETWEEN 40 AND 2100 GROUP BY 1",
    "SELECT c AS k1, x / 2000 AS k2, count(*) FROM t WHERE c LIKE 'c1%' GROUP BY 1, 2",
    "SELECT count(*) FROM t WHERE x BETWEEN 990 AND 2010",
    "SELECT id AS k1, entropy(c), count(*) FROM s JOIN t ON x BETWEEN lo AND hi GROUP BY 1",
    "SELECT id AS k1, hill_number(2, c), count(*), count(c) FROM s LEFT JOIN t ON x >= lo AND x < hi GROUP BY 1",
    "SELECT g AS k1, count(*), entropy(c) FROM s LEFT JOIN t ON x >= lo AND x < hi AND y = id GROUP BY 1",
    "SELECT 10 / (id + 1) AS k1, y / 7 AS k2, entropy(c) FROM s JOIN t ON x BETWEEN lo AND hi GROUP BY 1, 2",
    "SELECT entropy(c) FROM t WHERE x > (SELECT max(lo) / 2 FROM s)",
    "SELECT y AS k1, divergence('jensen_shannon', c, x < 1500, x >= 900 AND c <> 'c1') FROM t GROUP BY 1",
    "SELECT id AS k1, divergence('bray_curtis', c, x >= lo AND x <= hi, x < 1200) FROM s, t GROUP BY 1",
    "SELECT g AS k1, divergence('bray_curtis', c, x < 1200, x >= lo AND x <= hi) FROM s, t GROUP BY 1",
];

/// Shards must answer each as a whole index does. `@` stands before the name of an index, and `{t}` is its table.
const CALLS: [&str; 14] = [
    "SELECT g AS k1, round(box_shannon('@weighed', 0, g * 90), 6) AS k2, count(*) FROM s GROUP BY ROLLUP (g, round(box_shannon('@weighed', 0, g * 90), 6))",
    "SELECT sum(box_shannon('@weighed', lo / g, hi)) FILTER (WHERE g > 0) FROM s",
    "SELECT id AS k1, box_shannon('@i', lo, hi, 0, id, 0, 9), box_renyi('@i', 2, lo, hi, 0, id, 0, 9), box_renyi('@weighed', 0.5, lo, hi) FROM s",
    "SELECT box_shannon('@weighed', 10.5, 2500), box_shannon('@weighed', NULL, 5), box_shannon('@weighed', 9, 5)",
    "SELECT id AS k1, box_divergence('@weighed', 'psi', lo, hi, 500, 2500), box_divergence('@weighed', 'kullback_leibler', 0, 50, lo, hi) FROM s",
    "SELECT id AS k1, box_divergence('@weighed', 'jaccard', lo, hi, lo + 400, hi + 400), box_divergence('@weighed', 'psi', 0, 9, 5, 1500) FROM s",
    "SELECT g AS k1, sum(box_shannon('@weighed', lo, hi)) FROM s WHERE box_renyi('@weighed', 0, lo, hi) > 7 GROUP BY 1",
    "SELECT id AS k1, CASE WHEN g > 0 THEN box_shannon('@weighed', lo / g, hi) END, coalesce(box_shannon('@weighed', lo, hi), 9) FROM s",
    "SELECT id AS k1, box_shannon('@weighed', box_shannon('@weighed', lo, hi), hi) FROM (SELECT * FROM s ORDER BY lo, id LIMIT 15)",
    "SELECT id AS k1 FROM s ORDER BY round(box_shannon('@weighed', lo, hi), 6), id LIMIT 3",
    "SELECT a.id AS k1, b.id AS k2 FROM s a JOIN s b ON a.g = b.g AND box_shannon('@weighed', a.lo, b.hi) < 8 WHERE a.id < 3",
    "SELECT id AS k1, (SELECT entropy(c) + count(*) FROM {t} WHERE x BETWEEN lo AND hi AND y <> 3) FROM s",
    "SELECT bucket AS k1, * FROM entropy_grid('@i', 5, 3, 2)",
    "SELECT bucket AS k1, * FROM entropy_grid('@weighed', 7)",
];

/// A statement of [`CALLS`] for shards, and for whole indexes.
pub(crate) fn both_forms(call: &str) -> [String; 2] {
    [("", "t"), ("whole_", "copy")].map(|(prefix, t)| call.replace('@', prefix).replace("{t}", t))
}

/// Puts every question to the shards of `session`. `plain` has the same tables, and [`OTHER_TABLES`].
pub(crate) async fn check_shapes(session: &Session, plain: &Session) {
    for sql in AGGREGATES {
        let found = session.run(sql).await;
        assert!(found.is_lookup() && found.count("waves") > 0, "{sql}\n{}", found.analysis());
        assert_same_rows(&found, &plain.scan(sql).await.unwrap(), sql);
    }
    for [sharded, whole] in CALLS.map(both_forms) {
        assert_same_rows(&session.run(&sharded).await, &plain.run(&whole).await, &sharded);
    }
}

/// A session that has shards and whole indexes of the files in `folder`.
pub(crate) async fn plain_session(folder: &Path) -> Session {
    let plain = open(Session::new(), folder).await;
    for sql in OTHER_TABLES {
        plain.run(sql).await;
    }
    plain
}

/// Gives a session the table of boxes, in many batches.
pub(crate) async fn with_boxes(session: Session) -> Session {
    session.run("SET datafusion.execution.batch_size = 10").await;
    session.run(OTHER_TABLES[0]).await;
    session.run("SET datafusion.execution.batch_size = 100").await;
    session
}

async fn folder_of(parts: u32) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for part in 0..parts {
        write_part(folder.path(), part).await;
    }
    folder
}

#[tokio::test]
async fn shards_answer_every_shape_and_partition_as_one_index_does() {
    let folder = folder_of(4).await;
    let plain = plain_session(folder.path()).await;
    let session = with_boxes(open(Session::new(), folder.path()).await).await;
    check_shapes(&session, &plain).await;
    for call in ["'@weighed', 5", "'@i', 6, 'min_max'"] {
        let [sharded, whole] =
            both_forms(&format!("SELECT bucket AS k1, * FROM entropy_partition({call})"));
        assert_same_rows(&session.run(&sharded).await, &plain.run(&whole).await, &sharded);
    }
}

#[tokio::test]
async fn shards_that_do_not_fit_answer_in_waves_and_are_loaded_once_for_all_boxes() {
    let folder = folder_of(12).await;
    let plain = plain_session(folder.path()).await;
    let session = with_boxes(open(Session::within(600_000), folder.path()).await).await;
    check_shapes(&session, &plain).await;

    let many = "SELECT value % 7 AS k1, sum(box_shannon('@i', value, value * 13, 0, 12, 0, 99)), max(box_renyi('@i', 2, value, value * 9, 0, 6, 0, 99)) FROM range(900) GROUP BY 1";
    let [sharded, whole] = both_forms(many);
    let found = session.run(&sharded).await;
    assert_same_rows(&found, &plain.run(&whole).await, &sharded);
    assert!((6..=12).contains(&found.count("shards_loaded")), "{}", found.analysis());
    assert!(
        found.count("waves") > 1 && found.count("totals_spilled_bytes") > 0,
        "{}",
        found.analysis()
    );

    let error = session.error("SELECT * FROM entropy_partition('i', 4)").await;
    assert!(
        error.contains("a partition needs all 12000 rows") && error.contains("raise the limit"),
        "{error}"
    );
}

#[tokio::test]
async fn a_delete_or_an_update_of_another_table_changes_just_the_rows_that_its_calls_select() {
    let folder = folder_of(3).await;
    let session = plain_session(folder.path()).await;
    for edit in [
        "DELETE FROM o WHERE box_shannon('@weighed', 0, id * 9) > 5",
        "DELETE FROM o WHERE id = 1 AND box_shannon('@weighed', 0, 99) < 1000",
        "UPDATE o SET bits = box_shannon('@weighed', 0, id * 9) WHERE box_renyi('@weighed', 0, 0, id * 9) > 4",
    ] {
        let mut results = Vec::new();
        for sql in both_forms(edit) {
            session.run("CREATE OR REPLACE TABLE o AS SELECT id, 0.5 AS bits FROM s").await;
            let changed = session.run(&sql).await.row(0)[0].unwrap();
            assert!((1.0..24.0).contains(&changed), "{sql}: {changed}");
            results.push(session.run("SELECT id AS k1, bits FROM o").await);
        }
        assert_same_rows(&results[0], &results[1], edit);
    }
}

#[tokio::test]
async fn a_plain_count_is_scanned_where_its_shards_would_be_read_again_each_time() {
    let folder = tempfile::tempdir().unwrap();
    for part in 0..30 {
        let rows = format!(
            "SELECT value AS x, value % 3 AS c FROM range({part} * 20000, {part} * 20000 + 20000)"
        );
        write_file(&folder.path().join(format!("data/{part}.parquet")), &rows).await;
    }
    let session = Session::within(3_000_000);
    session.external_table("STORED AS PARQUET", &folder.path().join("data/")).await;
    let shards = format!("WITH (shards = '{}')", folder.path().join("shards").display());
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {shards}")).await;
    for (sql, is_lookup) in [
        ("SELECT count(*) FROM t WHERE x > 5", false),
        ("SELECT count(*) FROM t WHERE x < 30000", true),
        ("SELECT count(*), entropy(c) FROM t WHERE x > 5", true),
    ] {
        assert_eq!(session.run(sql).await.is_lookup(), is_lookup, "{sql}");
    }
}

#[tokio::test]
async fn what_a_shard_declines_is_scanned_and_only_shards_in_reach_are_loaded() {
    let folder = folder_of(4).await;
    let session = with_boxes(open(Session::new(), folder.path()).await).await;
    for (sql, loads) in [
        ("SELECT entropy(c) FROM t WHERE x < 5 OR x IN (10, 20, 30, 40, 3500)", 2),
        ("SELECT box_shannon('weighed', value, value + 9) FROM range(1100, 1200)", 1),
    ] {
        assert_eq!(session.run(sql).await.count("shards_loaded"), loads, "{sql}");
    }

    // Some weights are 0, and the index does not keep the colors of those rows.
    let sql = "SELECT id AS k1, count(DISTINCT struct(c, y)), sum(w) FROM s JOIN t ON x BETWEEN lo AND hi GROUP BY 1";
    let found = session.run(sql).await;
    assert_eq!(found.count("left_to_scan"), 1, "{}", found.analysis());
    assert_same_rows(&found, &session.scan(sql).await.unwrap(), sql);
    let error =
        session.error("SELECT (SELECT sum(w) FROM t WHERE x BETWEEN lo AND hi) FROM s").await;
    assert!(error.contains("\"w\" is 0 or NULL") && error.contains("LEFT JOIN"), "{error}");
}

#[tokio::test]
async fn grids_and_bounds_need_more_than_the_extremes_of_text_and_of_odd_floats() {
    let folder = tempfile::tempdir().unwrap();
    let session = Session::new();
    let floats = ["1.5", "'-inf'", "'NaN'", "value * 0.25"];
    for (part, float) in floats.iter().enumerate() {
        let rows = format!(
            "SELECT CASE WHEN value % 5 = 0 THEN ({float})::double ELSE value - {part} * 9.5 END AS f, (10 + value + {part} * 7)::text AS day, value * value % 7 AS c FROM range(20)"
        );
        write_file(&folder.path().join(format!("data/{part}.parquet")), &rows).await;
    }
    session.external_table("STORED AS PARQUET", &folder.path().join("data/")).await;
    let shards = format!("WITH (shards = '{}')", folder.path().join("shards").display());
    session.run(&format!("CREATE INDEX i ON t USING entropy (f, day) INCLUDE (c) {shards}")).await;
    session.run("CREATE INDEX whole_i ON t USING entropy (f, day) INCLUDE (c)").await;
    let numbers_as_days =
        "SELECT value AS k1, box_shannon('@i', -99, 99, value, value + 9) FROM range(50)";
    let grid = "SELECT day_lo AS k1, day_hi AS k2, bucket AS k3, f_lo, f_hi, rows, entropy FROM entropy_grid('@i', 4, 5)";
    for [sharded, whole] in [grid, numbers_as_days].map(both_forms) {
        assert_same_rows(&session.run(&sharded).await, &session.run(&whole).await, &sharded);
    }

    session.run("INSERT INTO t VALUES (0, '10', 1), (0, '1x', 1), (0, '20', 1)").await;
    for sql in both_forms(numbers_as_days) {
        assert!(session.error(&sql).await.contains("spelled as its values are"), "{sql}");
    }
}

/// The map of the files in `folder` with some more flags.
pub(crate) fn map(folder: &Path, flags: &[&str]) -> String {
    let args =
        ["map", "data", "--by", "x,y", "--color", "c", "--cells", "6,4", "-q", "-o", "map.svg"];
    printed(&shell(folder).args(args).args(flags).output().unwrap());
    std::fs::read_to_string(folder.join("map.svg")).unwrap()
}

#[tokio::test]
async fn a_map_of_shards_is_that_of_one_index() {
    let folder = folder_of(3).await;
    let folder = folder.path();
    for flags in [&["--buckets", "3"][..], &["--measure", "richness"], &["--measure", "psi"]] {
        assert_eq!(map(folder, &[flags, &["--shards", "i"]].concat()), map(folder, flags));
    }
    assert_eq!(super::shards(folder).len(), 3);
}
