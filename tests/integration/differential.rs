//! Random predicates against the planner rule: index, scan and brute force must agree.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int32Array, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use rand::prelude::*;

use crate::reference::assert_close;
use crate::support::{Session, batch, brute_force};

const ROWS: usize = 120;
const DAY: i128 = 86_400;

/// A value as the brute force sees it: a whole number of its type's unit, or a float.
#[derive(Clone, Copy, Debug)]
enum Value {
    Whole(i128),
    Float(f64),
}

impl Value {
    fn compare(self, other: Self) -> Ordering {
        let unsigned_zero = |value: f64| if value == 0.0 { 0.0 } else { value };
        match (self, other) {
            (Self::Whole(a), Self::Whole(b)) => a.cmp(&b),
            (Self::Float(a), Self::Float(b)) => unsigned_zero(a).total_cmp(&unsigned_zero(b)),
            _ => unreachable!("both sides are cast alike"),
        }
    }

    fn whole(self) -> i128 {
        let Self::Whole(whole) = self else { unreachable!() };
        whole
    }
}

/// Whether a predicate holds, given how a value compares with its two bounds.
type Holds = fn(Ordering, Ordering) -> bool;

/// One way to compare a column: its SQL, and what that does to a value.
struct Operand {
    sql: String,
    cast: Box<dyn Fn(Value) -> Value>,
}

struct Column {
    name: &'static str,
    data_type: DataType,
    values: Vec<Option<Value>>,
}

fn float_sql(value: f64) -> String {
    match (value.is_nan(), value.is_sign_negative()) {
        (true, true) => "(-('NaN'::double))".to_owned(),
        _ => format!("'{value:?}'::double"),
    }
}

fn random_value(rng: &mut StdRng, data_type: &DataType) -> Value {
    let small = rng.random_range(0..12);
    let extreme = rng.random_bool(0.2);
    let bits = 8 * data_type.primitive_width().unwrap() as u32;
    match data_type {
        float if float.is_floating() && extreme => Value::Float(
            *[f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -0.0, 0.0]
                .choose(rng)
                .unwrap(),
        ),
        float if float.is_floating() => Value::Float((small - 6) as f64 / 4.0),
        unsigned if unsigned.is_unsigned_integer() => {
            Value::Whole(if extreme { (1 << bits) - 1 - small % 3 } else { small })
        }
        signed if signed.is_integer() && extreme => Value::Whole(
            [small % 3 - (1 << (bits - 1)), (1 << (bits - 1)) - 1 - small % 3]
                [usize::from(rng.random_bool(0.5))],
        ),
        decimal if decimal.is_decimal() => Value::Whole((small - 6) * 25),
        DataType::Time32(_) | DataType::Time64(_) => Value::Whole(small),
        DataType::Date64 => Value::Whole((small - 6) * DAY * 1000),
        // Neighbors that a float could not tell apart.
        DataType::Timestamp(..) if per_second(data_type) == 1_000_000_000 && extreme => {
            Value::Whole(1_700_000_000_000_000_000 + small % 3)
        }
        DataType::Timestamp(..) => Value::Whole((small - 6) * DAY / 3 * per_second(data_type)),
        _ => Value::Whole(small - 6),
    }
}

fn per_second(data_type: &DataType) -> i128 {
    let DataType::Timestamp(unit, _) = data_type else { unreachable!() };
    1000_i128.pow(*unit as u32)
}

/// The integer type that holds the bits of a date or time.
fn storage(data_type: &DataType) -> DataType {
    if data_type.primitive_width() == Some(4) { DataType::Int32 } else { DataType::Int64 }
}

impl Column {
    fn array(&self) -> ArrayRef {
        let data_type = &self.data_type;
        let values = self.values.iter();
        if data_type.is_floating() {
            let floats = values.map(|value| {
                value.map(
                    |value| if let Value::Float(float) = value { float } else { unreachable!() },
                )
            });
            return cast(&floats.collect::<Float64Array>(), data_type).unwrap();
        }
        let wholes: Decimal128Array = values.map(|value| value.map(Value::whole)).collect();
        let wholes = wholes
            .with_precision_and_scale(38, if data_type.is_decimal() { 2 } else { 0 })
            .unwrap();
        if data_type.is_numeric() {
            return cast(&wholes, data_type).unwrap();
        }
        let bits = cast(&wholes, &storage(data_type)).unwrap().to_data();
        make_array(bits.into_builder().data_type(data_type.clone()).build().unwrap())
    }

    /// A literal of the column's own type.
    fn literal(&self, value: Value) -> String {
        let inner = match value {
            Value::Float(float) => float_sql(float),
            Value::Whole(whole) if self.data_type.is_decimal() => {
                format!("'{:.2}'", whole as f64 / 100.0)
            }
            Value::Whole(whole) if self.data_type.is_integer() => format!("'{whole}'"),
            Value::Whole(whole) => format!("arrow_cast('{whole}', '{}')", storage(&self.data_type)),
        };
        format!("arrow_cast({inner}, '{}')", self.data_type)
    }

    /// The column, perhaps cast, and two bounds to compare it with.
    fn comparison(&self, rng: &mut StdRng) -> (Operand, [(String, Value); 2]) {
        let name = self.name;
        let data_type = &self.data_type;
        let operand = |sql: String, cast: Box<dyn Fn(Value) -> Value>| Operand { sql, cast };
        let small = [(); 2].map(|()| rng.random_range(-7..8_i128));
        let unit = if data_type.is_decimal() { 100 } else { 1 };
        let as_float = move |value| {
            if let Value::Whole(whole) = value {
                Value::Float(whole as f64 / unit as f64)
            } else {
                value
            }
        };
        let date = |day: i128| format!("(date '1970-01-01' + {day})");
        match rng.random_range(0..5) {
            0 if data_type.is_numeric() => {
                let sql = if data_type.is_integer() && rng.random() {
                    name.to_owned()
                } else {
                    format!("CAST({name} AS DOUBLE)")
                };
                let huge = (1_u64 << 63) as f64;
                let bounds = small.map(|small| if small == 7 { huge } else { small as f64 * 0.75 });
                (
                    operand(sql, Box::new(as_float)),
                    bounds.map(|bound| (float_sql(bound), Value::Float(bound))),
                )
            }
            1 if data_type.is_numeric() => {
                let value = |small| {
                    if data_type.is_floating() {
                        Value::Float(small as f64)
                    } else {
                        Value::Whole(small * unit)
                    }
                };
                (
                    operand(name.to_owned(), Box::new(|value| value)),
                    small.map(|small| (format!("({small})"), value(small))),
                )
            }
            0 if *data_type == DataType::Date32 => {
                let noon = |day| {
                    (
                        format!("({}::timestamp + interval '12 hours')", date(day)),
                        Value::Whole(2 * day + 1),
                    )
                };
                (
                    operand(name.to_owned(), Box::new(|value| Value::Whole(2 * value.whole()))),
                    small.map(noon),
                )
            }
            0 if matches!(data_type, DataType::Timestamp(_, None)) => {
                let per_day = DAY * per_second(data_type);
                let day =
                    Box::new(move |value: Value| Value::Whole(value.whole().div_euclid(per_day)));
                (
                    operand(format!("CAST({name} AS DATE)"), day),
                    small.map(|small| (date(small / 3), Value::Whole(small / 3))),
                )
            }
            1 if matches!(data_type, DataType::Timestamp(..)) => {
                let at = |small: i128| {
                    let hours = small.abs() * 2;
                    (
                        format!("'1970-01-01T{hours:02}:00:00Z'"),
                        Value::Whole(hours * 3600 * per_second(data_type)),
                    )
                };
                (operand(name.to_owned(), Box::new(|value| value)), small.map(at))
            }
            _ => {
                let bounds = [(); 2].map(|()| random_value(rng, data_type));
                (
                    operand(name.to_owned(), Box::new(|value| value)),
                    bounds.map(|bound| (self.literal(bound), bound)),
                )
            }
        }
    }

    /// A predicate, whether it is a box, and which rows pass it.
    fn predicate(&self, rng: &mut StdRng) -> (String, bool, Vec<bool>) {
        let (Operand { sql: x, cast }, [(a, a_value), (b, b_value)]) = self.comparison(rng);
        let shapes: [(String, bool, Holds); 14] = [
            (format!("{x} < {a}"), true, |a, _| a.is_lt()),
            (format!("{x} <= {a}"), true, |a, _| a.is_le()),
            (format!("{x} > {a}"), true, |a, _| a.is_gt()),
            (format!("{x} >= {a}"), true, |a, _| a.is_ge()),
            (format!("{a} > {x}"), true, |a, _| a.is_lt()),
            (format!("{a} <= {x}"), true, |a, _| a.is_ge()),
            (format!("{a} = {x}"), true, |a, _| a.is_eq()),
            (format!("{x} BETWEEN {a} AND {b}"), true, |a, b| a.is_ge() && b.is_le()),
            (format!("{x} IS NOT NULL"), true, |_, _| true),
            (format!("NOT ({x} < {a})"), true, |a, _| a.is_ge()),
            (format!("{x} <> {a}"), false, |a, _| a.is_ne()),
            (format!("{x} NOT BETWEEN {a} AND {b}"), false, |a, b| a.is_lt() || b.is_gt()),
            (format!("({x} < {a} OR {x} = {b})"), false, |a, b| a.is_lt() || b.is_eq()),
            (format!("({x} >= {a} OR {x} IS NULL)"), false, |a, _| a.is_ge()),
        ];
        let (sql, is_box, holds) = shapes.choose(rng).unwrap().clone();
        let passes = |value: &Option<Value>| {
            value.map(&cast).map_or(sql.ends_with("IS NULL)"), |value| {
                holds(value.compare(a_value), value.compare(b_value))
            })
        };
        let passing = self.values.iter().map(passes).collect();
        (sql, is_box, passing)
    }
}

struct Table {
    session: Session,
    columns: Vec<Column>,
    colors: Vec<Option<i32>>,
    weights: Vec<Option<f64>>,
}

impl Table {
    async fn new(rng: &mut StdRng, types: &[&str]) -> Self {
        let column = |(name, data_type): (&'static str, &&str)| {
            let data_type: DataType = data_type.parse().unwrap();
            let values = (0..ROWS)
                .map(|_| rng.random_bool(0.9).then(|| random_value(rng, &data_type)))
                .collect();
            Column { name, data_type, values }
        };
        let columns: Vec<_> = ["x", "y", "z", "u"].into_iter().zip(types).map(column).collect();
        let colors: Vec<_> =
            (0..ROWS).map(|_| rng.random_bool(0.9).then(|| rng.random_range(0..9))).collect();
        let weights: Vec<_> = (0..ROWS)
            .map(|_| *[None, Some(0.0), Some(0.3), Some(2.0), Some(1e12)].choose(rng).unwrap())
            .collect();

        let others: [(_, ArrayRef); 2] = [
            ("c", Arc::new(Int32Array::from(colors.clone()))),
            ("w", Arc::new(Float64Array::from(weights.clone()))),
        ];
        let rows = batch(
            others.into_iter().chain(columns.iter().map(|column| (column.name, column.array()))),
        );
        let session = Session::new();
        session.table("t", vec![rows.slice(0, 50), rows.slice(50, ROWS - 50)]);
        let names = columns.iter().map(|column| column.name).collect::<Vec<_>>().join(", ");
        let method = ["auto", "per_color", "color_buckets", "sampling", "blocks", "staircase"]
            [rng.random_range(0..if types.len() == 1 { 6 } else { 4 })];
        session.run(&format!("CREATE INDEX plain ON t USING entropy ({names}) INCLUDE (c) WITH (method = '{method}')")).await;
        session
            .run(&format!(
                "CREATE INDEX weighted ON t USING entropy ({names}) INCLUDE (c) WITH (weight = 'w')"
            ))
            .await;
        Self { session, columns, colors, weights }
    }

    fn truth(&self, alpha: f64, passing: &[bool]) -> [Option<f64>; 4] {
        let rows = || (0..ROWS).filter(|&row| passing[row]);
        [
            brute_force(1.0, rows().map(|row| (self.colors[row], Some(1.0)))),
            brute_force(alpha, rows().map(|row| (self.colors[row], self.weights[row]))),
            Some(rows().count() as f64),
            Some(rows().filter_map(|row| self.colors[row]).count() as f64),
        ]
    }

    /// Checks a random query, and returns whether an index answered it.
    async fn check_aggregates(&self, rng: &mut StdRng) -> bool {
        let mut clauses = [(); 3].map(|()| "true".to_owned());
        let mut is_box = true;
        let mut passing = vec![true; ROWS];
        for _ in 0..rng.random_range(1..4) {
            let (sql, boxed, passes) = self.columns.choose(rng).unwrap().predicate(rng);
            let clause = clauses.choose_mut(rng).unwrap();
            *clause = format!("{clause} AND {sql}");
            is_box &= boxed;
            passing.iter_mut().zip(passes).for_each(|(passing, passes)| *passing &= passes);
        }
        let [inner, outer, filter] = clauses;
        let alpha = *[0.0, 0.5, 2.0, 40.0].choose(rng).unwrap();
        let calls = [
            "entropy(k)".to_owned(),
            format!("renyi_entropy({alpha}, k, c)"),
            "count(*)".to_owned(),
            "count(k)".to_owned(),
        ];
        let calls = calls.map(|call| format!("{call} FILTER (WHERE {filter})")).join(", ");
        // The subquery moves the columns, and gives the weight the color's name.
        let sql = format!(
            "SELECT {calls} FROM (SELECT * EXCLUDE (c, w), w AS c, c AS k FROM t WHERE {inner}) s WHERE {outer}"
        );

        let answer = self.session.run(&sql).await;
        let scan = self.session.scan(&sql).await.unwrap();
        assert!(
            !is_box || answer.is_lookup() || answer.plan.contains("EmptyExec"),
            "{sql}\n{}",
            answer.plan
        );
        for (at, truth) in self.truth(alpha, &passing).into_iter().enumerate() {
            assert_close(scan.row(0)[at], truth, ("scan", &sql));
            assert_close(answer.row(0)[at], truth, ("rule", &sql));
        }
        answer.is_lookup()
    }

    async fn check_box_functions(&self, rng: &mut StdRng) {
        let mut bounds = Vec::new();
        let mut passing = vec![true; ROWS];
        for column in &self.columns {
            let (Operand { cast, .. }, mut ends) =
                std::iter::repeat_with(|| column.comparison(rng))
                    .find(|(operand, _)| operand.sql == column.name)
                    .unwrap();
            ends.sort_by(|a, b| a.1.compare(b.1));
            for (passing, value) in passing.iter_mut().zip(&column.values) {
                *passing &= value.map(&cast).is_some_and(|value| {
                    value.compare(ends[0].1).is_ge() && value.compare(ends[1].1).is_le()
                });
            }
            bounds.extend(ends.map(|(sql, _)| sql));
        }
        let bounds = bounds.join(", ");
        let truth = self.truth(2.0, &passing);
        for family in ["box", "range"] {
            let sql = format!(
                "SELECT {family}_shannon('plain', {bounds}), {family}_renyi('weighted', 2, {bounds})"
            );
            for (answer, truth) in self.session.run(&sql).await.row(0).into_iter().zip(truth) {
                assert_close(answer, truth, &sql);
            }
        }
    }
}

async fn agree(seed: u64, types: &[&str]) {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut lookups = 0;
    for coordinates in types.chunks(1).chain([2, 3, 4].map(|len| &types[types.len() - len..])) {
        let table = Table::new(&mut rng, coordinates).await;
        for _ in 0..14 {
            lookups += usize::from(table.check_aggregates(&mut rng).await);
        }
        for _ in 0..4 {
            table.check_box_functions(&mut rng).await;
        }
    }
    assert!(lookups > 100, "{lookups} lookups");
}

#[tokio::test]
async fn integers() {
    agree(1, &["Int8", "Int16", "UInt8", "UInt16", "UInt32", "Int32", "UInt64", "Int64"]).await;
}

#[tokio::test]
async fn floats_and_decimals() {
    agree(
        2,
        &[
            "Float16",
            "Decimal32(7, 2)",
            "Decimal64(12, 2)",
            "Float32",
            "Decimal256(50, 2)",
            "Decimal128(20, 2)",
            "Float64",
        ],
    )
    .await;
}

#[tokio::test]
async fn dates_and_times() {
    agree(
        3,
        &[
            "Date64",
            "Time32(s)",
            "Time32(ms)",
            "Time64(µs)",
            "Duration(s)",
            "Duration(ns)",
            "Time64(ns)",
            "Date32",
        ],
    )
    .await;
}

#[tokio::test]
async fn timestamps() {
    let zoned = ["Timestamp(ms, \"UTC\")", "Timestamp(µs, \"America/New_York\")"];
    agree(4, &["Timestamp(s)", zoned[0], zoned[1], "Timestamp(ns, \"+05:30\")", "Timestamp(ns)"])
        .await;
}
