//! `EntropyIndex`, which has no session, against brute force and beside a table.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, Float64Array, Int32Array, RecordBatch, StringArray,
};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::prelude::SessionContext;
use datafusion_range_entropy::{
    Bounds, Divergence, EntropyIndex, ErrorKind, IndexSpec, IndexedTable, Measure, Monitor,
    PartitionSpec, Stage,
};
use rand::prelude::*;

use crate::reference::{assert_digits, divergence, diversity, entropy};
use crate::support::{Session, assert_same, batch};

const COLORS: usize = 40;

#[derive(Clone)]
struct Row {
    x: Option<i32>,
    y: f64,
    color: Option<usize>,
    weight: f64,
}

fn random_rows(rng: &mut StdRng, rows: usize, colors: usize) -> Vec<Row> {
    let row = |_| Row {
        x: rng.random_bool(0.9).then(|| rng.random_range(0..50)),
        y: rng.random(),
        color: rng.random_bool(0.9).then(|| rng.random_range(0..colors)),
        weight: f64::from(rng.random_range(0..4)) * rng.random::<f64>(),
    };
    (0..rows).map(row).collect()
}

fn batch_of(rows: &[Row]) -> RecordBatch {
    let names = rows.iter().map(|row| row.color.map(|color| color.to_string()));
    let columns: [(_, ArrayRef); 5] = [
        ("other", Arc::new(Int32Array::from(vec![0; rows.len()]))),
        ("w", Arc::new(rows.iter().map(|row| row.weight).collect::<Float64Array>())),
        ("y", Arc::new(rows.iter().map(|row| row.y).collect::<Float64Array>())),
        ("c", Arc::new(names.collect::<StringArray>())),
        ("x", Arc::new(rows.iter().map(|row| row.x).collect::<Int32Array>())),
    ];
    batch(columns)
}

fn spec() -> IndexSpec {
    IndexSpec::new("i", ["x", "y"], ["c"]).with_weight("w")
}

fn weights(rows: &[Row], is_inside: impl Fn(&Row) -> bool) -> Vec<f64> {
    let mut weights = vec![0.0; COLORS];
    for row in rows.iter().filter(|row| is_inside(row)) {
        row.color.inspect(|&color| weights[color] += row.weight);
    }
    weights
}

/// The boxes bound the integers `x` by floats. The baseline leaves `x` open, and so has its NULLs.
fn check(index: &EntropyIndex, rows: &[Row], rng: &mut StdRng) {
    assert_eq!(index.num_rows(), rows.len());
    let ends: Vec<f64> = (0..20).map(|_| rng.random_range(-2.0..52.0)).collect();
    let boxes = Bounds::all().at_most("x", ends.clone()).at_least("y", 0.25);
    let baseline = Bounds::all().at_most("y", 0.6);
    let in_baseline = weights(rows, |row| row.y <= 0.6);

    let evenness = index.measures(&boxes, Measure::PIELOU_EVENNESS).unwrap();
    let drift = index.divergences(&boxes, &baseline, Divergence::Psi).unwrap();
    for ((end, evenness), drift) in ends.into_iter().zip(&evenness).zip(&drift) {
        let inside =
            weights(rows, |row| row.x.is_some_and(|x| f64::from(x) <= end) && row.y >= 0.25);
        let one = Bounds::all().at_most("x", end).at_least("y", 0.25);
        assert_digits(
            index.measure(&one, Measure::renyi(2.0)).unwrap(),
            entropy(2.0, &inside),
            end,
        );
        assert_digits(evenness, diversity("pielou_evenness", 1.0, &inside), end);
        assert_digits(drift, divergence("psi", &inside, &in_baseline), end);
    }

    let counts = index.counts(&baseline).unwrap();
    let colors = counts["c"].as_string::<i32>().iter().map(|name| name.unwrap().parse().unwrap());
    let found: BTreeMap<usize, _> =
        colors.zip(counts["weight"].as_primitive::<Float64Type>()).collect();
    for (color, &weight) in in_baseline.iter().enumerate() {
        assert_digits(
            found.get(&color).copied().flatten(),
            (weight > 0.0).then_some(weight),
            color,
        );
    }
}

#[test]
fn answers_match_brute_force_through_changes_and_saves() {
    let rng = &mut StdRng::seed_from_u64(7);
    let mut rows = random_rows(rng, 800, COLORS / 2);
    let batches: Vec<_> = rows.chunks(300).map(batch_of).collect();
    let mut index = EntropyIndex::build(spec(), &batches).unwrap();
    let first = (index.clone(), rows.clone());
    for count in [10, 60, 1500, 10] {
        let added = random_rows(rng, count, COLORS);
        assert_eq!(index.append(&[batch_of(&added)]).unwrap(), count);
        rows.extend(added);
        rows.shuffle(rng);
        let removed = batch_of(&rows.split_off(rows.len() - 25));
        assert_eq!(index.remove(&[removed.clone(), removed]).unwrap(), 25);
        check(&index, &rows, rng);

        let mut bytes = Vec::new();
        index.write_to(&mut bytes).unwrap();
        let loaded = EntropyIndex::from_bytes(&bytes).unwrap();
        check(&loaded, &rows, rng);
        index = loaded.with_rows(&[batch_of(&rows)]).unwrap();
    }
    check(&first.0, &first.1, rng);
}

#[tokio::test]
async fn a_table_takes_an_index_or_its_file_and_builds_nothing() {
    let rng = &mut StdRng::seed_from_u64(8);
    let rows = random_rows(rng, 500, COLORS);
    let mut index = EntropyIndex::build(spec(), &[batch_of(&rows[..480])]).unwrap();
    index.append(&[batch_of(&rows[480..])]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("i.entropy");
    index.save(&path).unwrap();
    let expected = index.measure(&Bounds::all().at_most("x", 20), Measure::SHANNON).unwrap();

    for (session, color) in
        [(Session::new(), "c"), (Session::new(), "c::text"), (Session::within(1 << 26), "c")]
    {
        session.table("given", vec![batch_of(&rows)]);
        let rows = session.run(&format!("SELECT x, y, {color} AS c, w FROM given")).await.batch;
        let table = IndexedTable::from_batches(rows.schema(), vec![rows]).unwrap();
        let builds = session.builds();
        let state = session.0.state();
        table.add_index(&state, "given", &index).await.unwrap();
        table.load_index(&state, "loaded", &path).await.unwrap();
        table.save_index(&state, "given", &path).await.unwrap();
        session.0.register_table("t", Arc::new(table)).unwrap();

        let sql = "SELECT box_shannon('given', 0, 20, 0, 1), box_shannon('loaded', 0, 20, 0, 1)";
        assert_same(&session.run(sql).await.row(0), &[expected; 2], color);
        session.run("INSERT INTO t VALUES (3, 0.5, 'new', 9)").await;
        session.checked_lookup("SELECT shannon_entropy(c, w) FROM t WHERE x < 9").await;
        assert_eq!(*builds.lock(), 0);
    }
    check(&index, &rows, rng);
    check(&EntropyIndex::load(&path).unwrap(), &rows, rng);

    let others = batch_of(&rows[1..]);
    let table = IndexedTable::from_batches(others.schema(), vec![others]).unwrap();
    let error = table.add_index(&SessionContext::new().state(), "i", &index).await.unwrap_err();
    assert!(error.to_string().contains("other rows than the table has"), "{error}");
}

#[test]
fn a_cancelled_rebuild_leaves_the_index_as_it_was() {
    let rng = &mut StdRng::seed_from_u64(9);
    let rows = random_rows(rng, 100, COLORS);
    let mut index = EntropyIndex::build(spec(), &[batch_of(&rows)]).unwrap();
    for stage in [Stage::Reading, Stage::Sorting, Stage::Building] {
        let monitor = Monitor::default();
        index.set_monitor(monitor.clone().on_progress(move |progress| {
            if progress.stage == stage {
                monitor.cancel();
            }
        }));
        let error = index.append(&[batch_of(&random_rows(rng, 2000, COLORS))]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cancelled);
    }
    index.set_monitor(Monitor::default());
    check(&index, &rows, rng);
}

#[test]
fn each_mistake_has_its_kind() {
    use ErrorKind::{
        File, InvalidValue, MissingFile, MissingRows, OutOfMemory, UnknownColumn, WrongType,
    };
    let rows = [batch_of(&random_rows(&mut StdRng::seed_from_u64(10), 50, COLORS))];
    let build = |spec| EntropyIndex::build(spec, &rows).err();
    let index = EntropyIndex::build(spec(), &rows).unwrap();
    let measure = |bounds| index.measure(&bounds, Measure::SHANNON).err();
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    let [two, three] = [2, 3].map(|boxes| Bounds::all().at_most("y", vec![0.5; boxes]));
    let mistakes = [
        (build(IndexSpec::new("i", ["z"], ["c"])), UnknownColumn),
        (build(spec().with_weight("c")), WrongType),
        (build(spec().with_shards("folder")), InvalidValue),
        (build(spec().with_max_bytes(10)), OutOfMemory),
        (build(spec().with_path("no/such/folder")), File),
        (EntropyIndex::build(spec(), &[]).err(), InvalidValue),
        (measure(Bounds::all().at_most("c", 1)), UnknownColumn),
        (measure(Bounds::all().at_most("x", true)), WrongType),
        (measure(Bounds::all().at_most("x", "many")), InvalidValue),
        (measure(two.clone()), InvalidValue),
        (index.divergences(&two, &three, Divergence::Jaccard).err(), InvalidValue),
        (index.measure(&Bounds::all(), Measure::renyi(f64::NAN)).err(), InvalidValue),
        (index.grid(&[3]).err(), InvalidValue),
        (index.partition(&PartitionSpec::new(0)).err(), InvalidValue),
        (EntropyIndex::load("no such file").err(), MissingFile),
        (EntropyIndex::from_bytes(&bytes[..bytes.len() - 1]).err(), File),
        (EntropyIndex::from_bytes(&bytes).unwrap().append(&rows).err(), MissingRows),
    ];
    for (at, (error, kind)) in mistakes.into_iter().enumerate() {
        assert_eq!(
            error.as_ref().map(datafusion_range_entropy::Error::kind),
            Some(kind),
            "{at}: {error:?}"
        );
    }
}

#[test]
fn an_index_and_its_error_can_cross_threads() {
    let rows = random_rows(&mut StdRng::seed_from_u64(11), 200, COLORS);
    let index = Arc::new(EntropyIndex::build(spec(), &[batch_of(&rows)]).unwrap());
    let shared = Arc::clone(&index);
    let ask = move || shared.measure(&Bounds::all(), Measure::GINI_SIMPSON);
    let found = std::thread::spawn(ask).join().unwrap().unwrap();
    assert_digits(found, diversity("gini_simpson", 1.0, &weights(&rows, |_| true)), "all rows");
}
