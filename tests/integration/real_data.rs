//! Whole public data sets. They are not part of the project, so these tests run only with
//! `--ignored`, and take their folder from `RANGE_ENTROPY_TEST_DATA`.

use std::f64::consts::LN_2;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;

use crate::reference::assert_close;
use crate::support::{Session, brute_force, public_data};

async fn open(file: &str) -> Session {
    let session = Session::new();
    session
        .run(&format!(
            "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}/{file}.parquet'",
            public_data()
        ))
        .await;
    session
}

/// The diversity of plot 1 on Barro Colorado Island, in nats, as the R package vegan gives it.
#[tokio::test]
#[ignore = "reads the folder RANGE_ENTROPY_TEST_DATA"]
async fn barro_colorado_matches_published_values() {
    for (file, options, weight) in
        [("bci_trees", "", ""), ("bci_counts", "WITH (weight = 'count')", ", count")]
    {
        let session = open(file).await;
        session
            .run(&format!("CREATE INDEX i ON t USING entropy (plot) INCLUDE (species) {options}"))
            .await;
        for (alpha, nats) in
            [("0", 4.532_599), ("1", 4.018_412), ("2", 3.674_161), ("'inf'::double", 2.885_917)]
        {
            let sql =
                format!("SELECT renyi_entropy({alpha}, species{weight}) FROM t WHERE plot = 1");
            for bits in
                [session.look_up(&sql).await[0], session.scan(&sql).await.unwrap().row(0)[0]]
            {
                assert!((bits.unwrap() * LN_2 - nats).abs() < 1e-6, "{file}, order {alpha}");
            }
        }
        let sql = format!(
            "SELECT gini_simpson(species{weight}), hill_number(2, species{weight}), hill_number(0, species{weight}) \
             FROM t WHERE plot = 1"
        );
        let found = session.checked_lookup(&sql).await;
        for (found, published) in found.into_iter().zip([0.974_629_3, 39.415_55, 93.0]) {
            assert!((found.unwrap() / published - 1.0).abs() < 2e-7, "{file}: {found:?}");
        }
    }
}

#[tokio::test]
#[ignore = "reads the folder RANGE_ENTROPY_TEST_DATA"]
async fn flights_match_brute_force() {
    let session = open("nycflights13").await;
    let rows = session.run("SELECT dep_delay, distance, tailnum FROM t").await.batch;
    let [delays, distances] = [0, 1].map(|at| rows.column(at).as_primitive::<Int64Type>());
    session.run("CREATE INDEX i ON t USING entropy (dep_delay, distance) INCLUDE (tailnum)").await;
    for (delay, distance) in
        [(0..=60, 1001..=5000), (-50..=2000, 0..=5000), (300..=301, 0..=900), (-5..=-5, 200..=2500)]
    {
        let inside = delays.iter().zip(distances).map(|(x, y)| {
            x.is_some_and(|x| delay.contains(&x)) && y.is_some_and(|y| distance.contains(&y))
        });
        let colors =
            rows.column(2).as_string_view().iter().zip(inside).filter(|(_, inside)| *inside);
        let sql = format!(
            "SELECT range_shannon({}, {}, {}, {}) FROM t",
            delay.start(),
            delay.end(),
            distance.start(),
            distance.end()
        );
        assert_close(
            session.look_up(&sql).await[0],
            brute_force(1.0, colors.map(|(color, _)| (color, Some(1.0)))),
            sql,
        );
    }
}
