//! The table provider and the Rust API.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Float64Array, Int32Array, Int64Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session as State, TableProvider};
use datafusion::common::{Result, exec_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_range_entropy::{
    IndexSpec, IndexedTable, Method, SessionContextExt, Stage, register,
};
use futures::TryStreamExt;
use parking_lot::Mutex;

use crate::support::{Session, batch};

/// A table that notes which columns are scanned, and can be made to fail.
#[derive(Debug)]
struct Watched {
    inner: Arc<dyn TableProvider>,
    scans: Mutex<Vec<Vec<usize>>>,
    broken: Mutex<bool>,
}

#[async_trait]
impl TableProvider for Watched {
    fn schema(&self) -> SchemaRef {
        self.inner.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn State,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if *self.broken.lock() {
            return exec_err!("the disk is gone");
        }
        self.scans.lock().push(projection.cloned().unwrap());
        self.inner.scan(state, projection, filters, limit).await
    }

    async fn insert_into(
        &self,
        state: &dyn State,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner.insert_into(state, input, operation).await
    }

    async fn delete_from(
        &self,
        state: &dyn State,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner.delete_from(state, filters).await
    }

    async fn update(
        &self,
        state: &dyn State,
        values: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.inner.update(state, values, filters).await
    }
}

async fn watched() -> (Session, Arc<Watched>) {
    let session = Session::new();
    session.run("CREATE TABLE source (a INT, c TEXT, b INT, x INT) AS VALUES (0, 'a', 0, 1), (0, 'b', 0, 2)").await;
    let inner = session.0.deregister_table("source").unwrap().unwrap();
    let table = Arc::new(Watched { inner, scans: Mutex::default(), broken: Mutex::default() });
    session.0.register_table("t", Arc::clone(&table) as _).unwrap();
    session.0.create_index("t", IndexSpec::new("i", ["x"], ["c"])).await.unwrap();
    (session, table)
}

#[tokio::test]
async fn a_build_reads_its_columns_once_and_a_lookup_reads_nothing() {
    let (session, table) = watched().await;
    assert_eq!(
        session.look_up("SELECT entropy(c), box_shannon('i', 1, 1) FROM t WHERE x < 5").await,
        [Some(1.0), Some(0.0)]
    );
    assert_eq!(*table.scans.lock(), [[1, 3]]);
}

#[tokio::test]
async fn an_index_that_missed_a_write_never_answers() {
    let (session, table) = watched().await;
    *table.broken.lock() = true;
    assert!(
        session
            .error("INSERT INTO t VALUES (0, 'c', 0, 3)")
            .await
            .contains("the rows were written, but an index is now out of date")
    );
    assert!(session.error("SELECT box_shannon('i', 1, 3)").await.contains("out of date"));
    *table.broken.lock() = false;

    let answer = session.run("SELECT renyi_entropy(0, c) FROM t").await;
    assert!(!answer.is_lookup() && answer.row(0) == [Some(3.0_f64.log2())]);
    assert_eq!(session.run("SELECT box_renyi('i', 0, 1, 3)").await.row(0), answer.row(0));
    session.run("INSERT INTO t VALUES (0, 'd', 0, 4)").await;
    assert_eq!(session.look_up("SELECT entropy(c) FROM t").await, [Some(2.0)]);
}

#[tokio::test]
async fn another_provider_gets_only_the_writes_that_it_can_be_told_in_full() {
    let (session, _) = watched().await;
    session.run("INSERT INTO t VALUES (0, 'c', 0, 3), (0, 'd', 0, 4), (0, 'e', 0, 5)").await;
    session.run("EXPLAIN DELETE FROM t").await;
    for (write, rows) in [
        ("DELETE FROM t WHERE false", 0),
        ("UPDATE t SET c = 'z' WHERE x = NULL", 0),
        ("DELETE FROM t WHERE x > 4", 1),
        ("UPDATE t u SET c = 'a' WHERE u.x = 2 OR x = 3", 2),
    ] {
        assert_eq!(session.run(write).await.row(0), [Some(f64::from(rows))], "{write}");
    }
    for write in [
        "DELETE FROM t LIMIT 1",
        "DELETE FROM t WHERE x IN (SELECT 1)",
        "UPDATE t SET x = (SELECT 1)",
    ] {
        assert!(
            session.error(write).await.contains("changed nothing: use a plain WHERE"),
            "{write}"
        );
    }
    assert_eq!(
        session.look_up("SELECT renyi_entropy(0, c), count(*) FROM t").await,
        [Some(1.0), Some(4.0)]
    );
}

#[tokio::test]
async fn a_plan_looks_up_when_it_runs() {
    let (session, _) = watched().await;
    let plan = session
        .0
        .sql("SELECT count(*), entropy(c) FROM t")
        .await
        .unwrap()
        .create_physical_plan()
        .await
        .unwrap();
    session.run("INSERT INTO t VALUES (0, 'c', 0, 3), (0, 'd', 0, 4)").await;
    let rows = collect(Arc::clone(&plan), session.0.task_ctx()).await.unwrap();
    assert_eq!(rows[0].column(0).as_ref(), &Int64Array::from(vec![4]));
    session.run("DROP INDEX i").await;
    assert!(
        collect(plan, session.0.task_ctx())
            .await
            .unwrap_err()
            .to_string()
            .contains("run the query again")
    );
}

#[tokio::test]
async fn files_are_indexed_and_follow_inserts() {
    for (format, partitioned) in
        [("PARQUET", ""), ("CSV", ""), ("JSON", ""), ("PARQUET", "PARTITIONED BY (x)")]
    {
        let session = Session::new();
        let folder = tempfile::tempdir().unwrap();
        let location = folder.path().display();
        session.run(&format!("CREATE EXTERNAL TABLE t (c TEXT, x INT) STORED AS {format} {partitioned} LOCATION '{location}/'")).await;
        session.run("INSERT INTO t VALUES ('a', 1), ('b', 2), ('z', 9)").await;
        let other = "SELECT c FROM t WHERE x > 1 LIMIT 5";
        let before = session.run(other).await.plan;
        session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
        assert_eq!(session.run(other).await.plan, before);

        let sql = "SELECT entropy(c), count(*) FROM t WHERE x < 5";
        assert_eq!(session.look_up(sql).await, [Some(1.0), Some(2.0)]);
        assert_eq!(
            session.run("INSERT INTO t VALUES ('c', 3), ('d', 4)").await.row(0),
            [Some(2.0)]
        );
        assert!(session.error("DELETE FROM t WHERE x = 1").await.contains("not supported"));
        assert_eq!(session.look_up(sql).await, [Some(2.0), Some(4.0)], "{format} {partitioned}");
        let pending = if (format, partitioned) == ("PARQUET", "") { 2.0 } else { 0.0 };
        assert_eq!(
            session.run("SELECT pending_rows FROM entropy_indexes()").await.row(0),
            [Some(pending)]
        );
        assert_eq!(session.scan(sql).await.unwrap().row(0), [Some(2.0), Some(4.0)]);

        session.run(&format!("CREATE EXTERNAL TABLE twin (c TEXT, x INT) STORED AS {format} {partitioned} LOCATION '{location}/'")).await;
        session.run("INSERT INTO twin VALUES ('e', 1)").await;
        assert_eq!(session.look_up(sql).await[1], Some(5.0), "{format} {partitioned}");
    }
}

#[tokio::test]
async fn explain_shows_the_lookup_in_every_format() {
    let (session, _) = watched().await;
    session
        .run("CREATE INDEX paper ON t USING entropy (x) INCLUDE (c) WITH (method = 'blocks')")
        .await;
    for explain in ["", "ANALYZE", "VERBOSE", "FORMAT tree", "FORMAT pgjson", "FORMAT graphviz"] {
        let plan = session
            .run(&format!("EXPLAIN {explain} SELECT range_shannon('paper', 1, 7) FROM t"))
            .await
            .batch;
        let plan =
            datafusion::arrow::util::pretty::pretty_format_batches(&[plan]).unwrap().to_string();
        assert!(
            ["EntropyLookup", "paper", "blocks", "x >= 1 AND x <= 7"]
                .iter()
                .all(|part| plan.contains(part)),
            "{plan}"
        );
    }
}

#[tokio::test]
async fn a_built_table_can_be_registered_anywhere_and_its_plans_outlive_the_session() {
    let ctx = SessionContext::new();
    register(&ctx);
    register(&ctx);
    let ctx = ctx.enable_url_table();
    let rows = batch(
        [("x", [1, 2, 3]), ("c", [7, 8, 9]), ("w", [1, 1, 2])]
            .map(|(name, values)| (name, Arc::new(Int32Array::from(values.to_vec())) as _)),
    );
    let table = IndexedTable::from_batches(rows.schema(), vec![rows]).unwrap();
    let spec = IndexSpec::new("It's", ["x"], ["c"])
        .with_weight("w")
        .with_method(Method::Blocks)
        .with_t(0.5)
        .with_max_bytes(1 << 20);
    table.create_index(&ctx.state(), spec.clone()).await.unwrap();
    assert!(table.create_index(&ctx.state(), spec).await.is_err());
    ctx.sql("CREATE SCHEMA other").await.unwrap();
    ctx.register_table("other.t", Arc::new(table.clone())).unwrap();
    ctx.register_table("other.again", Arc::new(table.clone())).unwrap();

    let stream =
        ctx.sql("SELECT box_shannon('It''s', 1, 3)").await.unwrap().execute_stream().await.unwrap();
    drop(ctx);
    let rows: Vec<_> = stream.try_collect().await.unwrap();
    assert_eq!(rows[0].column(0).as_ref(), &Float64Array::from(vec![1.5]));
    assert!(table.drop_index("It's").await && !table.drop_index("It's").await);
}

#[tokio::test]
async fn an_index_counts_against_the_memory_pool_until_it_is_dropped() {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(2 << 20, 1.0).build_arc().unwrap();
    let session =
        Session::of(SessionContext::new_with_config_rt(SessionConfig::new(), Arc::clone(&runtime)));
    session.run("CREATE TABLE t AS SELECT value AS x, value % 500 AS c FROM range(20000)").await;
    session.run("CREATE TABLE big AS SELECT value AS x FROM range(200000)").await;

    assert!(
        session
            .error("CREATE INDEX i ON big USING entropy (x) INCLUDE (x)")
            .await
            .contains("raise the limit")
    );
    let error = session
        .error("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (method = 'blocks', t = 0)")
        .await;
    assert!(error.contains("the memory limit allows") && error.contains("use t = 0."), "{error}");
    assert_eq!(runtime.memory_pool.reserved(), 0);

    session
        .run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (max_bytes = '300K')")
        .await;
    let bytes =
        session.run("SELECT bytes FROM entropy_indexes()").await.row(0)[0].unwrap() as usize;
    assert!(bytes <= 300 << 10 && bytes == runtime.memory_pool.reserved());
    session.run("DROP INDEX i").await;
    assert_eq!(runtime.memory_pool.reserved(), 0);
}

/// `SessionContext::sql` drops the old table before it runs the query.
#[tokio::test]
async fn plain_sql_can_replace_a_table_with_a_query_of_itself() {
    for query in [
        "SELECT max(h) FROM (SELECT entropy(c) OVER () AS h FROM t)",
        "SELECT entropy(c) FROM t WHERE x < 8",
        "SELECT range_shannon(0, 3)",
        "SELECT max(box_shannon('i', 0, x)) FROM t",
        "SELECT entropy FROM entropy_grid('i', 1)",
        "SELECT entropy FROM entropy_partition('i', 1)",
    ] {
        let session = Session::new();
        session.run("CREATE TABLE t AS SELECT value AS x, value % 4 AS c FROM range(8)").await;
        session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
        session.0.sql(&format!("CREATE OR REPLACE TABLE t AS {query}")).await.expect(query);
        assert_eq!(session.run("SELECT * FROM t").await.row(0), [Some(2.0)], "{query}");
    }
}

#[tokio::test]
async fn a_build_reports_its_stages() {
    let session = Session::new();
    let stages = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&stages);
    session
        .0
        .on_index_progress(move |progress| seen.lock().push((progress.stage, progress.total_rows)));
    session.run("CREATE TABLE t AS SELECT value AS x FROM range(100)").await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (x)").await;
    stages.lock().dedup();
    assert_eq!(
        *stages.lock(),
        [
            (Stage::Reading, None),
            (Stage::Sorting, Some(100)),
            (Stage::Building, Some(100)),
            (Stage::Done, Some(100))
        ]
    );
}
