//! Seeded random queries give the same rows on a cluster as on one machine.
//!
//! Each query has one right answer: wherever order matters, the unique `id` breaks ties.

use futures::{StreamExt, stream};
use rand::prelude::*;

use super::Cluster;
use super::same_answers::compare;
use crate::support::{Session, write_file};

/// The choices for each `{name}` in a query. A choice may have such names in it too.
const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "query",
        &[
            "SELECT {aggregate} AS a, {aggregate} AS b FROM {table} WHERE {condition}",
            "SELECT {entropy} AS a, count(*) FROM t WHERE {box}",
            "SELECT {key} AS k, {aggregate} AS a FROM {table} GROUP BY 1",
            "SELECT {key} AS k, {aggregate} AS a FROM {table} WHERE {condition} GROUP BY 1 HAVING count(*) > 2 ORDER BY k {direction} {limit}",
            "SELECT y, part, grouping(y) AS g, {aggregate} AS a FROM {table} GROUP BY {sets}",
            "SELECT id, {window} AS a, {window} AS b FROM {table} WHERE {condition}",
            "SELECT id, {number} AS a, {key} AS b FROM {table} WHERE {condition} ORDER BY b {direction}, id {direction} {limit}",
            "SELECT DISTINCT {key} AS a, {key} AS b FROM {table}",
            "SELECT DISTINCT ON (y) y, id FROM {table} ORDER BY y, id {direction}",
            "SELECT count(*), entropy(l.c), entropy(r.y) FROM (SELECT * FROM {table}) l {join} (SELECT * FROM {table}) r ON {match}",
            "SELECT l.id, r.id AS other, l.c FROM t l JOIN t r ON {match} ORDER BY l.id {direction}, r.id {limit}",
            "SELECT l.{column} AS k, count(*), entropy(r.c) FROM t l JOIN t r ON {match} GROUP BY 1 ORDER BY k {direction} {limit}",
            "SELECT DISTINCT {column} AS k FROM {table} ORDER BY k {direction} {limit}",
            "SELECT {key}::text AS k FROM {table} WHERE {condition} {set} SELECT {key}::text FROM {table}",
            "SELECT {aggregate} AS a FROM t WHERE {subquery}",
        ],
    ),
    (
        "table",
        &[
            "t",
            "t",
            "t",
            "t AS \"Other Name\"",
            "(SELECT * FROM t WHERE {condition})",
            "(SELECT * FROM t ORDER BY id {direction} {limit})",
        ],
    ),
    (
        "aggregate",
        &[
            "{entropy}",
            "{entropy}",
            "{entropy} FILTER (WHERE {condition})",
            "entropy(DISTINCT {key})",
            "count(DISTINCT {key})",
            "count(*) FILTER (WHERE {condition})",
            "sum({number})",
            "avg({number})",
            "max({number})",
            "median(id)",
            "first_value(x ORDER BY id {direction}) {nulls}",
            "last_value(c ORDER BY id {direction})",
            "array_agg(x ORDER BY id {direction}) {nulls}",
            "cardinality(array_agg(x) {nulls})",
            "string_agg(c, ',' ORDER BY id {direction})",
        ],
    ),
    (
        "entropy",
        &[
            "entropy(c)",
            "entropy({key})",
            "shannon_entropy(c, w)",
            "entropy(struct(d, y))",
            "renyi_entropy(2, c)",
            "renyi_entropy('inf'::double, {key}, w)",
            "approx_shannon_entropy('5%', d)",
        ],
    ),
    (
        "window",
        &[
            "{entropy} OVER ({partition} ORDER BY id {direction} {frame})",
            "entropy(c) FILTER (WHERE {condition}) OVER ({partition})",
            "count(DISTINCT y) OVER ({partition})",
            "sum(x) OVER ({partition} ORDER BY id {direction} {frame})",
            "lag(x) {nulls} OVER ({partition} ORDER BY id {direction})",
            "first_value(x) {nulls} OVER (ORDER BY id {direction} {frame})",
            "rank() OVER ({partition} ORDER BY x {direction})",
        ],
    ),
    (
        "key",
        &[
            "id",
            "c",
            "d",
            "y",
            "part",
            "x % 5",
            "x > 20",
            "moment::date",
            "date_trunc('month', moment)",
            "extract(hour FROM moment)",
            "price::int",
            "CASE WHEN {box} THEN c ELSE 'other' END",
            "upper(c)",
        ],
    ),
    (
        "number",
        &[
            "x",
            "y",
            "w",
            "price",
            "x * y - id",
            "-x",
            "coalesce(x, 0)",
            "try_cast(c AS int)",
            "x & 5",
        ],
    ),
    (
        "box",
        &[
            "x BETWEEN 5 AND 30",
            "x < 12.5",
            "y >= 3",
            "x IS NOT NULL",
            "{box} AND {box}",
            "x > 1000",
        ],
    ),
    (
        "condition",
        &[
            "{box}",
            "{box}",
            "NOT ({condition})",
            "({condition} OR {condition})",
            "part = 1",
            "d = 'd2'",
            "c LIKE 'c_1%'",
            "c ILIKE 'C1%'",
            "c NOT LIKE 'c\\_%'",
            "c SIMILAR TO 'c(1|2)+'",
            "c ~* '^C2'",
            "x IN (1, 2, 3, 5, 8, NULL)",
            "y NOT IN (1, 2, 3, 5)",
            "x IS DISTINCT FROM y",
            "(x > 9) IS NOT TRUE",
            "moment >= '2024-02-01'",
            "moment + interval '1 month' < timestamp '2024-03-10'",
            "price::int = 7",
        ],
    ),
    (
        "subquery",
        &[
            "x > (SELECT avg(x) FROM t WHERE {box})",
            "x IN (SELECT y FROM t WHERE {condition})",
            "y NOT IN (SELECT x FROM t WHERE {condition})",
            "EXISTS (SELECT 1 FROM t u WHERE u.id = t.x AND u.y > 2)",
            "w < (SELECT entropy(u.c) FROM t u WHERE u.y = t.y) - 3.1",
        ],
    ),
    (
        "match",
        &[
            "l.id = r.x",
            "l.id = r.id",
            "l.x = r.x AND l.y = r.y",
            "l.x = r.x AND l.id < r.id",
            "l.d = r.d AND l.y = r.y",
            "l.id BETWEEN r.x AND r.x + 1",
            "l.x IS NOT DISTINCT FROM r.x",
        ],
    ),
    ("column", &["id", "id", "x", "y"]),
    ("join", &["JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]),
    ("set", &["UNION", "UNION ALL", "INTERSECT", "EXCEPT"]),
    ("sets", &["ROLLUP (y, part)", "CUBE (y, part)", "GROUPING SETS ((y), (part), ())"]),
    ("partition", &["", "PARTITION BY y", "PARTITION BY d"]),
    (
        "frame",
        &[
            "",
            "ROWS 3 PRECEDING",
            "ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
            "RANGE 5 PRECEDING",
        ],
    ),
    ("direction", &["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]),
    ("nulls", &["", "IGNORE NULLS"]),
    ("limit", &["", "LIMIT 7", "OFFSET 3", "LIMIT 40 OFFSET 2", "LIMIT 0"]),
];

fn expand(text: &str, rng: &mut StdRng) -> String {
    let Some((before, rest)) = text.split_once('{') else { return text.to_owned() };
    let (name, after) = rest.split_once('}').unwrap();
    let (_, choices) = GRAMMAR.iter().find(|(known, _)| *known == name).unwrap();
    format!("{before}{}{}", expand(choices.choose(rng).unwrap(), rng), expand(after, rng))
}

const COLUMNS: &str = "value AS id, nullif(value * 7 % 41, 3) AS x, value % 6 AS y,
    nullif('c' || (value * value % 23), 'c4') AS c, value % 4 * 0.25 AS w,
    arrow_cast('d' || (value % 5), 'Dictionary(Int8, Utf8)') AS d,
    (value * 0.13)::decimal(9, 2) AS price,
    arrow_cast(1704067200000 + value * 77000000, 'Timestamp(ms, \"Europe/Paris\")') AS moment";

#[tokio::test]
async fn random_queries_give_the_local_answers() {
    let cluster = Cluster::start().await;
    let data = cluster.folder.path().join("random/");
    for part in 0..3 {
        let rows = format!("SELECT {COLUMNS} FROM range({part} * 40, {part} * 40 + 40)");
        write_file(&data.join(format!("part={part}/a.parquet")), &rows).await;
    }
    let local = Session::new();
    let remote = cluster.session().await;
    for session in [&local, &remote] {
        session.external_table("STORED AS PARQUET", &data).await;
    }
    let shards = cluster.folder.path().join("random shards");
    let options = format!("WITH (shards = '{}')", shards.display());
    remote.run(&format!("CREATE INDEX i ON t USING entropy (x, y) INCLUDE (c) {options}")).await;

    let rounds = std::env::var("FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    let check = async |seed: u64| {
        let sql = expand("{query}", &mut StdRng::seed_from_u64(seed));
        compare(&sql, local.try_run(&sql).await, remote.try_run(&sql).await)
    };
    // Most of a small job's time is spent waiting, so several run at once.
    let sent: Vec<_> = stream::iter(0..rounds).map(check).buffer_unordered(4).collect().await;
    let share = sent.iter().filter(|&&was_sent| was_sent).count() as f64 / sent.len() as f64;
    println!("{share} were sent");
    assert!(share > 0.8);
}
