//! `entropy_partition` and `entropy_grid`, against scans of the rows between their bounds.

use std::time::Duration;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion_range_entropy::{IndexedTable, Objective, PartitionSpec};

use crate::support::Session;

/// Each box has the rows and entropies that a join with the table finds.
async fn check_boxes(session: &Session, call: &str, coordinates: &[&str], rows: f64) {
    let within =
        coordinates.iter().map(|name| format!("{name} >= {name}_lo AND {name} <= {name}_hi"));
    let within = within.collect::<Vec<_>>().join(" AND ");
    let sql = format!(
        "SELECT max(rows), count(id), max(entropy), shannon_entropy(c, w), max(expected_entropy), sum(w) FILTER (WHERE c IS NOT NULL)
         FROM {call} LEFT JOIN t ON {within} GROUP BY bucket"
    );
    let answer = session.run(&sql).await;
    let weight: f64 = answer.column(5).into_iter().flatten().sum();
    assert_eq!(answer.column(0).into_iter().flatten().sum::<f64>(), rows, "{call}");
    assert_eq!(answer.column(0), answer.column(1), "{call}");
    for row in (0..answer.batch.num_rows()).map(|at| answer.row(at)) {
        let expected = row[3].zip(row[5]).map(|(bits, share)| bits * share / weight);
        for (found, wanted) in [(row[2], row[3]), (row[4], expected)] {
            assert!(
                (found.unwrap_or(-1.0) - wanted.unwrap_or(-1.0)).abs() < 1e-9,
                "{call}: {row:?}"
            );
        }
    }
}

#[tokio::test]
async fn bounds_select_exactly_a_bucket_in_every_type() {
    let session = Session::new();
    for x in [
        "arrow_cast(v * 5 - 128, 'Int8')",
        "arrow_cast(v, 'UInt64') * 368934881474191032",
        "(v - 25) * 368934881474191032",
        "(v - 25) * 7e306",
        "arrow_cast((v - 25) / 7.0, 'Float32')",
        "arrow_cast((v - 25) / 7.0, 'Float16')",
        "CAST(v / 7.0 AS DECIMAL(10, 2))",
        "CAST(v / 7.0 AS DECIMAL(60, 40))",
        "CAST(v * v AS DATE)",
        "arrow_cast(v * 86400000, 'Date64')",
        "arrow_cast(1700000000000000000 + v, 'Timestamp(Nanosecond, Some(\"Asia/Tokyo\"))')",
        "arrow_cast(v * 1000, 'Time64(Microsecond)')",
    ] {
        let rows = "SELECT value AS id, CASE WHEN value % 31 > 0 THEN value * 7 % 50 END AS v FROM range(1, 200)";
        let columns =
            format!("id, {x} AS x, id % 9 AS y, nullif(id * id % 5, 4) AS c, id % 4 * 0.5 AS w");
        session.run(&format!("CREATE OR REPLACE TABLE t AS SELECT {columns} FROM ({rows})")).await;
        session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (weight = 'w')").await;
        session
            .run("CREATE INDEX j ON t USING entropy (x, y) INCLUDE (c) WITH (weight = 'w')")
            .await;
        check_boxes(&session, "entropy_partition('i', 5, 'min_max')", &["x"], 193.0).await;
        check_boxes(&session, "entropy_partition('j', 9)", &["x", "y"], 193.0).await;
        check_boxes(&session, "entropy_grid('j', 7, 2)", &["x", "y"], 193.0).await;
    }
}

#[tokio::test]
async fn a_float_cell_ends_at_the_value_before_the_next() {
    let session = Session::new();
    session
        .run("CREATE TABLE t (x DOUBLE, c INT) AS VALUES (-1, 1), (1, 2), ('NaN', 3), ('-inf', 4)")
        .await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let cells = session.run("SELECT x_lo, x_hi FROM entropy_grid('i', 4)").await;
    assert_eq!(cells.column(0), [-1.0, -0.5, 0.0, 0.5].map(Some));
    assert_eq!(
        cells.column(1),
        [(-0.5_f64).next_down(), -5e-324, 0.5_f64.next_down(), 1.0].map(Some)
    );
}

#[tokio::test]
async fn every_method_keeps_the_bound() {
    let session = Session::new();
    let rows = "value / 1000 AS x, value * 7919 % (100 + value / 5000 * 300) AS c, 1e-5 * (1 + value % 3) AS w";
    session.run(&format!("CREATE TABLE t AS SELECT {rows} FROM range(30000)")).await;
    for method in ["auto", "blocks", "sampling", "staircase"] {
        session.run(&format!("CREATE INDEX {method} ON t USING entropy (x) INCLUDE (c) WITH (method = '{method}', weight = 'w')")).await;
        for (objective, measure) in [("min_sum", "sum"), ("min_max", "max"), ("max_min", "min")] {
            let value = |index, epsilon| {
                format!(
                    "(SELECT {measure}(expected_entropy) FROM entropy_partition('{index}', 3, '{objective}', {epsilon}))"
                )
            };
            let ratio = session
                .run(&format!("SELECT {} / {}", value(method, 0.3), value("auto", 0.0)))
                .await
                .row(0)[0]
                .unwrap();
            let ratio = if objective == "max_min" { 1.0 / ratio } else { ratio };
            assert!((1.0 - 1e-9..=1.3).contains(&ratio), "{method} {objective}: {ratio}");
        }
    }
}

/// A search that went on would keep the runtime from shutting down, and the test from ending.
#[tokio::test]
async fn an_optimum_of_hours_is_refused_and_a_long_search_stops_when_dropped() {
    let session = Session::new();
    session.run("CREATE TABLE t AS SELECT value AS x, value / 40 AS y, value * value % 97 AS c FROM range(600000)").await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let error = session.error("SELECT * FROM entropy_partition('i', 8, 'min_sum', 0)").await;
    assert!(error.contains("hours") && error.contains("use epsilon = 0.1"), "{error}");
    let long = session.try_run("SELECT * FROM entropy_partition('i', 100000, 'min_max', 0)");
    assert!(tokio::time::timeout(Duration::from_millis(200), long).await.is_err());
}

#[tokio::test]
async fn plain_entropy_splits_the_most_mixed_bucket_however_small() {
    let session = Session::new();
    let color = "CASE WHEN value < 16 THEN value + 2 ELSE value % 2 END";
    session
        .run(&format!("CREATE TABLE t AS SELECT value AS x, {color} AS c FROM range(1024)"))
        .await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    let table = IndexedTable::new(session.0.table_provider("t").await.unwrap());
    let spec = PartitionSpec::new(4)
        .with_objective(Objective::MinMax)
        .with_epsilon(1.0)
        .with_plain_entropy(true);
    let buckets = table.partition(&session.0.state(), "i", spec).await.unwrap();
    assert_eq!(buckets["rows"].as_primitive::<Int64Type>().values(), &[128, 128, 256, 512]);
}
