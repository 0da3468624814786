//! The same statements on one machine and on a cluster give the same rows, or the same error.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use datafusion::error::Result;
use regex::Regex;
use sqllogictest::Record;

use super::Cluster;
use crate::reading::register_adapted;
use crate::slt::{self, rows};
use crate::support::{Answer, Session, failure, write_file};

/// Whether some part of a query ran on the cluster.
pub(super) fn was_sent(answer: &Answer) -> bool {
    // A grid or a partition is streamed too.
    let is_remote = |line: &str| line.contains("StreamingTableExec") && !line.contains("rows");
    answer.plan.lines().any(is_remote) || answer.count("submitted_jobs") > 0
}

/// A result as text. Only an `ORDER BY` at the end of a query fixes the order of its rows.
fn outcome(sql: &str, answer: &Answer) -> impl PartialEq + std::fmt::Debug + use<> {
    let mut rows = rows(answer);
    if !sql.rsplit(')').next().unwrap().contains("ORDER BY") {
        rows.sort();
    }
    let schema = answer.batch.schema();
    let columns =
        schema.fields().iter().map(|field| (field.name().clone(), field.data_type().clone()));
    (columns.collect::<Vec<_>>(), rows)
}

/// Checks one statement, and returns whether the cluster had a part in it.
#[track_caller]
pub(super) fn compare(sql: &str, local: Result<Answer>, remote: Result<Answer>) -> bool {
    match (local, remote) {
        (Ok(local), Ok(remote)) => {
            assert_eq!(outcome(sql, &remote), outcome(sql, &local), "{sql}\n{}", remote.plan);
            was_sent(&remote)
        }
        (Err(local), Err(remote)) => {
            let cause = local.find_root().to_string().to_lowercase();
            let cause = cause.rsplit(": ").next().unwrap().trim_end_matches(" error");
            let remote = remote.to_string();
            assert!(remote.to_lowercase().contains(cause), "{sql}\n{local}\n{remote}");
            assert!(!remote.contains("DataFusionError("), "{sql}\n{remote}");
            false
        }
        (local, remote) => panic!("{sql}\nlocal: {:?}\ncluster: {:?}", local.err(), remote.err()),
    }
}

#[tokio::test]
async fn the_slt_files_pass_as_they_are() {
    let cluster = Cluster::start().await;
    slt::check_every_file(async || cluster.session().await).await;
}

static LITERAL_ROWS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"FROM (\(VALUES(?:[^()]|\([^()]*\))*\)|(?:range|generate_series)\([^()]*\))")
        .unwrap()
});
static CREATE_TABLE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^CREATE (?:OR REPLACE )?TABLE (\w+)").unwrap());

/// A session that keeps its rows in Parquet files, since executors can read nothing else.
struct InFiles {
    session: Session,
    folder: PathBuf,
    files: usize,
    has_shards: bool,
}

impl InFiles {
    fn new(session: Session, folder: &Path, has_shards: bool) -> Self {
        Self { session, folder: folder.to_owned(), files: 0, has_shards }
    }

    fn new_path(&mut self) -> String {
        self.files += 1;
        format!("{}/{}/", self.folder.display(), self.files)
    }

    /// Copies the rows of `source` to a table of files, unless Parquet cannot hold them.
    async fn copy(&mut self, source: &str, name: &str) -> bool {
        let path = self.new_path();
        let copy = format!("COPY (SELECT * FROM {source}) TO '{path}a.parquet'");
        let create =
            format!("CREATE OR REPLACE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{path}'");
        self.session.try_run(&copy).await.is_ok() && self.session.try_run(&create).await.is_ok()
    }

    async fn run(&mut self, sql: &str) -> Result<Answer> {
        let mut sql = sql.to_owned();
        while let Some(found) = LITERAL_ROWS.captures(&sql) {
            let name = format!("rows_{}", self.files);
            assert!(self.copy(&found[1], &name).await, "{sql}");
            sql = sql.replacen(&found[1], &name, 1);
        }
        if self.has_shards && sql.starts_with("CREATE INDEX") {
            let shards = format!("WITH (shards = '{}'", self.new_path());
            sql = match sql.split_once("WITH (") {
                Some((index, options)) => format!("{index}{shards}, {options}"),
                None => format!("{sql} {shards})"),
            };
        }
        let answer = self.session.try_run(&sql).await?;
        if let Some(found) = CREATE_TABLE.captures(&sql) {
            self.copy(&found[1], &found[1]).await;
        }
        Ok(answer)
    }
}

/// Returns the share of the queries that the cluster had a part in.
async fn compare_slt_files(has_shards: bool) -> f64 {
    let cluster = Cluster::start().await;
    let mut sent = 0;
    let mut queries = 0;
    for records in slt::files() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let mut local = InFiles::new(Session::new(), folders[0].path(), has_shards);
        let mut remote = InFiles::new(cluster.session().await, folders[1].path(), has_shards);
        for record in records {
            let (Record::Statement { sql, .. } | Record::Query { sql, .. }) = &record else {
                continue;
            };
            let results = (local.run(sql).await, remote.run(sql).await);
            if !sql.starts_with("EXPLAIN") {
                queries += usize::from(matches!(record, Record::Query { .. }));
                sent += usize::from(compare(sql, results.0, results.1));
            }
        }
    }
    println!("{sent} of {queries} were sent");
    sent as f64 / queries as f64
}

#[tokio::test]
async fn the_slt_files_give_the_local_answers_on_tables_of_files() {
    assert!(compare_slt_files(false).await > 0.2);
}

#[tokio::test]
async fn the_slt_files_give_the_local_answers_on_shards() {
    assert!(compare_slt_files(true).await > 0.4);
}

#[tokio::test]
async fn the_slt_files_give_the_same_answers_from_shards_as_from_whole_indexes() {
    let mut compared = 0;
    for records in slt::files() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let mut whole = InFiles::new(Session::new(), folders[0].path(), false);
        let mut sharded = InFiles::new(Session::new(), folders[1].path(), true);
        for record in records {
            let (Record::Statement { sql, .. } | Record::Query { sql, .. }) = &record else {
                continue;
            };
            let results = (whole.run(sql).await, sharded.run(sql).await);
            // Shards are never approximate, and are listed in their own way.
            let differs = ["EXPLAIN", "approx_", "entropy_indexes", "CREATE INDEX"];
            if !differs.iter().any(|word| sql.contains(word)) {
                compared += usize::from(results.1.is_ok() && sql.contains("box_"));
                compare(sql, results.0, results.1);
            }
        }
    }
    assert!(compared > 10, "{compared}");
}

#[tokio::test]
async fn everyday_queries_are_sent_whole() {
    let cluster = Cluster::start().await;
    let file = cluster.folder.path().join("Two Words.parquet");
    write_file(&file, "SELECT value AS x, value % 3 AS \"Color\" FROM range(9)").await;
    let local = Session(Session::new().0.enable_url_table());
    let remote = Session(cluster.session().await.0.enable_url_table());
    for query in [
        "SELECT entropy(\"Color\") FROM {t}",
        "SELECT x % 2, renyi_entropy(2, \"Color\", x), count(DISTINCT x) FROM {t} GROUP BY 1 ORDER BY 1",
        "SELECT entropy(x) FILTER (WHERE x > 2) FROM {t} WHERE \"Color\" IN (0, 1) HAVING count(*) > 1",
        "SELECT entropy(struct(a.x, b.x)) FROM {t} a JOIN {t} b ON a.\"Color\" = b.x",
        "SELECT * FROM {t} ORDER BY x DESC LIMIT 3",
    ] {
        let sql = query.replace("{t}", &format!("'{}'", file.display()));
        let answer = remote.run(&sql).await;
        assert_eq!(answer.plan.lines().count(), 1, "{sql}\n{}", answer.plan);
        assert!(compare(&sql, local.try_run(&sql).await, Ok(answer)), "{sql}");
    }
}

/// A shuffle loses the order of sorted files and of merge joins, which later operators rely on.
#[tokio::test]
async fn rows_that_start_out_sorted_give_the_local_answers() {
    let cluster = Cluster::start().await;
    let data = cluster.folder.path().join("sorted/");
    for file in 0..3 {
        // The files overlap, so that a group has rows in each.
        let rows = format!("SELECT value AS x, value % 3 + {file} AS c FROM range({file}, 50)");
        write_file(&data.join(format!("{file}.parquet")), &rows).await;
    }
    let local = Session::new();
    let remote = cluster.session().await;
    for session in [&local, &remote] {
        session.external_table("STORED AS PARQUET", &data).await;
    }
    assert!(local.run("SELECT x FROM t").await.plan.contains("output_ordering"));
    for partitions in [3, 16] {
        remote.run(&format!("SET datafusion.execution.target_partitions = {partitions}")).await;
        for sql in [
            "SELECT DISTINCT x FROM t ORDER BY x LIMIT 3",
            "SELECT x, count(*) FROM t GROUP BY x ORDER BY x",
            "SELECT x, entropy(c), shannon_entropy(c, x) FROM t GROUP BY x",
            "SELECT x, c, entropy(x) FROM t GROUP BY x, c ORDER BY x, c",
            "SELECT sum(x) FROM (SELECT x, count(*) FROM t GROUP BY x ORDER BY x LIMIT 3)",
            "SELECT a.x FROM t a JOIN t b ON a.x = b.x ORDER BY a.x",
            "SELECT a.x FROM t a JOIN t b ON a.x = b.x ORDER BY a.x DESC",
            "SELECT a.x, entropy(b.c) FROM t a JOIN t b ON a.x = b.x AND a.c = b.c GROUP BY 1 ORDER BY 1",
        ] {
            assert!(compare(sql, local.try_run(sql).await, remote.try_run(sql).await), "{sql}");
        }
    }
}

#[tokio::test]
async fn a_table_with_an_expression_adapter_is_read_through_it() {
    let cluster = Cluster::start().await;
    let data = cluster.folder.path().join("adapted/");
    write_file(&data.join("a.parquet"), "SELECT value AS x FROM range(4)").await;
    let session = cluster.session().await;
    register_adapted(&session, &data).await;
    let query = "SELECT count(*), entropy(c) FROM t";
    assert_eq!(session.run(query).await.row(0), [Some(4.0), Some(0.0)]);
    let shards = cluster.folder.path().join("adapted shards");
    let options = format!("WITH (shards = '{}')", shards.display());
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {options}")).await;
    assert_eq!(session.run(query).await.row(0), [Some(4.0), Some(0.0)]);
}

#[tokio::test]
async fn an_error_on_an_executor_is_a_plain_sentence() {
    let cluster = Cluster::start().await;
    let session = cluster.session().await;
    session.external_table("STORED AS PARQUET", &cluster.folder.path().join("data/")).await;
    for (query, sentence) in [
        (
            "SELECT shannon_entropy(c, -1 - y * 0) FROM t",
            "but a weight must be finite and not negative",
        ),
        ("SELECT sum(x / (y - y)) FROM t", "divide by zero"),
        ("SELECT sum(c::int) FROM t", "Cannot cast string 'c"),
    ] {
        let error = session.error(query).await;
        assert!(error.contains(sentence), "{error}");
        assert!(["Job ", "Error(", "\\"].iter().all(|noise| !error.contains(noise)), "{error}");
    }
}

#[tokio::test]
async fn the_shell_prints_an_error_on_an_executor_once() {
    let cluster = Cluster::start().await;
    let mut client = cluster.client(&["SELECT sum(x / (y - y)) FROM t"]);
    let error = failure(&client.env_remove("RUST_LOG").output().unwrap());
    assert_eq!(error.trim(), "Execution error: divide by zero");
}
