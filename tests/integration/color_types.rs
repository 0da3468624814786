//! Colors of random Arrow types, in builds, writes, saves and shards.
//!
//! Each row's color is made from a small number, so the brute force needs only the numbers.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, DictionaryArray, FixedSizeBinaryArray, FixedSizeListArray, Int32Array, Int64Array,
    LargeListArray, ListArray, MapArray, RecordBatch, RunArray, StringArray, StructArray,
    UnionArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int8Type, UnionFields};
use datafusion::arrow::ipc::writer::FileWriter;
use rand::prelude::*;

use crate::reading::ways_to_keep;
use crate::support::{Session, assert_same, batch, brute_force};

/// Lists double the items at each level, and a dictionary holds at most 127.
const ROWS: usize = 15;

/// A number for each row, or NULL.
type Numbers = [Option<u8>];

const NUMBER_TYPES: [&str; 16] = [
    "Int8",
    "UInt16",
    "Int64",
    "UInt64",
    "Float16",
    "Float64",
    "Decimal32(5, 1)",
    "Decimal64(12, 2)",
    "Decimal128(20, 3)",
    "Decimal256(50, 4)",
    "Date32",
    "Date64",
    "Time64(ns)",
    "Duration(ms)",
    "Timestamp(s)",
    "Timestamp(ns, \"Europe/Paris\")",
];
const TEXT_TYPES: [&str; 6] =
    ["Utf8", "LargeUtf8", "Utf8View", "Binary", "LargeBinary", "BinaryView"];

/// How to make a value from a number. Different numbers give different values.
#[derive(Clone, Debug)]
enum Shape {
    Number(&'static str),
    Text(&'static str),
    FixedBinary,
    Dictionary(Box<Shape>),
    Runs(Box<Shape>),
    List(Box<Shape>),
    LargeList(Box<Shape>),
    ListView(Box<Shape>),
    FixedList(Box<Shape>),
    Map(Box<Shape>),
    Struct(Box<[Shape; 2]>),
    Union(Box<[Shape; 2]>),
}

impl Shape {
    fn random(rng: &mut StdRng, depth: usize) -> Self {
        let inner = |rng: &mut StdRng| Box::new(Self::random(rng, depth - 1));
        let pair = |rng: &mut StdRng| Box::new([*inner(rng), *inner(rng)]);
        match rng.random_range(0..if depth == 0 { 5 } else { 16 }) {
            0 | 1 => Self::Number(NUMBER_TYPES.choose(rng).unwrap()),
            2 | 3 => Self::Text(TEXT_TYPES.choose(rng).unwrap()),
            4 => Self::FixedBinary,
            // Arrow's files cannot hold an encoding directly inside another.
            5..=7 => Self::Dictionary(Box::new(Self::random(rng, 0))),
            8 => Self::Runs(Box::new(Self::random(rng, 0))),
            9 => Self::List(inner(rng)),
            10 => Self::LargeList(inner(rng)),
            11 => Self::ListView(inner(rng)),
            12 => Self::FixedList(inner(rng)),
            13 => Self::Map(inner(rng)),
            14 => Self::Struct(pair(rng)),
            _ => Self::Union(pair(rng)),
        }
    }

    fn array(&self, numbers: &Numbers) -> ArrayRef {
        let nulls = Some(numbers.iter().map(Option::is_some).collect::<NullBuffer>());
        let ones = || OffsetBuffer::from_lengths(vec![1; numbers.len()]);
        match self {
            Self::Number(name) => {
                let wholes: Int64Array = numbers.iter().map(|n| n.map(i64::from)).collect();
                cast(&wholes, &name.parse().unwrap()).unwrap()
            }
            Self::Text(name) => {
                // Some are short enough for a view to hold them itself.
                let text = |n: u8| format!("{n}").repeat(usize::from(n % 4) * 5 + 1);
                let texts: StringArray = numbers.iter().map(|n| n.map(|n| text(n) + ".")).collect();
                cast(&texts, &name.parse().unwrap()).unwrap()
            }
            Self::FixedBinary => {
                let bytes = numbers.iter().map(|n| n.map(|n| [0, n]));
                Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(bytes, 2).unwrap())
            }
            Self::Dictionary(inner) => {
                // Each array has a dictionary of its own, in which a value can stand twice.
                let keys = (0..).zip(numbers).map(|(key, n)| n.map(|_| key)).collect();
                Arc::new(DictionaryArray::<Int8Type>::new(keys, inner.array(numbers)))
            }
            Self::Runs(inner) => {
                let ends = Int32Array::from_iter_values(1..=numbers.len() as i32);
                Arc::new(RunArray::try_new(&ends, &inner.array(numbers)).unwrap())
            }
            Self::List(inner) => {
                let items = inner.array(numbers);
                Arc::new(ListArray::new(field("item", &items), ones(), items, nulls))
            }
            Self::LargeList(inner) => {
                // A list has its number, and then perhaps a NULL.
                let length = |n: &Option<u8>| 1 + usize::from(n.unwrap_or(0) % 2);
                let items = numbers.iter().flat_map(|n| [*n, None].into_iter().take(length(n)));
                let items = inner.array(&items.collect::<Vec<_>>());
                let offsets = OffsetBuffer::from_lengths(numbers.iter().map(length));
                Arc::new(LargeListArray::new(field("element", &items), offsets, items, nulls))
            }
            Self::ListView(inner) => {
                let items = inner.array(numbers);
                let item = field("item", &items);
                let list = ListArray::new(Arc::clone(&item), ones(), items, nulls);
                cast(&list, &DataType::ListView(item)).unwrap()
            }
            Self::FixedList(inner) => {
                let items = inner.array(numbers);
                Arc::new(FixedSizeListArray::new(field("item", &items), 1, items, nulls))
            }
            Self::Map(inner) => {
                let keys: ArrayRef = Arc::new(StringArray::from(vec!["key"; numbers.len()]));
                let values = inner.array(numbers);
                let entries = StructArray::from(vec![
                    (Arc::new(Field::new("key", DataType::Utf8, false)), keys),
                    (field("value", &values), values),
                ]);
                let entry = Field::new_struct("entries", entries.fields().clone(), false);
                Arc::new(MapArray::new(Arc::new(entry), ones(), entries, nulls, false))
            }
            Self::Struct(parts) => {
                let columns = vec![parts[0].array(numbers), parts[1].array(numbers)];
                let fields = vec![field("b", &columns[0]), field("a", &columns[1])];
                Arc::new(StructArray::new(fields.into(), columns, nulls))
            }
            Self::Union(parts) => {
                let columns = vec![parts[0].array(numbers), parts[1].array(numbers)];
                let fields = [field("even", &columns[0]), field("odd", &columns[1])];
                let fields: UnionFields = (0..).zip(fields).collect();
                let kinds = numbers.iter().map(|n| i8::from(n.unwrap_or(0) % 2 == 1)).collect();
                Arc::new(UnionArray::try_new(fields, kinds, None, columns).unwrap())
            }
        }
    }
}

fn field(name: &str, values: &ArrayRef) -> FieldRef {
    Arc::new(Field::new(name, values.data_type().clone(), true))
}

/// A table's rows as numbers: a coordinate `x`, and the colors `a` and `b`.
struct Model {
    shapes: [Shape; 2],
    rows: Vec<(i32, [Option<u8>; 2])>,
}

impl Model {
    fn new(rng: &mut StdRng) -> Self {
        Self { shapes: [Shape::random(rng, 3), Shape::random(rng, 1)], rows: Vec::new() }
    }

    /// Adds a few rows, and gives them as a batch.
    fn add(&mut self, rng: &mut StdRng) -> RecordBatch {
        let start = self.rows.len();
        for _ in 0..ROWS {
            let mut color = |colors| rng.random_bool(0.9).then(|| rng.random_range(0..colors));
            let colors = [color(7), color(2)];
            self.rows.push((rng.random_range(0..20), colors));
        }
        let rows = &self.rows[start..];
        let color = |at: usize| {
            self.shapes[at].array(&rows.iter().map(|(_, colors)| colors[at]).collect::<Vec<_>>())
        };
        let x = Int32Array::from_iter_values(rows.iter().map(|(x, _)| *x));
        batch([("x", Arc::new(x) as _), ("a", color(0)), ("b", color(1))])
    }

    /// Checks the index of `a` and the joint index, and a scan, against the numbers.
    async fn check(&self, session: &Session, step: &str) {
        let inside = self.rows.iter().filter(|(x, _)| (3..=16).contains(x));
        let single = brute_force(1.0, inside.clone().map(|(_, [a, _])| (*a, Some(1.0))));
        let joint = brute_force(1.0, inside.map(|(_, colors)| (Some(*colors), Some(1.0))));
        let sql = "SELECT entropy(a), entropy(struct(a, b)) FROM t WHERE x BETWEEN 3 AND 16";
        let case = format!("{step}: {:?}", self.shapes);
        assert_same(&session.checked_lookup(sql).await, &[single, joint], &case);
    }
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("FUZZ_ROUNDS").map_or(40, |rounds| rounds.parse().unwrap())
}

async fn create_indexes(session: &Session, folder: &Path, way: usize) {
    for (name, colors) in [("single", "a"), ("joint", "a, b")] {
        fs::create_dir_all(folder.join(name)).unwrap();
        let way = &ways_to_keep(&folder.join(name))[way];
        let sql = format!("CREATE INDEX {name} ON t USING entropy (x) INCLUDE ({colors}) {way}");
        session.run(&sql).await;
    }
}

#[tokio::test]
async fn any_color_is_built_saved_loaded_and_written() {
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let folder = tempfile::tempdir().unwrap();
        let mut model = Model::new(rng);
        println!("{seed}: {:?}", model.shapes);
        let session = Session::new();
        let builds = session.builds();
        session.table("t", vec![model.add(rng), model.add(rng)]);
        create_indexes(&session, folder.path(), 1).await;
        model.check(&session, "built").await;

        session.run("DROP INDEX single, joint").await;
        create_indexes(&session, folder.path(), 1).await;
        model.check(&session, "loaded").await;

        session.table("more", vec![model.add(rng)]);
        session.run("INSERT INTO t SELECT * FROM more").await;
        model.check(&session, "inserted").await;

        session.run("DELETE FROM t WHERE x % 4 = 0").await;
        model.rows.retain(|(x, _)| x % 4 != 0);
        model.check(&session, "deleted").await;

        session.run("UPDATE t SET x = x + 9 WHERE x < 6").await;
        model.rows.iter_mut().filter(|(x, _)| *x < 6).for_each(|(x, _)| *x += 9);
        model.check(&session, "updated").await;
        assert_eq!(*builds.lock(), 2, "only the first two statements build");
    }
}

fn write_arrow_file(path: &Path, rows: &RecordBatch) {
    let mut writer = FileWriter::try_new(File::create(path).unwrap(), &rows.schema()).unwrap();
    writer.write(rows).and_then(|()| writer.finish()).unwrap();
}

#[tokio::test]
async fn any_color_is_merged_across_shards() {
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data/");
        fs::create_dir(&data).unwrap();
        let mut model = Model::new(rng);
        println!("{seed}: {:?}", model.shapes);
        for step in ["built", "loaded, with one more file"] {
            write_arrow_file(&data.join(format!("{}.arrow", model.rows.len())), &model.add(rng));
            let session = Session::new();
            let notices = session.notices();
            session.external_table("STORED AS ARROW", &data).await;
            create_indexes(&session, folder.path(), 2).await;
            model.check(&session, step).await;
            assert_eq!(*notices.lock(), [""; 0]);
        }
    }
}

#[tokio::test]
async fn narrow_dictionaries_may_have_more_values_together_than_their_keys_can_number() {
    let part = |part: i32| {
        let numbers = Int32Array::from_iter_values(part * 100..part * 100 + 100);
        let texts = cast(&numbers, &DataType::Utf8).unwrap();
        let colors = cast(&texts, &"Dictionary(Int8, Utf8)".parse().unwrap()).unwrap();
        batch([("x", Arc::new(numbers) as _), ("a", Arc::clone(&colors)), ("b", colors)])
    };
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    fs::create_dir(&data).unwrap();
    (0..3).for_each(|at| write_arrow_file(&data.join(format!("{at}.arrow")), &part(at)));
    for way in 0..3 {
        let session = Session::new();
        session.external_table("STORED AS ARROW", &data).await;
        create_indexes(&session, folder.path(), way).await;
        let sql = "SELECT entropy(a), entropy(struct(a, b)) FROM t WHERE x < 256";
        assert_same(&session.look_up(sql).await, &[Some(8.0); 2], sql);
    }
}
