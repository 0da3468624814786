//! Random whole queries, which must give the same rows, types and names from indexes as from a scan.
//!
//! `FUZZ_ROUNDS` sets the number of tables, and `FUZZ_SEED` the seed of the first.

mod columns;
mod grammar;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use datafusion::error::Result;
use rand::prelude::*;

use self::columns::{Column, KINDS};
use self::grammar::{GRAMMAR, Writer};
use crate::support::{Answer, Session, assert_same_rows, batch};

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

/// Gives a session random tables and their indexes. Those are in shards if there is a `folder` for them, and may
/// otherwise hold writes that are not merged.
async fn fill_session(
    session: &Session,
    rng: &mut StdRng,
    [x, y]: [Column; 2],
    folder: Option<&Path>,
) {
    register_texts(session, "texts", ROWS, &[("x", x), ("y", y)], rng);
    let sides = [("x_lo", x), ("x_hi", x), ("y_lo", y), ("y_hi", y)];
    register_texts(session, "sides", BOXES, &sides, rng);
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
    let shards = folder.map(|folder| format!(", shards = '{}'", folder.join("shards").display()));
    let shards = shards.unwrap_or_default();
    let index = |name: &str, on: &str, options: &str| {
        format!(
            "CREATE INDEX {name} ON t USING entropy ({on}) INCLUDE (c) WITH (method = '{method}'{options}{shards})"
        )
    };
    let has_writes = rng.random_bool(0.5) && folder.is_none();
    let mut statements = vec![
        format!("CREATE TABLE s AS SELECT id, id % 3 AS g, {sides} FROM sides"),
        format!("CREATE TABLE t AS {}", rows(if has_writes { "< 60" } else { ">= 0" })),
        "CREATE VIEW seen AS SELECT a AS x, y, c, w FROM (SELECT x AS a, y, c, w FROM t)"
            .to_owned(),
        index("by_x", "x", ""),
        index("by_both", "x, y", ""),
        index("weighted", "y, x", ", weight = 'w'"),
    ];
    if let Some(folder) = folder {
        // Arrow's own files keep every type. The last has so few rows that it lacks most colors and keys.
        let data = folder.join("data/").display().to_string();
        let ranges =
            ["< 30", "BETWEEN 30 AND 59", "BETWEEN 60 AND 86", "> 86"].into_iter().enumerate();
        let copies =
            ranges.map(|(at, range)| format!("COPY ({}) TO '{data}{at}.arrow'", rows(range)));
        let create = format!("CREATE EXTERNAL TABLE t STORED AS ARROW LOCATION '{data}'");
        statements.splice(1..2, copies.chain([create]));
    }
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
            Err(error)
                if ["ScalarSubquery", "shards cannot look up"]
                    .iter()
                    .any(|words| error.to_string().contains(words)) =>
            {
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
    let names = |answer: &Answer| {
        answer
            .batch
            .schema_ref()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(names(&found), names(&scanned), "{case}");
    assert_same_rows(&found, &scanned, &case);
    found.is_lookup() && !found.plan.contains("scanned:") && found.batch.num_rows() > 0
}

/// Checks the queries of one table, and returns the choices and types of each that indexes answered.
async fn check_table(seed: u64, session: Session, folder: Option<&Path>) -> Vec<Vec<&'static str>> {
    let rng = &mut StdRng::seed_from_u64(seed);
    let coordinates = [seed as usize, rng.random_range(0..1000)].map(|nth| Column::nth(nth, rng));
    fill_session(&session, rng, coordinates, folder).await;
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
            answered.push(writer.choices.into_iter().chain(types).collect());
        }
    }
    answered
}

/// Checks the queries of one table in shards, and returns how many of them the shards answered.
pub(crate) async fn check_sharded_table(seed: u64, session: Session) -> usize {
    let folder = tempfile::tempdir().unwrap();
    check_table(seed, session, Some(folder.path())).await.len()
}

fn seeds(default_rounds: u64) -> std::ops::Range<u64> {
    let setting =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let first = setting("FUZZ_SEED", 0);
    first..first + setting("FUZZ_ROUNDS", default_rounds)
}

#[tokio::test(flavor = "multi_thread")]
async fn shards_give_the_rows_of_the_scan() {
    let tables: Vec<_> =
        seeds(30).map(|seed| tokio::spawn(check_sharded_table(seed, Session::new()))).collect();
    let mut answered = 0;
    let queries = tables.len() * QUERIES_PER_TABLE;
    for table in tables {
        answered += table.await.unwrap();
    }
    assert!(answered > queries / 2, "shards answered {answered} of over {queries}");
}

#[tokio::test(flavor = "multi_thread")]
async fn indexes_give_the_rows_of_the_scan() {
    let tables: Vec<_> =
        seeds(60).map(|seed| tokio::spawn(check_table(seed, Session::new(), None))).collect();
    let mut answered = BTreeMap::new();
    for table in tables {
        for choice in table.await.unwrap().concat() {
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
