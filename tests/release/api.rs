//! A program that uses every public Rust item of sessions, tables and the Parquet job. A type is written out
//! wherever a caller could rely on it.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::logical_expr::registry::FunctionRegistry;
use datafusion::prelude::{DataFrame, SessionContext, col};
use datafusion_range_entropy::{
    FileReport, IndexSpec, IndexedTable, Lever, Method, Objective, PartitionSpec, Progress, Repack,
    RepackProgress, RepackReport, SessionContextExt, Stage, Step, register,
};

/// Rows with four colors in turn.
fn rows(range: std::ops::Range<i64>) -> Result<RecordBatch> {
    let column = |value: fn(i64) -> i64| -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(range.clone().map(value)))
    };
    let columns = [("x", column(|x| x)), ("y", column(|x| -x)), ("c", column(|x| x % 4))];
    Ok(RecordBatch::try_from_iter(columns)?)
}

async fn bits(frame: DataFrame) -> Result<f64> {
    let bits = frame.collect().await?[0].column(0).as_primitive::<Float64Type>().value(0);
    Ok((bits * 1e6).round() / 1e6)
}

/// A future that can be spawned today must stay so.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}

#[test]
fn types_keep_their_traits_and_names() {
    fn shared<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
    fn copied<T: Copy>() {}
    fn compared<T: Copy + Eq>() {}
    fn keyed<T: Copy + Default + Display + Eq + Hash>() {}
    fn serialized<T: serde::Serialize>() {}
    fn provider<T: TableProvider>() {}

    let _ =
        [shared::<IndexSpec>, shared::<IndexedTable>, shared::<PartitionSpec>, shared::<Repack>];
    let _ = [shared::<Method>, shared::<Objective>, shared::<Stage>, shared::<Lever>];
    let _ = [shared::<RepackReport>, shared::<FileReport>, shared::<Step>];
    let _ = [shared::<Progress<'static>>, shared::<RepackProgress<'static>>];
    let _ = [copied::<Progress<'_>>, copied::<RepackProgress<'_>>, copied::<Step>];
    let _ = [compared::<Stage>, compared::<Lever>, keyed::<Method>, keyed::<Objective>];
    let _ = [serialized::<RepackReport>, serialized::<FileReport>, serialized::<Step>];
    let _ = [serialized::<Lever>, provider::<IndexedTable>];

    assert_eq!((Method::default(), Objective::default()), (Method::Auto, Objective::MinSum));
    let methods = [Method::Auto, Method::PerColor, Method::Blocks, Method::ColorBuckets];
    assert_eq!(methods.map(|it| it.to_string()), ["auto", "per_color", "blocks", "color_buckets"]);
    let methods = [Method::Sampling, Method::Staircase];
    assert_eq!(methods.map(|it| it.to_string()), ["sampling", "staircase"]);
    let objectives = [Objective::MinSum, Objective::MinMax, Objective::MaxSum, Objective::MaxMin];
    assert_eq!(objectives.map(|it| it.to_string()), ["min_sum", "min_max", "max_sum", "max_min"]);
    let levers = [Lever::Plain, Lever::Encodings, Lever::Cuts, Lever::Boxes, Lever::Sort];
    assert_eq!(
        serde_json::to_string(&levers).unwrap(),
        r#"["plain","encodings","cuts","boxes","sort"]"#
    );
}

#[tokio::test]
async fn a_session_makes_indexes_and_reports_on_them() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let ctx = SessionContext::new();
    let () = register(&ctx);
    let stages = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&stages);
    let () = ctx.on_index_progress(move |progress: Progress<'_>| {
        let (index, stage): (&str, Stage) = (progress.index, progress.stage);
        let (rows, total): (usize, Option<usize>) = (progress.rows, progress.total_rows);
        if index == "plain" && rows <= total.unwrap_or(rows) {
            seen.lock().unwrap().push(stage);
        }
    });
    let notices = Arc::new(Mutex::new(Vec::new()));
    let heard = Arc::clone(&notices);
    let () = ctx.on_index_notice(move |notice: &str| heard.lock().unwrap().push(notice.to_owned()));

    let file = folder.path().join("t.parquet").display().to_string();
    ctx.register_batch("source", rows(0..64)?)?;
    ctx.sql(&format!("COPY source TO '{file}'")).await?.collect().await?;
    let create = format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{file}'");
    let _: DataFrame = sendable(ctx.sql_with_indexes(&create)).await?;

    let by_x = |name: &str| IndexSpec::new(name, ["x"], ["c"]);
    let saved: PathBuf = folder.path().join("saved");
    let specs: [IndexSpec; 8] = [
        IndexSpec::new(String::from("plain"), vec![String::from("x")], ["c"]),
        by_x("orders").with_alphas([2.0, f64::INFINITY]).with_max_bytes(1_usize << 20),
        by_x("blocks").with_method(Method::Blocks).with_t(0.5),
        by_x("staircase").with_method(Method::Staircase).with_epsilon(0.2),
        by_x("saved").with_path(&saved),
        by_x("sharded").with_shards(folder.path().join("shards")),
        by_x("weighted").with_weight("c").with_path(saved.to_str().unwrap()),
        IndexSpec::new("sampled", ["x", "y"], ["c"]).with_approximate(true),
    ];
    for spec in specs {
        let () = sendable(ctx.create_index(TableReference::bare("t"), spec)).await?;
    }
    ctx.create_index("t", IndexSpec::new("joint", ["x"], ["c", "y"])).await?;
    stages.lock().unwrap().dedup();
    assert_eq!(
        *stages.lock().unwrap(),
        [Stage::Reading, Stage::Sorting, Stage::Building, Stage::Done]
    );
    assert_eq!(notices.lock().unwrap().len(), 1, "the second index at one path replaces the first");

    assert_eq!(bits(ctx.sql("SELECT box_shannon('joint', 0, 7)").await?).await?, 3.0);
    assert_eq!(bits(ctx.sql("SELECT range_shannon('sharded', 0, 1)").await?).await?, 1.0);
    let entropy = ctx.udaf("entropy")?.call(vec![col("c")]);
    assert_eq!(bits(ctx.table("t").await?.aggregate(vec![], vec![entropy])?).await?, 2.0);
    assert!(ctx.udf("box_renyi").is_ok() && ctx.table_function("entropy_grid").is_ok());
    Ok(())
}

#[tokio::test]
async fn a_table_is_indexed_changed_partitioned_saved_and_loaded() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let ctx = SessionContext::new();
    register(&ctx);
    let state: &dyn Session = &ctx.state();
    let table: IndexedTable = IndexedTable::from_batches(rows(0..0)?.schema(), vec![rows(0..6)?])?;
    let () = sendable(table.create_index(state, IndexSpec::new("i", ["x"], ["c"]))).await?;
    let added: u64 = sendable(table.append(state, vec![rows(6..12)?])).await?;
    let removed: u64 = sendable(table.remove(state, vec![rows(8..20)?])).await?;
    assert_eq!((added, removed), (6, 4));

    let spec: PartitionSpec = PartitionSpec::new(2_usize)
        .with_objective(Objective::MinMax)
        .with_epsilon(0.0)
        .with_min_rows(4_usize)
        .with_plain_entropy(false);
    let buckets: RecordBatch = sendable(table.partition(state, "i", spec)).await?;
    let names: Vec<_> = buckets.schema().fields().iter().map(|it| it.name().clone()).collect();
    assert_eq!(names, ["bucket", "x_lo", "x_hi", "rows", "entropy", "expected_entropy"]);
    assert_eq!(buckets.column(3).as_ref(), &Int64Array::from(vec![4, 4]));

    let path: &Path = &folder.path().join("i");
    let () = sendable(table.save_index(state, "i", path)).await?;
    let dropped: bool = sendable(table.drop_index("i")).await;
    assert!(dropped);
    let source = MemTable::try_new(table.schema(), vec![vec![rows(0..8)?]])?;
    let again: IndexedTable = IndexedTable::new(Arc::new(source) as Arc<dyn TableProvider>);
    let () = sendable(again.load_index(state, "j", path.to_str().unwrap())).await?;
    ctx.register_table("t", Arc::new(again.clone()))?;
    assert_eq!(bits(ctx.sql("SELECT box_shannon('j', 0, 99)").await?).await?, 2.0);
    assert!(ctx.table_provider("t").await?.downcast_ref::<IndexedTable>().is_some());
    Ok(())
}

#[tokio::test]
async fn the_parquet_job_takes_every_setting_and_reports() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (input, output) = (folder.path().join("in.parquet"), folder.path().join("out.parquet"));
    let ctx = SessionContext::new();
    ctx.register_batch("source", rows(0..4000)?)?;
    ctx.sql(&format!("COPY source TO '{}'", input.display())).await?.collect().await?;

    let inputs = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&inputs);
    let job: Repack = Repack::new(&input, output.to_str().unwrap())
        .with_row_groups(2_usize)
        .with_min_rows(10_usize)
        .with_max_rows(3000_usize)
        .with_min_bytes(1_usize)
        .with_max_bytes(1_usize << 30)
        .with_reorder(true)
        .with_coordinates(["x"])
        .with_colors(vec![String::from("c")])
        .with_compression("snappy")
        .with_memory_limit(1_usize << 28)
        .with_force(true)
        .on_progress(move |progress: RepackProgress<'_>| {
            let _: (&'static str, usize, Option<usize>) =
                (progress.doing, progress.rows, progress.total_rows);
            let input: &Path = progress.input;
            seen.lock().unwrap().push(input.to_owned());
        });
    let dry: RepackReport = sendable(job.clone().with_dry_run(true).run()).await?;
    assert!(dry.files[0].output_bytes.is_none() && !output.exists());

    let report = job.run().await?;
    let files: &Vec<FileReport> = &report.files;
    let file = &files[0];
    let paths: [&PathBuf; 2] = [&file.input, &file.output];
    assert_eq!(paths, [&input, &output]);
    let counts: [usize; 3] = [file.rows, file.sampled_rows, file.row_groups.iter().sum()];
    assert_eq!(counts, [4000; 3]);
    let sizes: (u64, Option<u64>) = (file.input_bytes, file.output_bytes);
    assert_eq!(sizes, (input.metadata()?.len(), Some(output.metadata()?.len())));
    let _: [&Vec<String>; 3] = [&file.coordinates, &file.sort_keys, &file.notes];
    let codecs: &Vec<String> = &file.compression;
    assert_eq!(codecs, &["snappy"]);
    let encodings: &BTreeMap<String, String> = &file.encodings;
    assert_eq!(encodings.keys().collect::<Vec<_>>(), ["c", "x", "y"]);
    let steps: &Vec<Step> = &file.steps;
    let first: (Lever, u64) = (steps[0].lever, steps[0].bytes);
    assert!(first.0 == Lever::Plain && first.1 > 0);
    assert!(report.to_string().contains(&file.to_string()));
    assert!(inputs.lock().unwrap().contains(&input));
    Ok(())
}

#[tokio::test]
async fn the_parquet_job_reports_on_copies_and_pruning() -> Result<()> {
    fn reported<T: Clone + Debug + Send + Sync + serde::Serialize>() {}
    reported::<datafusion_range_entropy::Pruning>();
    let levers = serde_json::to_string(&[Lever::PageSizes, Lever::Written]).unwrap();
    assert_eq!(levers, r#"["page_sizes","written"]"#);

    let folder = tempfile::tempdir()?;
    let input = folder.path().join("in.parquet");
    let ctx = SessionContext::new();
    ctx.register_batch("source", rows(0..4000)?)?;
    ctx.sql(&format!("COPY source TO '{}'", input.display())).await?.collect().await?;
    let job: Repack = Repack::new(&input, folder.path().join("out.parquet"))
        .with_modern_encodings(true)
        .with_min_rows(2000)
        .with_max_rows(2000);
    let report = job.run().await?;
    let file = &report.files[0];
    let is_copy: bool = file.is_copy;
    let planned_bytes: u64 = file.planned_bytes;
    assert!(!is_copy && planned_bytes > 0);
    let pruning: &Vec<datafusion_range_entropy::Pruning> = &file.pruning;
    let of_x = pruning.iter().find(|pruning| String::as_str(&pruning.column) == "x").unwrap();
    let shares: [f64; 2] = [of_x.before, of_x.after];
    assert_eq!(shares.map(|share| (share * 100.0).round()), [100.0, 50.0]);
    Ok(())
}
