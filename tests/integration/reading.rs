//! An index sees exactly the rows and types that a scan of its table would.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::{
    ListingTable, ListingTableConfig, ListingTableConfigExt, ListingTableUrl,
};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{Column, col, lit};
use datafusion::physical_expr_adapter::{PhysicalExprAdapter, PhysicalExprAdapterFactory};

use crate::support::{Session, write_file};

const QUERY: &str = "SELECT count(*), entropy(c) FROM t WHERE x >= 0";

/// Rows that each have a color of their own.
fn rows(from: usize, to: usize) -> String {
    format!("SELECT value AS x, value AS c FROM range({from}, {to})")
}

/// The ways to keep an index: in memory, saved, and in shards.
pub(crate) fn ways_to_keep(folder: &Path) -> [String; 3] {
    let folder = folder.display();
    [
        String::new(),
        format!("WITH (path = '{folder}/saved')"),
        format!("WITH (shards = '{folder}/shards')"),
    ]
}

async fn index(session: &Session, way: &str) {
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {way}")).await;
}

#[tokio::test]
async fn rows_that_are_written_outside_a_pattern_are_not_in_the_index() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    write_file(&data.join("day1.parquet"), &rows(0, 4)).await;
    for way in ways_to_keep(folder.path()) {
        let session = Session::new();
        let notices = session.notices();
        session.external_table("STORED AS PARQUET", &data.join("day*.parquet")).await;
        index(&session, &way).await;
        session.run("INSERT INTO t VALUES (10, 7), (11, 8)").await;
        assert_eq!(session.checked_lookup(QUERY).await, [Some(4.0), Some(2.0)], "{way}");
        assert!(notices.lock().concat().contains("only files named day*.parquet"), "{way}");
    }
}

#[tokio::test]
async fn an_index_follows_the_setting_for_subfolders() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    write_file(&data.join("a.parquet"), &rows(0, 4)).await;
    write_file(&data.join("inner/b.parquet"), &rows(4, 8)).await;
    for way in ways_to_keep(folder.path()) {
        let session = Session::new();
        session.external_table("STORED AS PARQUET", &data).await;
        index(&session, &way).await;
        for (ignores, wanted) in [(false, [8.0, 3.0]), (true, [4.0, 2.0])] {
            let setting = "datafusion.execution.listing_table_ignore_subdirectory";
            session.run(&format!("SET {setting} = {ignores}")).await;
            assert_eq!(session.checked_lookup(QUERY).await, wanted.map(Some), "{way}");
        }
    }
}

#[tokio::test]
async fn an_index_follows_the_setting_for_headers() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.csv");
    fs::write(&file, "1,1\n2,2\n3,3\n").unwrap();
    for way in ways_to_keep(folder.path()) {
        let session = Session::new();
        session.external_table("(x INT, c INT) STORED AS CSV", &file).await;
        index(&session, &way).await;
        for (has_header, count) in [(false, 3.0), (true, 2.0)] {
            session.run(&format!("SET datafusion.catalog.has_header = {has_header}")).await;
            assert_eq!(session.checked_lookup(QUERY).await[0], Some(count), "{way}");
        }
    }
}

#[tokio::test]
async fn what_was_saved_is_loaded_onto_columns_in_another_order() {
    for way in 1..3 {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data/");
        let rows = "SELECT value AS x, value % 3 AS a, 10 + value % 2 AS b FROM range(12)";
        write_file(&data.join("a.parquet"), rows).await;
        let way = &ways_to_keep(folder.path())[way];
        let create = format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (a, b) {way}");

        let first = Session::new();
        first.external_table("(x BIGINT, a BIGINT, b BIGINT) STORED AS PARQUET", &data).await;
        first.run(&create).await;

        let second = Session::new();
        let builds = second.builds();
        let notices = second.notices();
        second.external_table("(b BIGINT, x BIGINT, a BIGINT) STORED AS PARQUET", &data).await;
        second.run(&create).await;
        assert_eq!((*builds.lock(), notices.lock().len()), (0, 0), "{way}");

        // The new rows have the old colors, so a color that was misread would be counted twice.
        second
            .run("INSERT INTO t SELECT 10 + value % 2, value, value % 3 FROM range(12, 18)")
            .await;
        let found = second.checked_lookup("SELECT renyi_entropy(0, struct(a, b)) FROM t").await;
        assert_eq!(found[0].unwrap().exp2().round(), 6.0, "{way}");
    }
}

#[tokio::test]
async fn what_was_saved_is_not_trusted_for_columns_of_another_type() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    let times = "SELECT to_timestamp_millis(value * 250) AS x, to_timestamp_millis(value * 500) AS c FROM range(16)";
    write_file(&data.join("a.parquet"), times).await;
    let query = "SELECT count(*), renyi_entropy(0, c) FROM t WHERE x <= '1970-01-01 00:00:01'";
    for way in &ways_to_keep(folder.path())[1..] {
        // One session, so that it still holds the shards of the earlier tables.
        let session = Session::new();
        for (x_digits, c_digits, count, colors) in [
            (3, 3, 5.0, 5.0),
            (0, 3, 8.0, 8.0),
            (0, 0, 8.0, 4.0),
            (6, 9, 5.0, 5.0),
            (3, 3, 5.0, 5.0),
        ] {
            let columns = format!("(x TIMESTAMP({x_digits}), c TIMESTAMP({c_digits}))");
            session.external_table(&format!("{columns} STORED AS PARQUET"), &data).await;
            index(&session, way).await;
            let found = session.checked_lookup(query).await;
            let found = (found[0].unwrap(), found[1].unwrap().exp2().round());
            assert_eq!(found, (count, colors), "{columns} {way}");
            session.run("DROP TABLE t").await;
        }
    }
}

/// Reads a column that a file lacks as 0, where DataFusion's own adapter would give NULL.
#[derive(Debug)]
struct ZeroIfMissing;

#[derive(Debug)]
struct FileColumns(SchemaRef);

impl PhysicalExprAdapterFactory for ZeroIfMissing {
    fn create(&self, _: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        Ok(Arc::new(FileColumns(file)))
    }
}

impl PhysicalExprAdapter for FileColumns {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let adapted = expr.transform_up(|part| {
            let Some(column) = part.downcast_ref::<Column>() else {
                return Ok(Transformed::no(part));
            };
            Ok(Transformed::yes(col(column.name(), &self.0).unwrap_or_else(|_| lit(0_i64))))
        });
        Ok(adapted?.data)
    }
}

/// Registers a folder as the table `t`. Where a file lacks `c`, an expression adapter gives it.
pub(crate) async fn register_adapted(session: &Session, folder: &Path) {
    // With statistics, DataFusion takes a missing column for all NULL, and asks no adapter.
    session.run("SET datafusion.execution.collect_statistics = false").await;
    let url = ListingTableUrl::parse(folder.to_str().unwrap()).unwrap();
    let columns = ["x", "c"].map(|name| Field::new(name, DataType::Int64, true));
    let config = ListingTableConfig::new(url).infer_options(&session.0.state()).await.unwrap();
    let config = config.with_schema(Arc::new(Schema::new(columns.to_vec())));
    let table = ListingTable::try_new(config.with_expr_adapter_factory(Arc::new(ZeroIfMissing)));
    session.0.register_table("t", Arc::new(table.unwrap())).unwrap();
}

#[tokio::test]
async fn an_index_reads_through_the_expression_adapter_of_its_table() {
    for way in 0..3 {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data/");
        write_file(&data.join("a.parquet"), "SELECT value AS x FROM range(4)").await;
        let way = &ways_to_keep(folder.path())[way];

        // What a plain table saved of the same files must not be taken for the adapted one's.
        let plain = Session::new();
        plain.external_table("(x BIGINT, c BIGINT) STORED AS PARQUET", &data).await;
        index(&plain, way).await;

        let session = Session::new();
        register_adapted(&session, &data).await;
        index(&session, way).await;
        assert_eq!(session.checked_lookup(QUERY).await, [Some(4.0), Some(0.0)], "{way}");
        session.run("INSERT INTO t SELECT value, 5 FROM range(4)").await;
        assert_eq!(session.checked_lookup(QUERY).await, [Some(8.0), Some(1.0)], "{way}");
    }
}
