//! Divergences against brute force, down each path of a scan and from indexes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::prelude::SessionConfig;
use rand::prelude::*;

use crate::reference::{assert_digits, divergence, diversity};
use crate::support::{Session, batch};

const METHODS: [&str; 5] = ["jensen_shannon", "kullback_leibler", "psi", "bray_curtis", "jaccard"];
const ROWS: usize = 2400;

struct Row {
    x: Option<i64>,
    color: Option<String>,
    weight: Option<f64>,
}

/// Registers `t (i, x, c, w)`. A few colors are common, and the others come and go as `i` grows.
fn random_table(session: &Session) -> Vec<Row> {
    let mut rng = StdRng::seed_from_u64(5);
    let row = |at: usize| {
        let color = if rng.random_bool(0.6) { rng.random_range(0..3) } else { at };
        Row {
            x: rng.random_bool(0.95).then(|| rng.random_range(0..100)),
            color: rng.random_bool(0.9).then(|| format!("color number {color}")),
            weight: *[None, Some(0.0), Some(1e-3), Some(0.7), Some(3e6)].choose(&mut rng).unwrap(),
        }
    };
    let rows: Vec<Row> = (0..ROWS).map(row).collect();
    let columns: [(_, ArrayRef); 4] = [
        ("i", Arc::new(Int64Array::from_iter_values(0..ROWS as i64))),
        ("x", Arc::new(rows.iter().map(|row| row.x).collect::<Int64Array>())),
        ("c", Arc::new(rows.iter().map(|row| row.color.clone()).collect::<StringArray>())),
        ("w", Arc::new(rows.iter().map(|row| row.weight).collect::<Float64Array>())),
    ];
    let all = batch(columns);
    session.table("t", vec![all.slice(0, 1000), all.slice(1000, ROWS - 1000)]);
    rows
}

/// Each color's weight on two sides, each of which is the rows whose `x` is in a range.
fn weights(rows: &[Row], sides: &[RangeInclusive<i64>; 2], is_weighted: bool) -> [Vec<f64>; 2] {
    let mut by_color = BTreeMap::<&str, [f64; 2]>::new();
    for row in rows {
        let weight = if is_weighted { row.weight } else { Some(1.0) };
        let (Some(x), Some(color), Some(weight)) = (row.x, &row.color, weight) else { continue };
        for side in (0..2).filter(|&side| sides[side].contains(&x)) {
            by_color.entry(color).or_default()[side] += weight;
        }
    }
    [0, 1].map(|side| by_color.values().map(|weights| weights[side]).collect())
}

/// The divergence of `x <= 60` from `x >= 30`.
fn overlapping(method: &str, rows: &[Row], is_weighted: bool) -> Option<f64> {
    let [p, q] = weights(rows, &[0..=60, 30..=99], is_weighted);
    divergence(method, &p, &q)
}

#[tokio::test]
async fn groups_merged_sorted_and_passed_through() {
    let small = SessionConfig::new().with_target_partitions(3).with_batch_size(64);
    let skipping = small
        .clone()
        .set_usize("datafusion.execution.skip_partial_aggregation_probe_rows_threshold", 1)
        .set_str("datafusion.execution.skip_partial_aggregation_probe_ratio_threshold", "0");
    let unsorted = "SELECT i / 9 AS g, * FROM t";
    let sorted = "SELECT i / 9 AS g, * FROM t ORDER BY g LIMIT 9999";
    for (config, source) in [(small.clone(), unsorted), (skipping, unsorted), (small, sorted)] {
        let session = Session::with(config);
        let rows = random_table(&session);
        for method in METHODS {
            let call = format!("divergence('{method}', c, x <= 60, x >= 30");
            let whole = session.run(&format!("SELECT {call}), {call}, w) FROM t")).await.row(0);
            assert_digits(whole[0], overlapping(method, &rows, false), method);
            assert_digits(whole[1], overlapping(method, &rows, true), method);

            let calls = format!("{call}), {call}, w) FILTER (WHERE i % 9 > 0)");
            let sql = format!("SELECT {calls} FROM ({source}) GROUP BY g ORDER BY g");
            let answer = session.run(&sql).await;
            let [plain, weighted] = [0, 1].map(|at| answer.column(at));
            for (at, group) in rows.chunks(9).enumerate() {
                assert_digits(plain[at], overlapping(method, group, false), (method, at));
                assert_digits(weighted[at], overlapping(method, &group[1..], true), (method, at));
            }
        }
    }
}

#[tokio::test]
async fn windows_sliding_and_running() {
    let session = Session::new();
    let rows = random_table(&session);
    let sql = "SELECT divergence('psi', c, x <= 60, x >= 30, w) OVER (ORDER BY i ROWS BETWEEN 9 PRECEDING AND 2 FOLLOWING),
                      divergence('bray_curtis', c, x <= 60, x >= 30) OVER (ORDER BY i)
               FROM t ORDER BY i";
    let answer = session.run(sql).await;
    let [sliding, running] = [0, 1].map(|at| answer.column(at));
    for at in 0..ROWS {
        let frame = &rows[at.saturating_sub(9)..ROWS.min(at + 3)];
        assert_digits(sliding[at], overlapping("psi", frame, true), at);
        if at % 37 == 0 {
            assert_digits(running[at], overlapping("bray_curtis", &rows[..=at], false), at);
        }
    }
}

#[tokio::test]
async fn indexes_answer_pairs_of_ranges_before_and_after_writes() {
    let session = Session::new();
    let mut rows = random_table(&session);
    session.run("CREATE INDEX plain ON t USING entropy (x) INCLUDE (c)").await;
    session
        .run("CREATE INDEX weighed ON t USING entropy (x) INCLUDE (c) WITH (weight = 'w')")
        .await;
    let mut rng = StdRng::seed_from_u64(6);
    let mut range = || {
        let lo = rng.random_range(-5..100);
        lo..=lo + rng.random_range(-2..50)
    };
    let mut pairs: Vec<_> = (0..30).map(|_| [range(), range()]).collect();
    pairs.extend((0..10).map(|_| [range(), 0..=99]));
    let values = pairs.iter().enumerate().map(|(id, [p, q])| {
        format!("({id}, {}, {}, {}, {})", p.start(), p.end(), q.start(), q.end())
    });
    let values = values.collect::<Vec<_>>().join(", ");
    let columns = "id INT, p_lo BIGINT, p_hi BIGINT, q_lo BIGINT, q_hi BIGINT";
    session.run(&format!("CREATE TABLE s ({columns}) AS VALUES {values}")).await;

    for _ in 0..2 {
        for (index, weight) in [("plain", ""), ("weighed", ", w")] {
            let sides: Vec<_> =
                pairs.iter().map(|pair| weights(&rows, pair, index != "plain")).collect();
            for method in METHODS {
                let boxed = format!(
                    "SELECT box_divergence('{index}', '{method}', p_lo, p_hi, q_lo, q_hi) FROM s ORDER BY id"
                );
                let joined = format!(
                    "SELECT divergence('{method}', c, x BETWEEN p_lo AND p_hi, x BETWEEN q_lo AND q_hi{weight}), \
                            pielou_evenness(c{weight}) FILTER (WHERE x BETWEEN p_lo AND p_hi) \
                     FROM s, t GROUP BY id ORDER BY id"
                );
                let joined = session.run(&joined).await;
                assert!(joined.is_lookup(), "{}", joined.plan);
                let found =
                    [session.run(&boxed).await.column(0), joined.column(0), joined.column(1)];
                for (at, [p, q]) in sides.iter().enumerate() {
                    assert_digits(found[0][at], divergence(method, p, q), (method, index, at));
                    assert_digits(found[1][at], divergence(method, p, q), (method, index, at));
                    assert_digits(found[2][at], diversity("pielou_evenness", 1.0, p), (index, at));
                }
            }
        }
        session.run("DELETE FROM t WHERE i >= 2200 AND i < 2400").await;
        session.run("INSERT INTO t VALUES (9999, 50, 'new', 2)").await;
        rows.truncate(2200);
        rows.push(Row { x: Some(50), color: Some("new".to_owned()), weight: Some(2.0) });
    }
}

#[tokio::test]
async fn a_baseline_that_every_group_shares_is_looked_up_once() {
    let session = Session::new();
    random_table(&session);
    session.run("CREATE INDEX i ON t USING entropy (i) INCLUDE (c)").await;
    session.run("CREATE TABLE s AS SELECT value AS lo, value + 50 AS hi FROM range(100)").await;
    let sql = "EXPLAIN ANALYZE SELECT lo, divergence('psi', c, i BETWEEN lo AND hi, i >= 2000) FROM s, t GROUP BY lo";
    let plan = pretty_format_batches(&[session.run(sql).await.batch]).unwrap().to_string();
    // Each group has a box that shows that it has rows, and a box for side P.
    assert!(plan.contains("boxes=201"), "{plan}");
}
