//! Indexes and shards that a release saved are loaded, and not rebuilt.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::memory::InMemory;
use datafusion::prelude::SessionContext;
use datafusion_range_entropy::{SessionContextExt, Stage, register, register_readers};
use tempfile::TempDir;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/format-1");

/// A session with the tables of `tables.sql`, and a copy of the saved files.
struct Fixture {
    ctx: SessionContext,
    folder: TempDir,
    /// Every sign of a build: a notice, or a stage that a load does not have.
    builds: Arc<Mutex<Vec<String>>>,
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> =
        fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    files.sort();
    files
}

fn unpack(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in files_in(from) {
        if file.extension().is_some_and(|ending| ending == "xz") {
            let mut bytes =
                FileCompressionType::XZ.convert_read(File::open(&file).unwrap()).unwrap();
            let mut copy = File::create(to.join(file.file_stem().unwrap())).unwrap();
            std::io::copy(&mut bytes, &mut copy).unwrap();
        }
    }
}

impl Fixture {
    async fn new() -> Self {
        let ctx = SessionContext::new();
        register(&ctx);
        let builds = Arc::new(Mutex::new(Vec::new()));
        let notices = Arc::clone(&builds);
        ctx.on_index_notice(move |notice| notices.lock().unwrap().push(notice.to_owned()));
        let stages = Arc::clone(&builds);
        ctx.on_index_progress(move |progress| {
            if progress.stage == Stage::Sorting {
                stages.lock().unwrap().push(format!("{} is sorted", progress.index));
            }
        });
        let fixture = Self { ctx, folder: tempfile::tempdir().unwrap(), builds };
        fixture.run_script("tables.sql").await;
        fixture
    }

    async fn run(&self, sql: &str) -> Vec<RecordBatch> {
        let rows = async { self.ctx.sql_with_indexes(sql).await?.collect().await };
        rows.await.unwrap_or_else(|error| panic!("{sql}\n{error}"))
    }

    async fn run_script(&self, name: &str) {
        let mut script = fs::read_to_string(format!("{FORMAT_1}/{name}")).unwrap();
        for option in ["path = '", "shards = '"] {
            script = script.replace(option, &format!("{option}{}/", self.folder.path().display()));
        }
        for statement in script.split_terminator(";\n") {
            self.run(statement).await;
        }
    }

    async fn text(&self, sql: &str) -> String {
        pretty_format_batches(&self.run(sql).await).unwrap().to_string()
    }

    async fn numbers(&self, sql: &str) -> Vec<f64> {
        let rows = self.run(sql).await;
        let number = |column: &ArrayRef| {
            let column = cast(column, &DataType::Float64).unwrap();
            column.as_primitive::<Float64Type>().iter().next().unwrap().expect(sql)
        };
        rows[0].columns().iter().map(number).collect()
    }

    /// Each index's name, table and coordinates.
    async fn indexes(&self) -> Vec<[String; 3]> {
        let rows = self.run("SELECT name, table_name, coordinates FROM entropy_indexes()").await;
        let cell = |row, column| rows[0].column(column).as_string::<i32>().value(row).to_owned();
        (0..rows[0].num_rows()).map(|row| [0, 1, 2].map(|column| cell(row, column))).collect()
    }

    /// Checks that an index answers some boxes as a scan does.
    async fn check(&self, [index, table, coordinates]: &[String; 3]) {
        for (from, to) in [(0.0, 1.0), (0.113, 0.871), (0.31, 0.62)] {
            let side = |coordinate| {
                let most = match (table.as_str(), coordinate) {
                    (_, "moment") => {
                        let at = |share: f64| format!("to_timestamp({})", share * 8000.0 * 3600.0);
                        return format!("{}, {}", at(from), at(to));
                    }
                    (_, "part") => return "0, 1".to_owned(),
                    ("large", "x") => 215_000.0,
                    ("large", _) => 512_000.0,
                    (_, "x") => 8000.0,
                    _ => 290.0,
                };
                format!("{:.0}, {:.0}", from * most, to * most)
            };
            let bounds = coordinates.split(", ").map(side).collect::<Vec<_>>().join(", ");
            let sql = format!(
                "SELECT approx_range_shannon('{index}', 1.0, {bounds}), range_shannon('{index}', {bounds}),
                        range_renyi('{index}', 0, {bounds}), range_renyi('{index}', 2, {bounds})
                 FROM {table}"
            );
            let plan = self.text(&format!("EXPLAIN {sql}")).await;
            assert!(plan.contains(&format!("EntropyLookup: index={index},")), "{plan}");
            let found = self.numbers(&sql).await;
            self.run("SET entropy.rewrite = false").await;
            let scanned = self.numbers(&sql).await;
            self.run("SET entropy.rewrite = true").await;
            for (at, tolerance) in [1.0, 1e-9, 1e-9, 1e-9].into_iter().enumerate() {
                assert!(
                    (found[at] - scanned[at]).abs() <= tolerance,
                    "{sql}: {found:?} {scanned:?}"
                );
            }
        }
    }

    fn assert_nothing_was_built(&self) {
        assert_eq!(*self.builds.lock().unwrap(), [""; 0]);
    }
}

#[tokio::test]
async fn every_structure_of_format_1_loads() {
    let fixture = Fixture::new().await;
    unpack(Path::new(FORMAT_1), fixture.folder.path());
    let saved = files_in(fixture.folder.path());
    fixture.run_script("indexes.sql").await;
    let indexes = fixture.indexes().await;
    assert_eq!(indexes.len(), saved.len());
    for index in &indexes {
        fixture.check(index).await;
    }
    for (call, way) in [
        ("'sampled_tiers', 2.0, 1000, 200000, 0, 500000", "answered_by_auto=1"),
        ("'staircase', 1.0, 100, 7000", "answered_by_staircase=1"),
    ] {
        let plan =
            fixture.text(&format!("EXPLAIN ANALYZE SELECT approx_range_shannon({call})")).await;
        assert!(plan.contains(way), "{plan}");
    }

    // A change finds its color among the saved values, and its weight in the saved structure.
    fixture.run("DROP INDEX joint_dictionary").await;
    fixture.run("INSERT INTO medium SELECT * FROM medium WHERE x BETWEEN 3000 AND 3100").await;
    fixture.run("DELETE FROM medium WHERE x BETWEEN 3500 AND 3600").await;
    for index in fixture.indexes().await.iter().filter(|[_, table, _]| table == "medium") {
        fixture.check(index).await;
    }
    fixture.assert_nothing_was_built();
}

#[tokio::test]
async fn every_structure_that_format_2_changed_loads() {
    let fixture = Fixture::new().await;
    unpack(&Path::new(FORMAT_1).join("../format-2"), fixture.folder.path());
    let saved = files_in(fixture.folder.path());
    fixture.run_script("../format-2/indexes.sql").await;
    assert_eq!(fixture.indexes().await.len(), saved.len());
    for change in ["SELECT 1", "DELETE FROM counted WHERE x BETWEEN 3500 AND 3600"] {
        fixture.run(change).await;
        for index in &fixture.indexes().await {
            fixture.check(index).await;
        }
    }
    fixture.assert_nothing_was_built();
}

/// A shard that did not fit would be rebuilt with a notice, and one that was not found would be
/// built under another name.
#[tokio::test]
async fn shards_of_format_1_load() {
    let fixture = Fixture::new().await;
    let local = ObjectStoreUrl::local_filesystem();
    fixture.ctx.register_object_store(local.as_ref(), Arc::new(InMemory::new()));
    let folder = fixture.folder.path().join("shards");
    unpack(&Path::new(FORMAT_1).join("shards"), &folder);
    let saved = files_in(&folder);
    fixture.run_script("shards.sql").await;
    assert_eq!((saved.len(), files_in(&folder)), (6, saved));
    for index in &fixture.indexes().await {
        fixture.check(index).await;
    }
    fixture.assert_nothing_was_built();
}

#[tokio::test]
async fn text_and_boolean_coordinates_of_format_1_load() {
    let fixture = Fixture::new().await;
    let saved = format!("{FORMAT_1}/../text-coordinates/index.entropy");
    fs::copy(saved, fixture.folder.path().join("index.entropy")).unwrap();
    fixture.run_script("../text-coordinates/index.sql").await;
    let sql =
        "SELECT entropy(color), count(*) FROM t WHERE name > 'key 10' AND flag OR name IS NULL";
    assert!(fixture.text(&format!("EXPLAIN {sql}")).await.contains("EntropyLookup"));
    let found = fixture.numbers(sql).await;
    fixture.run("SET entropy.rewrite = false").await;
    let scanned = fixture.numbers(sql).await;
    assert!(
        (found[0] - scanned[0]).abs() < 1e-9 && found[1] == scanned[1],
        "{found:?} {scanned:?}"
    );
    fixture.assert_nothing_was_built();
}

/// The shell that saved these indexes read a time with an offset as a time with no zone. It read dates in
/// JSON, and the months in the names of folders, as text.
#[tokio::test]
async fn indexes_of_columns_that_have_other_types_now_load() {
    let fixture = Fixture::new().await;
    register_readers(&fixture.ctx).unwrap();
    let retyped = format!("{FORMAT_1}/../retyped");
    unpack(Path::new(&retyped), fixture.folder.path());
    assert_eq!(files_in(fixture.folder.path()).len(), 5);
    let script = fs::read_to_string(format!("{retyped}/indexes.sql"))
        .unwrap()
        .replace("'./", &format!("'{retyped}/"))
        .replace("path = '", &format!("path = '{}/", fixture.folder.path().display()));
    // The first round migrates the files, and the second loads what the first one saved.
    for _round in 0..2 {
        for statement in script.split_terminator(";\n") {
            fixture.run(statement).await;
        }
        for sql in [
            "SELECT host, count(*) FROM log WHERE at >= '2024-03-10T02:00:00+02:00' AND x < 50 GROUP BY 1 ORDER BY 1",
            "SELECT at, count(*) FROM log WHERE x < 9 GROUP BY 1 ORDER BY 1",
            "SELECT day, count(*) FROM visits WHERE x < 40 GROUP BY 1 ORDER BY 1",
            "SELECT site, day, count(*) FROM visits WHERE x < 40 GROUP BY 1, 2 ORDER BY 1, 2",
            "SELECT month, count(*) FROM lake WHERE x < 40 GROUP BY 1 ORDER BY 1",
        ] {
            let plan = fixture.text(&format!("EXPLAIN {sql}")).await;
            assert!(plan.contains("EntropyLookup"), "{plan}");
            let found = fixture.text(sql).await;
            fixture.run("SET entropy.rewrite = false").await;
            assert_eq!(found, fixture.text(sql).await, "{sql}");
            fixture.run("SET entropy.rewrite = true").await;
        }
        for table in ["log", "visits", "lake"] {
            fixture.run(&format!("DROP TABLE {table}")).await;
        }
    }
    fixture.assert_nothing_was_built();
}
