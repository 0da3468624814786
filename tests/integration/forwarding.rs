//! Writes that an indexed table passes on to its source.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session as State, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

use crate::support::{Session, assert_same, write_file};

/// A table that notes what it is asked to change.
#[derive(Debug)]
struct Recorder {
    inner: Arc<dyn TableProvider>,
    calls: Mutex<Vec<String>>,
}

#[async_trait]
impl TableProvider for Recorder {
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
        self.inner.scan(state, projection, filters, limit).await
    }

    async fn delete_from(
        &self,
        state: &dyn State,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.calls.lock().push(format!("delete {filters:?}"));
        self.inner.delete_from(state, filters).await
    }

    async fn update(
        &self,
        state: &dyn State,
        values: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.calls.lock().push(format!("update {values:?} {filters:?}"));
        self.inner.update(state, values, filters).await
    }

    async fn truncate(&self, state: &dyn State) -> Result<Arc<dyn ExecutionPlan>> {
        self.calls.lock().push("truncate".to_owned());
        self.inner.delete_from(state, Vec::new()).await
    }
}

async fn recorded() -> (Session, Arc<Recorder>) {
    let session = Session::new();
    session.run("CREATE TABLE source AS SELECT value AS x, value % 4 AS c FROM range(16)").await;
    let inner = session.0.deregister_table("source").unwrap().unwrap();
    let table = Arc::new(Recorder { inner, calls: Mutex::default() });
    session.0.register_table("t", Arc::clone(&table) as _).unwrap();
    (session, table)
}

#[tokio::test]
async fn a_provider_is_asked_the_same_with_an_index_as_without() {
    let (plain, plain_table) = recorded().await;
    let (indexed, indexed_table) = recorded().await;
    indexed.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let query = "SELECT count(*), entropy(c) FROM t";
    for write in [
        "DELETE FROM t WHERE x = 1 + 2",
        "DELETE FROM t WHERE x BETWEEN 5 AND 6 AND true",
        "DELETE FROM t WHERE coalesce(x, 0) = 7",
        "DELETE FROM t WHERE x > 14 AND now() > timestamp '2000-01-01'",
        "UPDATE t SET c = 2 * 3 WHERE NOT (x < 12)",
        "UPDATE t SET c = coalesce(c, 9) + 1 WHERE x IN (9)",
        "TRUNCATE t",
    ] {
        assert_eq!(indexed.run(write).await.row(0), plain.run(write).await.row(0), "{write}");
        assert_eq!(*indexed_table.calls.lock(), *plain_table.calls.lock(), "{write}");
        let wanted = plain.run(query).await.row(0);
        assert_same(&indexed.look_up(query).await, &wanted, write);
    }
    assert_eq!(indexed_table.calls.lock().last().unwrap(), "truncate");
}

#[tokio::test]
async fn an_insert_into_shards_may_be_larger_than_the_memory_limit() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    let rows = |count: usize| format!("SELECT value AS x, value % 16 AS c FROM range({count})");
    write_file(&data.join("a.parquet"), &rows(16)).await;
    let session = Session::within(4 << 20);
    session.external_table("STORED AS PARQUET", &data).await;
    let shards = folder.path().join("shards");
    let options = format!("WITH (shards = '{}')", shards.display());
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {options}")).await;
    let query = "SELECT count(*), entropy(c) FROM t";

    // This fails long after its first rows have gone to disk, and must leave none of them.
    let failing = "INSERT INTO t SELECT value, 1 / (399999 - value) FROM range(400000)";
    assert!(session.error(failing).await.contains("Divide by zero"));
    assert_eq!(session.checked_lookup(query).await, [Some(16.0), Some(4.0)]);

    // These are 6.4 MB in memory.
    session.run(&format!("INSERT INTO t {}", rows(400_000))).await;
    assert_eq!(session.checked_lookup(query).await, [Some(400_016.0), Some(4.0)]);
}

#[tokio::test]
async fn an_insert_into_shards_keeps_each_within_max_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    write_file(&data.join("a.parquet"), "SELECT value AS x, value AS c FROM range(16)").await;
    let session = Session::new();
    session.external_table("STORED AS PARQUET", &data).await;
    let shards = folder.path().join("shards");
    let options = format!("WITH (shards = '{}', max_bytes = '200K')", shards.display());
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {options}")).await;

    session.run("INSERT INTO t SELECT value AS x, value AS c FROM range(16, 32768)").await;
    let found = session.checked_lookup("SELECT count(*), entropy(c) FROM t").await;
    assert_same(&found, &[Some(32_768.0), Some(15.0)], "after the insert");

    let error = session.error("TRUNCATE t").await;
    assert!(error.contains("TRUNCATE not supported"), "{error}");
}
