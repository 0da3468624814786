//! Approximate answers through SQL.

use datafusion::arrow::util::pretty::pretty_format_batches;

use crate::support::Session;

/// Whether each call keeps its tolerance, and is answered in the way that `EXPLAIN ANALYZE` names.
async fn check(session: &Session, call: &str, way: &str, holds: impl Fn(f64, f64) -> bool) -> f64 {
    let (function, arguments) = call.split_once('(').unwrap();
    let mut exact: Vec<_> = arguments.split(", ").collect();
    exact.remove(1);
    let exact = session
        .look_up(&format!("SELECT {}({}", function.replace("approx_", ""), exact.join(", ")))
        .await[0]
        .unwrap();
    let answer = session.look_up(&format!("SELECT {call}")).await[0].unwrap();
    assert!(holds(answer, exact), "{call}: {answer} for {exact}");
    assert_eq!(
        session.run(&format!("SELECT {}", call.replace("range", "box"))).await.row(0),
        [Some(answer)],
        "{call}"
    );

    let plan = pretty_format_batches(&[session
        .run(&format!("EXPLAIN ANALYZE SELECT {call}"))
        .await
        .batch])
    .unwrap()
    .to_string();
    assert!(plan.contains(&format!("answered_{way}=1")), "{plan}");
    assert!(way == "exactly" || plan.contains("samples=0") == (way == "by_staircase"), "{plan}");
    answer
}

#[tokio::test]
async fn sampling_and_staircase_answer_where_they_can() {
    let session = Session::new();
    session.run("CREATE TABLE t AS SELECT value AS x, 300 / (1 + value * 7919 % 211) + value % 3 * 1000 AS c, 1 + value % 5 AS w FROM range(12000)").await;
    session.run("CREATE INDEX drawn ON t USING entropy (x) INCLUDE (c) WITH (method = 'sampling', weight = 'w')").await;
    session.run("CREATE INDEX stepped ON t USING entropy (x) INCLUDE (c) WITH (method = 'staircase', alphas = '2')").await;
    session.run("SET entropy.seed = 1").await;

    let call = "approx_range_shannon('drawn', 0.4, 10, 11000)";
    let first =
        check(&session, call, "by_sampling", |answer, exact| (answer - exact).abs() <= 0.4).await;
    check(
        &session,
        "approx_range_renyi('drawn', '20%', 2, 10, 11000)",
        "by_sampling",
        |answer, exact| (answer / exact).ln().abs() <= 1.2_f64.ln(),
    )
    .await;
    check(
        &session,
        "approx_range_shannon('drawn', 0.001, 10, 11000)",
        "exactly",
        |answer, exact| answer == exact,
    )
    .await;
    check(
        &session,
        "approx_range_shannon('stepped', 1, 10, 11000)",
        "by_staircase",
        |answer, exact| (exact..=1.1 * exact + 0.1).contains(&answer),
    )
    .await;
    check(
        &session,
        "approx_range_renyi('stepped', 0.3, 2, 10, 11000)",
        "by_staircase",
        |answer, exact| (exact..=exact + 0.3).contains(&answer),
    )
    .await;

    session.run("SET entropy.seed = 2").await;
    assert_ne!(session.look_up(&format!("SELECT {call}")).await, [Some(first)]);

    // Sampling follows changes. The staircase leaves a box with changes to the exact lookup.
    session.run("UPDATE t SET c = -1, w = 20 WHERE x BETWEEN 100 AND 400").await;
    check(&session, call, "by_sampling", |answer, exact| (answer - exact).abs() <= 0.4).await;
    check(&session, "approx_range_shannon('stepped', 1, 10, 11000)", "exactly", |answer, exact| {
        answer == exact
    })
    .await;
}

#[tokio::test]
async fn auto_samples_many_rare_colors_when_asked_to() {
    let session = Session::new();
    session.run("CREATE TABLE t AS SELECT value AS x, value * 7919 % 100003 AS y, value % 70001 AS c FROM range(210000)").await;
    session
        .run("CREATE INDEX i ON t USING entropy (x, y) INCLUDE (c) WITH (approximate = true)")
        .await;
    session.run("SET entropy.seed = 1").await;
    check(
        &session,
        "approx_range_shannon('i', 0.1, 9000, 190000, 500, 90000)",
        "by_auto",
        |answer, exact| (answer - exact).abs() <= 0.1,
    )
    .await;
}
