//! Sessions and shells to test with.

use std::path::Path;
use std::process::{Command, Output};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, concat_batches};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::catalog::MemTable;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::{ExecutionPlan, collect, displayable};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_range_entropy::{SessionContextExt, Stage, register};
use parking_lot::Mutex;

pub(crate) const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The folder of large public data sets. `docs/testing.md` says which they are.
pub(crate) fn public_data() -> String {
    std::env::var("RANGE_ENTROPY_TEST_DATA")
        .expect("set RANGE_ENTROPY_TEST_DATA to the folder that docs/testing.md describes")
}

pub(crate) struct Session(pub(crate) SessionContext);

/// A result, and the physical plan that gave it.
pub(crate) struct Answer {
    pub(crate) batch: RecordBatch,
    pub(crate) plan: String,
    /// The plan as it was once it had run.
    ran: Arc<dyn ExecutionPlan>,
}

impl Session {
    /// Several partitions whatever the machine, so that states are merged.
    pub(crate) fn new() -> Self {
        Self::with(SessionConfig::new().with_target_partitions(3).with_information_schema(true))
    }

    pub(crate) fn with(config: SessionConfig) -> Self {
        Self::of(SessionContext::new_with_config(config))
    }

    pub(crate) fn of(ctx: SessionContext) -> Self {
        register(&ctx);
        Self(ctx)
    }

    /// Gathers the session's notices from now on.
    pub(crate) fn notices(&self) -> Arc<Mutex<Vec<String>>> {
        let notices = Arc::new(Mutex::new(Vec::new()));
        let gathered = Arc::clone(&notices);
        self.0.on_index_notice(move |notice| gathered.lock().push(notice.to_owned()));
        notices
    }

    /// Counts the structures that the session builds from now on.
    pub(crate) fn builds(&self) -> Arc<Mutex<usize>> {
        let builds = Arc::new(Mutex::new(0));
        let counted = Arc::clone(&builds);
        self.0.on_index_progress(move |progress| {
            *counted.lock() += usize::from(progress.stage == Stage::Sorting && progress.rows == 0)
        });
        builds
    }

    /// With a limit on memory.
    pub(crate) fn within(bytes: usize) -> Self {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0).build_arc().unwrap();
        Self::of(SessionContext::new_with_config_rt(
            SessionConfig::new().with_target_partitions(3),
            runtime,
        ))
    }

    /// Registers a table with one partition per batch.
    pub(crate) fn table(&self, name: &str, batches: Vec<RecordBatch>) {
        let schema = batches[0].schema();
        let table =
            MemTable::try_new(schema, batches.into_iter().map(|batch| vec![batch]).collect());
        self.0.register_table(name, Arc::new(table.unwrap())).unwrap();
    }

    pub(crate) async fn try_run(&self, sql: &str) -> Result<Answer> {
        let plan = self.0.sql_with_indexes(sql).await?.create_physical_plan().await?;
        let text = displayable(&*plan).indent(false).to_string();
        let batches = collect(Arc::clone(&plan), self.0.task_ctx()).await?;
        let schema = batches.first().map_or_else(|| plan.schema(), RecordBatch::schema);
        Ok(Answer { batch: concat_batches(&schema, &batches)?, plan: text, ran: plan })
    }

    pub(crate) async fn run(&self, sql: &str) -> Answer {
        self.try_run(sql).await.unwrap_or_else(|error| panic!("{sql}\n{error}"))
    }

    pub(crate) async fn error(&self, sql: &str) -> String {
        self.try_run(sql).await.err().unwrap_or_else(|| panic!("{sql} did not fail")).to_string()
    }

    /// The first row of a query that an index must answer.
    pub(crate) async fn look_up(&self, sql: &str) -> Vec<Option<f64>> {
        let answer = self.run(sql).await;
        assert!(answer.is_lookup(), "{sql}\n{}", answer.plan);
        answer.row(0)
    }

    /// As [`Self::look_up`], and a scan must give the same.
    pub(crate) async fn checked_lookup(&self, sql: &str) -> Vec<Option<f64>> {
        let found = self.look_up(sql).await;
        assert_same(&found, &self.scan(sql).await.unwrap().row(0), sql);
        found
    }

    /// Creates the table `t`. Its `declaration` is what stands between the name and the location.
    pub(crate) async fn external_table(&self, declaration: &str, location: &Path) {
        let location = location.display();
        self.run(&format!("CREATE EXTERNAL TABLE t {declaration} LOCATION '{location}'")).await;
    }

    /// The query with the planner rule off.
    pub(crate) async fn scan(&self, sql: &str) -> Result<Answer> {
        self.run("SET entropy.rewrite = false").await;
        let answer = self.try_run(sql).await;
        self.run("SET entropy.rewrite = true").await;
        assert!(!answer.as_ref().is_ok_and(Answer::is_lookup), "{sql}");
        answer
    }
}

impl Answer {
    pub(crate) fn is_lookup(&self) -> bool {
        self.plan.contains("EntropyLookup") && self.count("left_to_scan") == 0
    }

    /// The sum of one of the counts that `EXPLAIN ANALYZE` would show.
    pub(crate) fn count(&self, name: &str) -> usize {
        let mut sum = 0;
        let add = |node: &Arc<dyn ExecutionPlan>| {
            let count = node.metrics().and_then(|metrics| metrics.sum_by_name(name));
            sum += count.map_or(0, |count| count.as_usize());
            Ok(TreeNodeRecursion::Continue)
        };
        self.ran.apply(add).unwrap();
        sum
    }

    /// What `EXPLAIN ANALYZE` would show.
    pub(crate) fn analysis(&self) -> String {
        DisplayableExecutionPlan::with_metrics(&*self.ran).indent(false).to_string()
    }

    pub(crate) fn column(&self, at: usize) -> Vec<Option<f64>> {
        cast(self.batch.column(at), &DataType::Float64)
            .unwrap()
            .as_primitive::<Float64Type>()
            .iter()
            .collect()
    }

    pub(crate) fn row(&self, at: usize) -> Vec<Option<f64>> {
        (0..self.batch.num_columns()).map(|column| self.column(column)[at]).collect()
    }
}

pub(crate) fn batch<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(
        columns.into_iter().map(|(name, column)| (name, column, true)),
    )
    .unwrap()
}

/// The entropy of rows, by the definition.
pub(crate) fn brute_force<C: Ord>(
    alpha: f64,
    rows: impl IntoIterator<Item = (Option<C>, Option<f64>)>,
) -> Option<f64> {
    let mut weights = std::collections::BTreeMap::new();
    for (color, weight) in rows.into_iter().filter_map(|(color, weight)| color.zip(weight)) {
        *weights.entry(color).or_insert(0.0) += weight;
    }
    crate::reference::entropy(alpha, &weights.into_values().collect::<Vec<_>>())
}

/// The shell, to be run in `folder`, which is also its home.
pub(crate) fn shell(folder: impl AsRef<Path>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_range-entropy"));
    command.current_dir(&folder).env("HOME", folder.as_ref());
    command
}

/// What a run that had to succeed printed.
#[track_caller]
pub(crate) fn printed(output: &Output) -> String {
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// What a run that had to fail, and not crash, said.
#[track_caller]
pub(crate) fn failure(output: &Output) -> String {
    let error = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(1), "{error}");
    error
}

/// Writes a query's rows as a file, from a session of its own, as another program would.
pub(crate) async fn write_file(path: &Path, query: &str) {
    Session::new().run(&format!("COPY ({query}) TO '{}'", path.display())).await;
}

#[track_caller]
pub(crate) fn assert_same(found: &[Option<f64>], wanted: &[Option<f64>], case: &str) {
    let is_close = |(a, b): (&Option<f64>, &Option<f64>)| {
        a.zip(*b).map_or(a == b, |(a, b)| a == b || (a - b).abs() < 1e-9)
    };
    assert!(
        found.len() == wanted.len() && found.iter().zip(wanted).all(is_close),
        "{case}: {found:?} for {wanted:?}"
    );
}

/// A row's keys as text, and its measures.
type Row = (Vec<Option<String>>, Vec<Option<f64>>);

/// The rows of a result, in the order of their keys.
fn sorted_rows(answer: &Answer) -> Vec<Row> {
    let schema = answer.batch.schema();
    let (keys, measures): (Vec<usize>, Vec<usize>) =
        (0..schema.fields().len()).partition(|&at| schema.field(at).name().starts_with('k'));
    let measures: Vec<_> = measures.into_iter().map(|at| answer.column(at)).collect();
    let row = |row: usize| {
        let text = |&at: &usize| {
            let column = answer.batch.column(at);
            let is_null = column.logical_nulls().is_some_and(|nulls| nulls.is_null(row));
            (!is_null).then(|| array_value_to_string(column, row).unwrap())
        };
        (keys.iter().map(text).collect(), measures.iter().map(|column| column[row]).collect())
    };
    let mut rows: Vec<Row> = (0..answer.batch.num_rows()).map(row).collect();
    // NaNs of either sign are two keys with one text.
    let rounded = |values: &[Option<f64>]| {
        values.iter().map(|value| value.map(|value| (value * 1e6) as i64)).collect::<Vec<_>>()
    };
    rows.sort_by_cached_key(|(keys, measures)| (keys.clone(), rounded(measures)));
    rows
}

/// Checks that two results have the same types, and the same rows in any order. A column whose name starts with `k`
/// is a key, and the others are compared as numbers.
#[track_caller]
pub(crate) fn assert_same_rows(found: &Answer, wanted: &Answer, case: &str) {
    let types = |answer: &Answer| {
        answer.batch.columns().iter().map(|column| column.data_type().clone()).collect::<Vec<_>>()
    };
    assert_eq!(types(found), types(wanted), "{case}");
    let [found, wanted] = [found, wanted].map(sorted_rows);
    let [found_keys, wanted_keys] = [&found, &wanted].map(|rows| rows.iter().map(|row| &row.0));
    assert!(found_keys.eq(wanted_keys), "{case}\n{found:?}\n{wanted:?}");
    for ((keys, found), (_, wanted)) in found.iter().zip(&wanted) {
        assert_same(found, wanted, &format!("{case}\n{keys:?}"));
    }
}
