//! Random whole queries, which must give the same rows, types and names from indexes as from a scan.
//!
//! `FUZZ_ROUNDS` sets the number of tables, and `FUZZ_SEED` the seed of the first.

mod columns;
mod grammar;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::error::Result;
use rand::prelude::*;

use self::columns::{Column, KINDS};
use self::grammar::{GRAMMAR, Writer};
use crate::support::{Answer, Session, assert_same, batch};

const ROWS: i64 = 90;
const BOXES: i64 = 8;
const QUERIES_PER_TABLE: usize = 25;
const OWN_PER_TABLE: usize = 6;

/// Registers `name` as a table of an `id`, and of random text for each of some columns.
fn register_texts(
    session: &Session,
    name: &str,
    rows: i64,
    columns: &[(&str, Column)],
    rng: &mut StdRng,
) {
    let mut all = vec![("id", Arc::new(Int64Array::from_iter_values(0..rows)) as ArrayRef)];
    for (name, column) in columns {
        all.push((name, Arc::new((0..rows).map(|_| column.text(rng)).collect::<StringArray>())));
    }
    session.table(name, vec![batch(all)]);
}

/// A session with random tables and their indexes, which may hold writes that are not merged.
async fn random_session(rng: &mut StdRng, [x, y]: [Column; 2]) -> Session {
    let session = Session::new();
    register_texts(&session, "texts", ROWS, &[("x", x), ("y", y)], rng);
    let sides = [("x_lo", x), ("x_hi", x), ("y_lo", y), ("y_hi", y)];
    register_texts(&session, "sides", BOXES, &sides, rng);
    let sides = sides.map(|(name, column)| format!("{} AS {name}", column.cast(name))).join(", ");

    // The later rows bring colors of their own.
    let color = *["id * id % 7 + id / 80 * 10", "nullif(id * id % 11 + id / 80 * 10, 4)", "id"]
        .choose(rng)
        .unwrap();
    let color_type = *["Int32", "Utf8View", "Dictionary(Int32, Utf8)"].choose(rng).unwrap();
    let weight = *["id % 5 + 1", "id % 7 * 0.3 + 0.1", "nullif(id % 4, 3)"].choose(rng).unwrap();
    let rows = |range: &str| {
        let coordinates = format!("{} AS x, {} AS y", x.cast("x"), y.cast("y"));
        format!(
            "SELECT id, {coordinates}, arrow_cast({color}, '{color_type}') AS c, {weight} AS w FROM texts WHERE id {range}"
        )
    };
    let method =
        *["auto", "auto", "auto", "per_color", "sampling", "color_buckets"].choose(rng).unwrap();
    let index = |name: &str, on: &str, options: &str| {
        format!(
            "CREATE INDEX {name} ON t USING entropy ({on}) INCLUDE (c) WITH (method = '{method}'{options})"
        )
    };
    let has_writes = rng.random_bool(0.5);
    let mut statements = vec![
        format!("CREATE TABLE s AS SELECT id, id % 3 AS g, {sides} FROM sides"),
        format!("CREATE TABLE t AS {}", rows(if has_writes { "< 60" } else { ">= 0" })),
        "CREATE VIEW seen AS SELECT a AS x, y, c, w FROM (SELECT x AS a, y, c, w FROM t)"
            .to_owned(),
        index("by_x", "x", ""),
        index("by_both", "x, y", ""),
        index("weighted", "y, x", ", weight = 'w'"),
    ];
    if has_writes {
        statements.extend([
            format!("INSERT INTO t {}", rows("BETWEEN 60 AND 84")),
            "DELETE FROM t WHERE id % 6 = 0".to_owned(),
            format!("INSERT INTO t {}", rows("> 84")),
        ]);
    }
    for sql in statements {
        session.run(&sql).await;
    }
    let pending = session.run("SELECT min(pending_rows) FROM entropy_indexes()").await.row(0)[0];
    assert_eq!(pending > Some(0.0), has_writes);
    session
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

/// Runs a query with indexes and without, and returns both results.
async fn run_both_ways(session: &Session, sql: &str) -> (Result<Answer>, Result<Answer>) {
    match sql.split_once("; ") {
        Some((prepare, execute)) if sql.starts_with("PREPARE") => {
            if let Err(error) = session.try_run(prepare).await {
                return (session.try_run(execute).await, Err(error));
            }
            let both = (session.try_run(execute).await, session.scan(execute).await);
            session.run("DEALLOCATE p").await;
            both
        }
        Some((per_row, join)) => match session.try_run(per_row).await {
            // Where no index answers, DataFusion cannot either.
            Err(error) if error.to_string().contains("ScalarSubquery") => {
                (session.scan(join).await, session.scan(join).await)
            }
            found => (found, session.scan(join).await),
        },
        None => (session.try_run(sql).await, session.scan(sql).await),
    }
}

/// Checks one query, and returns whether indexes answered it with some rows.
async fn check(session: &Session, sql: &str, case: &str) -> bool {
    // A scan may fail on a row that a lookup has no need to evaluate.
    let (found, Ok(scanned)) = run_both_ways(session, sql).await else { return false };
    let found = found.unwrap_or_else(|error| panic!("{case}\n{error}"));
    let case = format!("{case}\n{}", found.plan);
    let columns = |answer: &Answer| {
        let fields = answer.batch.schema_ref().fields().iter();
        fields.map(|field| (field.name().clone(), field.data_type().clone())).collect::<Vec<_>>()
    };
    assert_eq!(columns(&found), columns(&scanned), "{case}");
    let [found_rows, scanned_rows] = [&found, &scanned].map(sorted_rows);
    assert!(
        found_rows.iter().map(|row| &row.0).eq(scanned_rows.iter().map(|row| &row.0)),
        "{case}\n{found_rows:?}\n{scanned_rows:?}"
    );
    for ((keys, found), (_, scanned)) in found_rows.iter().zip(&scanned_rows) {
        assert_same(found, scanned, &format!("{case}\n{keys:?}"));
    }
    found.is_lookup() && !found.plan.contains("scanned:") && !found_rows.is_empty()
}

/// Checks the queries of one table, and returns the choices and types of those that indexes answered.
async fn check_table(seed: u64) -> Vec<&'static str> {
    let rng = &mut StdRng::seed_from_u64(seed);
    let coordinates = [seed as usize, rng.random_range(0..1000)].map(|nth| Column::nth(nth, rng));
    let session = random_session(rng, coordinates).await;
    let types = coordinates.map(|column| column.data_type);
    let mut answered = Vec::new();
    // Random queries seldom reach a given key or test of one kind, so each table also tries some in turn.
    let turn = seed as usize / KINDS.len() * OWN_PER_TABLE;
    let own = [coordinates[0].kind.keys, coordinates[0].kind.tests].concat();
    let own = own.iter().cycle().skip(turn % own.len()).take(OWN_PER_TABLE.min(own.len()));
    let own =
        own.map(|&key| (format!("SELECT {key} AS k1, {{measures}} FROM t GROUP BY 1"), vec![key]));
    let random = std::iter::repeat_n(("{query}".to_owned(), Vec::new()), QUERIES_PER_TABLE);
    for (text, choices) in own.chain(random) {
        let mut writer = Writer { rng, coordinates, choices, saved: Vec::new() };
        let sql = writer.write(&text, 0);
        if check(&session, &sql, &format!("seed {seed}, {types:?}\n{sql}")).await {
            answered.extend(writer.choices.into_iter().chain(types));
        }
    }
    answered
}

#[tokio::test(flavor = "multi_thread")]
async fn indexes_give_the_rows_of_the_scan() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let first = setting("FUZZ_SEED", 0);
    let seeds = first..first + setting("FUZZ_ROUNDS", 60);
    let tables: Vec<_> = seeds.map(|seed| tokio::spawn(check_table(seed))).collect();
    let mut answered = BTreeMap::new();
    for table in tables {
        for choice in table.await.unwrap() {
            *answered.entry(choice).or_insert(0) += 1;
        }
    }
    let count = |choice: &str| answered.get(choice).copied().unwrap_or(0);
    for query in GRAMMAR[0].1 {
        println!("{:6} {query}", count(query));
    }
    let of_kinds = KINDS.iter().flat_map(|kind| [kind.types, kind.keys, kind.tests]);
    let all = GRAMMAR.iter().map(|(_, choices)| *choices).chain(of_kinds).flatten();
    let never: Vec<_> = all.filter(|choice| count(choice) == 0).collect();
    assert!(never.is_empty(), "no index answered a query with {never:#?}");
}
