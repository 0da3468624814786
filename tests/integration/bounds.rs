//! `range_` and `box_` functions take what `BETWEEN` takes, for every pair of column and bound types.

use crate::support::{Session, assert_same};

/// Types that can be compared with each other, and text for some of their values, in rising order.
struct Family {
    column_types: &'static [&'static str],
    /// Types that only a bound has.
    bound_types: &'static [&'static str],
    /// The type that the text is read as, before it is cast to one of the others.
    parsed_as: &'static str,
    values: &'static [&'static str],
    boxes: &'static [[&'static str; 2]],
}

const NUMBERS: Family = Family {
    column_types: &[
        "Int8",
        "Int32",
        "Int64",
        "UInt8",
        "UInt64",
        "Float16",
        "Float32",
        "Float64",
        "Decimal32(7, 2)",
        "Decimal64(12, 2)",
        "Decimal128(20, 0)",
        "Decimal128(38, 10)",
        "Decimal256(50, 2)",
        "Dictionary(Int8, Int64)",
    ],
    bound_types: &["Utf8", "Null"],
    parsed_as: "Decimal128(30, 2)",
    values: &["-100", "-1.25", "0", "1", "1.5", "2", "2.75", "3", "100", "9007199254740993"],
    boxes: &[["1", "3"], ["-1.5", "2.5"], ["2", "9007199254740992"]],
};

const INSTANTS: Family = Family {
    column_types: &[
        "Date32",
        "Date64",
        "Timestamp(s)",
        "Timestamp(ms, \"UTC\")",
        "Timestamp(µs)",
        "Timestamp(µs, \"America/New_York\")",
        "Timestamp(ns)",
        "Timestamp(ns, \"+05:30\")",
        "Timestamp(ns, \"Europe/Paris\")",
    ],
    bound_types: &["Utf8", "Null"],
    parsed_as: "Timestamp(µs)",
    values: &[
        "0001-01-01T00:00:00",
        "1969-12-31T23:59:59",
        "2024-03-02T21:00:00",
        "2024-03-03T00:00:00",
        "2024-03-03T00:00:01",
        "2024-03-03T03:00:00",
        "2024-03-14T22:00:00",
        "2024-03-15T00:00:00",
        "2024-03-15T02:00:00",
        "9999-12-31T00:00:00",
    ],
    boxes: &[
        ["2024-03-03T00:00:00", "2024-03-15T00:00:00"],
        ["1969-12-31T23:59:59.5", "2024-03-03T00:00:00.5"],
        ["2024-03-03T00:00:00.5", "9999-12-31T00:00:00"],
    ],
};

const TIMES: Family = Family {
    column_types: &["Time32(s)", "Time32(ms)", "Time64(µs)", "Time64(ns)"],
    bound_types: &["Utf8"],
    parsed_as: "Time64(ns)",
    values: &["00:00:00", "08:00:00", "08:00:00.25", "08:00:01", "12:00:00", "23:59:59"],
    boxes: &[["08:00:00", "12:00:00"], ["08:00:00.5", "23:59:59.5"]],
};

const DURATIONS: Family = Family {
    column_types: &["Duration(s)", "Duration(ms)", "Duration(ns)"],
    bound_types: &["Interval(MonthDayNano)", "Int64"],
    parsed_as: "Int64",
    values: &["-5", "0", "1", "1000", "1500", "2000000"],
    boxes: &[["0", "1500"], ["1", "1999999"]],
};

impl Family {
    /// SQL for a value in a type. It is NULL where the type cannot hold the value.
    fn value(&self, text: &str, data_type: &str) -> String {
        let parsed = format!("arrow_cast('{text}', '{}')", self.parsed_as);
        match data_type {
            "Null" => "NULL".to_owned(),
            "Utf8" => format!("'{text}'"),
            "Interval(MonthDayNano)" => format!("interval '{text} milliseconds'"),
            _ => format!("arrow_try_cast({parsed}, '{data_type}')"),
        }
    }

    /// An indexed table in which each set of rows has an entropy of its own, so that a wrong row shows.
    async fn table(&self, data_type: &str) -> Session {
        let session = Session::new();
        let rows = self.values.iter().zip(0..).map(|(text, at)| {
            format!("SELECT {} AS x, {at} AS c, {} AS w", self.value(text, data_type), 1 << at)
        });
        let rows = rows.collect::<Vec<_>>().join(" UNION ALL ");
        session.run(&format!("CREATE TABLE t AS {rows}")).await;
        session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (weight = 'w')").await;
        session
    }

    /// Returns the share of the boxes that `BETWEEN` took.
    async fn check(&self) -> f64 {
        let mut taken = Vec::new();
        for column_type in self.column_types {
            let session = self.table(column_type).await;
            for bound_type in self.column_types.iter().chain(self.bound_types) {
                for sides in self.boxes {
                    let [lo, hi] = sides.map(|text| self.value(text, bound_type));
                    taken.push(check_box(&session, column_type, &lo, &hi).await);
                }
            }
        }
        let share = taken.iter().filter(|&&is_taken| is_taken).count() as f64 / taken.len() as f64;
        println!("BETWEEN took {share:.2} of {} boxes", taken.len());
        share
    }
}

/// Asks for one box in each way. Returns whether `BETWEEN` takes its bounds.
async fn check_box(session: &Session, column_type: &str, lo: &str, hi: &str) -> bool {
    let case = format!("{column_type} BETWEEN {lo} AND {hi}");
    let both = |lo: &str, hi: &str| {
        format!("SELECT range_shannon({lo}, {hi}) AS a, box_shannon('i', {lo}, {hi}) AS b FROM t")
    };
    let between = format!("SELECT shannon_entropy(c, w) FROM t WHERE x BETWEEN {lo} AND {hi}");
    let Ok(wanted) = session.scan(&between).await else {
        // The functions may take more than `BETWEEN` does, but they must not panic.
        let _ = session.try_run(&both(lo, hi)).await;
        return false;
    };
    let wanted = [wanted.row(0)[0]; 2];
    let answer = async |sql: &str| match session.try_run(sql).await {
        Ok(answer) => answer.row(0),
        Err(error) => panic!("{case}\n{sql}\n{error}"),
    };
    assert_same(&answer(&both(lo, hi)).await, &wanted, &case);

    session.run(&format!("PREPARE p AS {}", both("$1", "$2"))).await;
    assert_same(
        &answer(&format!("EXECUTE p({lo}, {hi})")).await,
        &wanted,
        &format!("prepared {case}"),
    );
    session.run("DEALLOCATE p").await;

    // Bounds that vary by row are compared with `BETWEEN` on the same columns.
    session.run(&format!("CREATE OR REPLACE TABLE boxes AS SELECT {lo} AS lo, {hi} AS hi")).await;
    // There it drops the fraction of a narrow decimal beside an integer, which `box_` does not copy.
    let is_narrow = ["Decimal32", "Decimal64"].iter().any(|name| column_type.starts_with(name));
    let x = if is_narrow && lo.contains("Int") { "x::decimal(12, 2)" } else { "x" };
    let joined = format!("SELECT shannon_entropy(c, w) FROM t, boxes WHERE {x} BETWEEN lo AND hi");
    if let Ok(wanted) = session.try_run(&joined).await {
        let found = answer("SELECT box_shannon('i', lo, hi) FROM boxes").await;
        assert_same(&found, &wanted.row(0), &format!("for each row, {case}"));
    }
    true
}

#[tokio::test]
async fn numbers() {
    assert!(NUMBERS.check().await > 0.8);
}

#[tokio::test]
async fn dates_and_timestamps() {
    assert!(INSTANTS.check().await > 0.6);
}

#[tokio::test]
async fn times_and_durations() {
    assert!(TIMES.check().await > 0.2);
    assert!(DURATIONS.check().await > 0.2);
}
