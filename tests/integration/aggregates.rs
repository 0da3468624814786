//! The accumulators against brute force, down every path that DataFusion takes with them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::prelude::*;

use crate::reference::{ORDERS, assert_close};
use crate::support::{Session, batch, brute_force};

type Row = (Option<String>, Option<f64>);

/// Registers `t (i, c, w)`, where colors drift so that old ones stop occurring.
fn drifting(session: &Session, rows: usize) -> Vec<Row> {
    let mut rng = StdRng::seed_from_u64(1);
    let row = |at: usize| {
        let color = rng
            .random_bool(0.9)
            .then(|| format!("color number {}", at / 2 + rng.random_range(0..4)));
        (
            color,
            *[None, Some(0.0), Some(1e-3), Some(0.7), Some(3.0), Some(1e15)]
                .choose(&mut rng)
                .unwrap(),
        )
    };
    let rows: Vec<Row> = (0..rows).map(row).collect();
    let columns: [(_, ArrayRef); 3] = [
        ("i", Arc::new(Int64Array::from_iter_values(0..rows.len() as i64))),
        ("c", Arc::new(rows.iter().map(|row| row.0.clone()).collect::<StringArray>())),
        ("w", Arc::new(rows.iter().map(|row| row.1).collect::<Float64Array>())),
    ];
    let all = batch(columns);
    session.table(
        "t",
        vec![all.slice(0, rows.len() / 2), all.slice(rows.len() / 2, rows.len() - rows.len() / 2)],
    );
    rows
}

fn unweighted(rows: &[Row]) -> impl Iterator<Item = Row> {
    rows.iter().map(|row| (row.0.clone(), Some(1.0)))
}

#[tokio::test]
async fn every_order_over_merged_partitions() {
    let session = Session::new();
    let rows = drifting(&session, 500);
    for alpha in ORDERS {
        let sql = format!(
            "SELECT renyi_entropy('{alpha:?}'::double, c), renyi_entropy('{alpha:?}'::double, c, w) FROM t"
        );
        let answer = session.run(&sql).await.row(0);
        assert_close(answer[0], brute_force(alpha, unweighted(&rows)), alpha);
        assert_close(answer[1], brute_force(alpha, rows.clone()), alpha);
    }
}

#[tokio::test]
async fn groups_hashed_sorted_and_passed_through() {
    let small = SessionConfig::new().with_target_partitions(3).with_batch_size(64);
    let skipping = small
        .clone()
        .set_usize("datafusion.execution.skip_partial_aggregation_probe_rows_threshold", 1);
    let skipping = skipping
        .set_str("datafusion.execution.skip_partial_aggregation_probe_ratio_threshold", "0");
    let unsorted = "SELECT i / 7 AS g, * FROM t";
    let sorted = "SELECT i / 7 AS g, * FROM t ORDER BY g LIMIT 9999";
    for (config, source) in [
        (small.clone(), unsorted),
        (skipping, unsorted),
        (small.clone(), sorted),
        (small.with_target_partitions(1), sorted),
    ] {
        let session = Session::with(config);
        let rows = drifting(&session, 3000);
        let sql = format!(
            "SELECT entropy(c), renyi_entropy(0.5, c, w) FILTER (WHERE i % 7 > 0) FROM ({source}) GROUP BY g ORDER BY g"
        );
        let answer = session.run(&sql).await;
        assert_eq!(
            answer.plan.contains("ordering_mode=Sorted"),
            source == sorted,
            "{}",
            answer.plan
        );
        assert_eq!(answer.batch.num_rows(), rows.chunks(7).len());
        for ((group, plain), weighted) in rows.chunks(7).zip(answer.column(0)).zip(answer.column(1))
        {
            assert_close(plain, brute_force(1.0, unweighted(group)), group);
            assert_close(weighted, brute_force(0.5, group[1..].to_vec()), group);
        }
    }
}

#[tokio::test]
async fn windows_sliding_and_running() {
    let session = Session::new();
    let rows = drifting(&session, 2600);
    let sql = "SELECT renyi_entropy(0.5, c, w) OVER (ORDER BY i ROWS BETWEEN 5 PRECEDING AND 2 FOLLOWING),
                      entropy(c) OVER (ORDER BY i ROWS 40 PRECEDING),
                      shannon_entropy(c, w) OVER (ORDER BY i)
               FROM t ORDER BY i";
    let answer = session.run(sql).await;
    let columns = [0, 1, 2].map(|at| answer.column(at));
    for at in 0..rows.len() {
        assert_close(
            columns[0][at],
            brute_force(0.5, rows[at.saturating_sub(5)..rows.len().min(at + 3)].to_vec()),
            at,
        );
        assert_close(
            columns[1][at],
            brute_force(1.0, unweighted(&rows[at.saturating_sub(40)..=at])),
            at,
        );
        if at % 37 == 0 {
            assert_close(columns[2][at], brute_force(1.0, rows[..=at].to_vec()), at);
        }
    }
}

fn limited(bytes: usize) -> Session {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0).build_arc().unwrap();
    Session::of(SessionContext::new_with_config_rt(
        SessionConfig::new().with_target_partitions(2),
        runtime,
    ))
}

#[tokio::test]
async fn many_small_groups_fit_a_small_memory_limit() {
    let sql = "SELECT entropy('color ' || value) FROM range(8000) GROUP BY value % 4000";
    assert_eq!(limited(8 << 20).run(sql).await.column(0), vec![Some(1.0); 4000]);
}

#[tokio::test]
async fn groups_spill_under_a_memory_limit() {
    let sql = "SELECT min(h), max(h), count(*) FROM (SELECT entropy(value) AS h FROM range(200000) GROUP BY value % 100000)";
    let session = limited(6 << 20);
    session.run("SET datafusion.execution.batch_size = 1024").await;
    assert_eq!(session.run(sql).await.row(0), [Some(1.0), Some(1.0), Some(100_000.0)]);
}

#[tokio::test]
async fn colors_count_against_the_memory_limit() {
    for grouping in ["", "GROUP BY value % 2"] {
        let error = limited(1 << 20)
            .error(&format!("SELECT entropy(value) FROM range(300000) {grouping}"))
            .await;
        assert!(error.contains("Resources exhausted"), "{error}");
    }
}

/// Enough rows to settle groups several times, and integers that rise, fall, scatter and reach the
/// ends of their type.
#[tokio::test]
async fn integer_colors_near_and_far() {
    let mut rng = StdRng::seed_from_u64(2);
    let color = |row: i64| match row / 10_000 {
        0 => i64::MAX - rng.random_range(0..50),
        1 => i64::MIN + rng.random_range(0..50),
        2 => rng.random(),
        3 | 4 => row / 3,
        _ => 10_000 - rng.random_range(0..row / 20),
    };
    let colors: Vec<i64> = (0..90_000).map(color).collect();
    for rows in [0..10_000, 10_000..20_000, 30_000..90_000, 0..90_000] {
        let session = Session::with(SessionConfig::new().with_target_partitions(1));
        let colors = &colors[rows];
        let groups = Int64Array::from_iter_values((0..colors.len() as i64).map(|row| row % 3));
        let all = batch([
            ("c", Arc::new(Int64Array::from(colors.to_vec())) as _),
            ("g", Arc::new(groups) as _),
        ]);
        session.table(
            "t",
            (0..colors.len()).step_by(1000).map(|start| all.slice(start, 1000)).collect(),
        );
        let truth = |first, step| {
            brute_force(
                1.0,
                colors[first..].iter().step_by(step).map(|color| (Some(color), Some(1.0))),
            )
        };
        assert_close(
            session.run("SELECT entropy(c) FROM t").await.row(0)[0],
            truth(0, 1),
            "ungrouped",
        );
        let grouped = session.run("SELECT entropy(c) FROM t GROUP BY g ORDER BY g").await;
        (0..3).for_each(|group| assert_close(grouped.row(group)[0], truth(group, 3), group));
    }
}
