//! A program that uses every public item of the index that needs no session, and of the readers. A type is
//! written out wherever a caller could rely on it.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Float64Type, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, ScalarValue};
use datafusion::prelude::SessionContext;
use datafusion_range_entropy::{
    Bound, Bounds, Divergence, EntropyIndex, Error, ErrorKind, IndexSpec, IndexedTable, MapSpec,
    Measure, Method, Monitor, Objective, PartitionSpec, Progress, Stage, open_path, register,
    register_readers,
};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Four rows with an `x` from 1 to 4, and the colors 7, 7, 8 and 9.
fn rows() -> RecordBatch {
    let x: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3, 4]));
    let c: ArrayRef = Arc::new(Int64Array::from(vec![7, 7, 8, 9]));
    RecordBatch::try_from_iter([("x", x), ("c", c)]).unwrap()
}

fn spec() -> IndexSpec {
    IndexSpec::new("i", ["x"], ["c"])
}

fn rounded(value: Option<f64>) -> f64 {
    (value.unwrap() * 1e6).round() / 1e6
}

fn column_names(batch: &RecordBatch) -> Vec<&str> {
    batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
}

/// A future that can be spawned today must stay so.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}

#[test]
fn types_keep_their_traits_and_names() -> Outcome {
    fn shared<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
    fn defaulted<T: Default>() {}
    fn compared<T: Copy + PartialEq>() {}
    fn keyed<T: Copy + Eq + Hash>() {}
    fn parsed<T: FromStr<Err = Error>>() {}
    fn error<T: std::error::Error + Display + From<DataFusionError> + From<ArrowError>>() {}
    fn bound<T: Into<Bound>>() {}

    let _ = [shared::<EntropyIndex>, shared::<Bounds>, shared::<Bound>, shared::<Measure>];
    let _ = [shared::<Divergence>, shared::<Monitor>, shared::<MapSpec>, shared::<Error>];
    let _ = [shared::<ErrorKind>, defaulted::<Bounds>, defaulted::<Monitor>, defaulted::<MapSpec>];
    let _ = [compared::<Measure>, keyed::<Divergence>, keyed::<ErrorKind>, error::<Error>];
    let _ = [parsed::<Divergence>, parsed::<Method>, parsed::<Objective>];
    let _ = [bound::<bool>, bound::<i32>, bound::<i64>, bound::<u32>, bound::<u64>, bound::<f32>];
    let _ = [bound::<f64>, bound::<&str>, bound::<String>, bound::<ScalarValue>];
    let _ = [bound::<ArrayRef>, bound::<Vec<f64>>, bound::<Vec<i64>>];
    let _: fn(Error) -> DataFusionError = DataFusionError::from;
    let _ = [ErrorKind::FileExists, ErrorKind::OutOfMemory, ErrorKind::Internal];

    assert_eq!("per_color".parse::<Method>()?, Method::PerColor);
    assert_eq!("max_min".parse::<Objective>()?, Objective::MaxMin);
    for (name, method) in [
        ("jensen_shannon", Divergence::JensenShannon),
        ("kullback_leibler", Divergence::KullbackLeibler),
        ("psi", Divergence::Psi),
        ("bray_curtis", Divergence::BrayCurtis),
        ("jaccard", Divergence::Jaccard),
    ] {
        assert_eq!(name.parse::<Divergence>()?, method);
    }
    for (name, alpha, measure) in [
        ("entropy", None, Measure::SHANNON),
        ("entropy", Some(2.0), const { Measure::renyi(2.0) }),
        ("richness", None, const { Measure::hill_number(0.0) }),
        ("hill_number", Some(2.0), Measure::hill_number(2.0)),
        ("gini_simpson", None, Measure::GINI_SIMPSON),
        ("pielou_evenness", None, Measure::PIELOU_EVENNESS),
    ] {
        assert_eq!(Measure::named(name, alpha)?, measure);
    }
    Ok(())
}

#[test]
fn an_index_says_what_it_is_and_answers() -> Outcome {
    let index: EntropyIndex = EntropyIndex::build(spec(), &[rows()])?;
    let schema: &SchemaRef = index.schema();
    assert_eq!(schema.field_with_name("x")?.data_type(), &DataType::Int64);
    let names: [&[String]; 2] = [index.coordinates(), index.color()];
    assert_eq!(names, [["x"], ["c"]]);
    assert_eq!(index.weight(), None::<&str>);
    assert_eq!(index.num_rows(), 4_usize);
    assert!(index.memory_size() > 0_usize);
    let batches: Option<&[RecordBatch]> = index.batches();
    assert_eq!(batches.unwrap().iter().map(RecordBatch::num_rows).sum::<usize>(), 4);

    let all: Bounds = Bounds::all();
    let first_three: Bounds = Bounds::all().at_most("x", 3);
    let last_two: Bounds = Bounds::all().at_least("x", 2.5);
    let two_boxes: Bounds = Bounds::all().between("x", vec![1_i64, 9], vec![2_i64, 9]);
    assert_eq!(rounded(index.measure(&all, Measure::SHANNON)?), 1.5);
    let colors: Float64Array = index.measures(&two_boxes, Measure::hill_number(0.0))?;
    assert_eq!(Vec::from_iter(&colors), [Some(1.0), None]);
    assert_eq!(rounded(index.divergence(&first_three, &last_two, Divergence::BrayCurtis)?), 0.6);
    let apart: Float64Array = index.divergences(&two_boxes, &last_two, Divergence::Jaccard)?;
    assert_eq!(Vec::from_iter(&apart), [Some(1.0), None]);

    let counts: RecordBatch = index.counts(&first_three)?;
    assert_eq!(column_names(&counts), ["c", "weight"]);
    assert_eq!(counts["weight"].as_ref(), &Int64Array::from(vec![2, 1]));
    assert_eq!(column_names(&index.counts(&two_boxes)?), ["box", "c", "weight"]);

    let cells: RecordBatch = index.grid(&[2_usize])?;
    let buckets: RecordBatch = index.partition(&PartitionSpec::new(2))?;
    for boxes in [cells, buckets] {
        let columns = ["bucket", "x_lo", "x_hi", "rows", "entropy", "expected_entropy"];
        assert_eq!(column_names(&boxes), columns);
        assert_eq!(boxes["x_hi"].as_ref(), &Int64Array::from(vec![2, 4]));
    }
    let map: MapSpec = MapSpec::default()
        .with_measure("hill_number")
        .with_alpha(2.0)
        .with_cells([2_usize])
        .with_buckets(PartitionSpec::new(2))
        .with_title(String::from("A pinned title"));
    let svg: String = index.map(&map)?;
    assert!(svg.contains("A pinned title"));
    Ok(())
}

#[test]
fn an_index_is_changed_saved_and_loaded() -> Outcome {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("i");
    let mut index = EntropyIndex::build(spec(), &[rows()])?;
    let added: usize = index.append(&[rows().slice(0, 3)])?;
    let removed: usize = index.remove(&[rows().slice(0, 3)])?;
    assert_eq!([added, removed], [3, 3]);

    let () = index.save(&path)?;
    let mut bytes: Vec<u8> = Vec::new();
    let () = index.write_to(&mut bytes)?;
    for mut loaded in [EntropyIndex::load(&path)?, EntropyIndex::from_bytes(&bytes)?] {
        assert_eq!(rounded(loaded.measure(&Bounds::all(), Measure::SHANNON)?), 1.5);
        assert!(loaded.batches().is_none());
        assert_eq!(loaded.append(&[rows()]).unwrap_err().kind(), ErrorKind::MissingRows);
        assert_eq!(loaded.with_rows(&[rows()])?.append(&[rows()])?, 4);
    }

    let kind_of = |bounds: Bounds, measure| index.measure(&bounds, measure).unwrap_err().kind();
    let date = ScalarValue::Date32(Some(1));
    assert_eq!(kind_of(Bounds::all().at_most("z", 1), Measure::SHANNON), ErrorKind::UnknownColumn);
    assert_eq!(kind_of(Bounds::all().at_most("x", date), Measure::SHANNON), ErrorKind::WrongType);
    assert_eq!(kind_of(Bounds::all(), Measure::renyi(-1.0)), ErrorKind::InvalidValue);
    let missing = folder.path().join("missing");
    assert_eq!(EntropyIndex::load(missing).unwrap_err().kind(), ErrorKind::MissingFile);
    assert_eq!(EntropyIndex::from_bytes(b"no index").unwrap_err().kind(), ErrorKind::File);
    Ok(())
}

#[test]
fn a_monitor_hears_of_work_and_stops_it() -> Outcome {
    let folder = tempfile::tempdir()?;
    let saved = spec().with_path(folder.path().join("i"));
    EntropyIndex::build(saved.clone(), &[rows().slice(0, 1)])?;

    let stages = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&stages);
    let notices = Arc::new(Mutex::new(Vec::new()));
    let heard = Arc::clone(&notices);
    let monitor: Monitor = Monitor::default()
        .on_progress(move |progress: Progress<'_>| seen.lock().unwrap().push(progress.stage))
        .on_notice(move |notice: &str| heard.lock().unwrap().push(notice.to_owned()));
    let mut index = EntropyIndex::build_with(saved, &[rows()], monitor.clone())?;
    assert!(stages.lock().unwrap().contains(&Stage::Building));
    assert_eq!(notices.lock().unwrap().len(), 1, "the saved index is of other rows");

    let () = monitor.cancel();
    assert_eq!(index.grid(&[2]).unwrap_err().kind(), ErrorKind::Cancelled);
    let () = index.set_monitor(Monitor::default());
    assert_eq!(index.grid(&[2])?.num_rows(), 2);
    Ok(())
}

#[tokio::test]
async fn a_file_is_opened_and_given_an_index() -> Outcome {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("t.csv");
    std::fs::write(&path, "x;c\n1;7\n2;7\n3;8\n4;9\n")?;
    let ctx = SessionContext::new();
    register(&ctx);
    let () = register_readers(&ctx)?;
    let by_name = ctx.sql(&format!("SELECT c FROM '{}'", path.display())).await?;
    assert_eq!(by_name.count().await?, 4);
    let as_text = open_path(&ctx, &path, &[("csv.text", "c")]).await?;
    assert!(as_text.schema().field_with_name("c")?.data_type().is_string());

    let source: Arc<dyn TableProvider> = sendable(open_path(&ctx, &path, &[])).await?;
    let table = IndexedTable::new(source);
    let index = EntropyIndex::build(spec(), &[rows()])?;
    let () = sendable(table.add_index(&ctx.state(), "given", &index)).await?;
    ctx.register_table("t", Arc::new(table))?;
    let answer = ctx.sql("SELECT box_shannon('given', 2, 3)").await?.collect().await?;
    assert_eq!(rounded(Some(answer[0].column(0).as_primitive::<Float64Type>().value(0))), 1.0);
    Ok(())
}
