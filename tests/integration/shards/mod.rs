//! Indexes in shards, on one machine.

pub(crate) mod shapes;
mod small_files;

use std::fs;
use std::path::{Path, PathBuf};

use datafusion::arrow::util::pretty::pretty_format_batches;

use crate::support::{Session, assert_same, write_file};

/// Each must be a lookup.
pub(crate) const QUERIES: [&str; 8] = [
    "SELECT entropy(c), renyi_entropy(0, c) AS a, renyi_entropy('inf'::double, c) AS b, count(*), count(c) FROM t",
    "SELECT entropy(c), count(*) FROM t WHERE x BETWEEN 500.5 AND 2500 AND y < 9",
    "SELECT entropy(c) FILTER (WHERE x < 10) AS a, entropy(c) FILTER (WHERE part = 2 AND x IS NOT NULL) AS b FROM t",
    "SELECT entropy(c), count(*) FROM t WHERE x > 1000000",
    "SELECT range_shannon('weighed', 900, 1100), approx_range_renyi('weighed', 0.1, 2, 0, 9999)",
    "SELECT shannon_entropy(struct(c, y), w) FROM t WHERE x >= 2999",
    "SELECT hill_number(0, c), gini_simpson(c), pielou_evenness(c) FROM t WHERE x BETWEEN 990 AND 1040",
    "SELECT divergence('psi', c, x < 1020, x >= 990), divergence('jaccard', c, x < 9, x > 1000000), count(*) FROM t WHERE y < 9",
];

pub(crate) async fn write_part(folder: &Path, part: u32) {
    let columns = "nullif(value, 77) AS x, value % 13 AS y, nullif('c' || (value * value % 211), 'c4') AS c, value % 4 * 0.3 AS w";
    let rows = format!("SELECT {columns} FROM range({part} * 1000, {part} * 1000 + 1000)");
    write_file(&folder.join(format!("data/part={part}/a.parquet")), &rows).await;
}

pub(crate) fn set_up(folder: &Path) -> [String; 3] {
    let folder = folder.display();
    [
        format!(
            "CREATE EXTERNAL TABLE t (x BIGINT, y BIGINT, c TEXT, w DOUBLE, part INT) STORED AS PARQUET PARTITIONED BY (part) LOCATION '{folder}/data/'"
        ),
        format!(
            "CREATE INDEX i ON t USING entropy (x, y, part) INCLUDE (c) WITH (shards = '{folder}/i')"
        ),
        format!(
            "CREATE INDEX weighed ON t USING entropy (x) INCLUDE (c, y) WITH (weight = 'w', shards = '{folder}/weighed')"
        ),
    ]
}

/// The shards of index `i`, each with the time that it was written.
pub(crate) fn shards(folder: &Path) -> Vec<(PathBuf, std::time::SystemTime)> {
    let files = fs::read_dir(folder.join("i")).unwrap().map(Result::unwrap);
    files.map(|file| (file.path(), file.metadata().unwrap().modified().unwrap())).collect()
}

pub(crate) async fn open(session: Session, folder: &Path) -> Session {
    for sql in set_up(folder) {
        session.run(&sql).await;
    }
    session
}

async fn check(session: &Session) {
    for sql in QUERIES {
        assert_same(&session.look_up(sql).await, &session.scan(sql).await.unwrap().row(0), sql);
    }
}

#[tokio::test]
async fn shards_answer_as_a_scan_does_and_a_new_file_costs_only_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for part in 0..3 {
        write_part(folder, part).await;
    }
    let session = open(Session::new(), folder).await;
    let analyze = async || {
        let plan = session
            .run("EXPLAIN ANALYZE SELECT entropy(c) FROM t WHERE x BETWEEN 1200 AND 1300")
            .await
            .batch;
        pretty_format_batches(&[plan]).unwrap().to_string()
    };
    let cold = analyze().await;
    let warm = analyze().await;
    assert!(
        cold.contains("shards=1, metrics=[shards_loaded=1") && warm.contains("shards_loaded=0"),
        "{cold}{warm}"
    );
    check(&session).await;

    let before = shards(folder);
    write_part(folder, 3).await;
    check(&session).await;
    write_part(folder, 4).await;
    check(&open(Session::new(), folder).await).await;
    assert!(shards(folder).len() == 5 && before.iter().all(|shard| shards(folder).contains(shard)));
    fs::remove_dir_all(folder.join("data/part=1")).unwrap();
    session.run("INSERT INTO t VALUES (1, 1, 'new', 1, 9)").await;
    check(&session).await;
}

#[tokio::test]
async fn an_index_larger_than_memory_works_and_a_bad_shard_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for part in 0..16 {
        write_part(folder, part).await;
    }
    let session = open(Session::within(600_000), folder).await;
    let bytes = session.run("SELECT bytes FROM entropy_indexes() WHERE name = 'i'").await.row(0)[0];
    assert!(bytes > Some(600_000.0), "{bytes:?}");
    for sql in &QUERIES[..4] {
        assert_same(&session.look_up(sql).await, &session.scan(sql).await.unwrap().row(0), sql);
    }

    let (shard, _) = shards(folder).remove(0);
    let session = open(Session::new(), folder).await;
    let bytes = fs::read(&shard).unwrap();
    fs::write(&shard, &bytes[..bytes.len() - 1]).unwrap();
    assert!(session.error(QUERIES[0]).await.contains("is cut short"));
    fs::remove_file(&shard).unwrap();
    let error = session.error(QUERIES[0]).await;
    assert!(error.contains(shard.to_str().unwrap()) && error.contains("is missing"), "{error}");
    check(&open(Session::new(), folder).await).await;
}
