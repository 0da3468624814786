//! A color is a value, however it is encoded, with and without an index.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, DictionaryArray, Int8Array, Int32Array, StringArray, StringViewArray,
};

use crate::reference::assert_close;
use crate::support::{Session, batch, brute_force};

/// The entropy of `c` by scan, by group and by index, which must agree.
async fn entropy_of(session: &Session) -> Option<f64> {
    let scanned = session.run("SELECT entropy(c) FROM t").await.row(0)[0];
    assert_close(
        session.run("SELECT entropy(c) FROM t GROUP BY x < -1").await.row(0)[0],
        scanned,
        "grouped",
    );
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    assert_close(
        session.look_up("SELECT entropy(c) FROM t WHERE x >= 0").await[0],
        scanned,
        "indexed",
    );
    scanned
}

async fn entropy_of_partitions(colors: Vec<ArrayRef>) -> f64 {
    let session = Session::new();
    let partition = |colors: ArrayRef| {
        batch([("x", Arc::new(Int32Array::from(vec![1; colors.len()])) as _), ("c", colors)])
    };
    session.table("t", colors.into_iter().map(partition).collect());
    (entropy_of(&session).await.unwrap() * 1e6).round() / 1e6
}

fn dictionary(values: Vec<Option<&str>>, keys: Vec<i8>) -> ArrayRef {
    Arc::new(DictionaryArray::new(Int8Array::from(keys), Arc::new(StringArray::from(values))))
}

#[tokio::test]
async fn a_null_inside_a_dictionary_is_skipped() {
    assert_eq!(
        entropy_of_partitions(vec![dictionary(
            vec![Some("a"), None, Some("c")],
            vec![0, 1, 2, 0, 1]
        )])
        .await,
        0.918_296
    );
}

#[tokio::test]
async fn dictionaries_may_differ_between_partitions() {
    let partitions =
        [["a", "b"], ["b", "a"]].map(|values| dictionary(values.map(Some).into(), vec![0, 0, 1]));
    assert_eq!(entropy_of_partitions(partitions.into()).await, 1.0);
}

#[tokio::test]
async fn short_and_long_string_views_mix() {
    let partitions = [["aaa", "bbb"], ["aaa", "more than twelve bytes"]]
        .map(|values| Arc::new(StringViewArray::from_iter_values(values)) as _);
    assert_eq!(entropy_of_partitions(partitions.into()).await, 1.5);
}

#[tokio::test]
async fn colors_of_every_kind_are_the_groups_of_group_by() {
    let float = "CASE n WHEN 0 THEN -0.0 WHEN 1 THEN 0.0 WHEN 2 THEN 'NaN'::double WHEN 3 THEN -('NaN'::double) ELSE n END";
    let casts = [
        "Float16",
        "Decimal256(40, 2)",
        "Date32",
        "Duration(ms)",
        "Timestamp(ns, \"UTC\")",
        "Dictionary(UInt8, Int64)",
    ];
    let texts = [
        "LargeUtf8",
        "Binary",
        "BinaryView",
        "Dictionary(Int32, Utf8)",
        "RunEndEncoded(\"run_ends\": non-null Int32, \"values\": Utf8)",
    ];
    let others = [
        float,
        "n > 1",
        "[n, 1]",
        "[[n::text]]",
        "struct(n % 2, n::text)",
        "to_timestamp(n) - to_timestamp(0)",
        "map {'k': n}",
        "NULL",
    ];
    let mut colors: Vec<String> = others.map(str::to_owned).into();
    colors.extend([
        format!("struct({float})"),
        "struct(arrow_cast(n::text, 'Dictionary(Int32, Utf8)'))".to_owned(),
    ]);
    colors.extend(casts.map(|to| format!("arrow_cast(n, '{to}')")));
    colors.extend(texts.map(|to| format!("arrow_cast(arrow_cast(n, 'Utf8'), '{to}')")));
    for color in colors {
        let session = Session::new();
        session.run(&format!("CREATE TABLE t AS SELECT x, {color} AS c FROM (SELECT value AS x, nullif(value * value % 11, 9) + value % 2 AS n FROM range(40))")).await;
        let counts =
            session.run("SELECT count(*) FROM t WHERE c IS NOT NULL GROUP BY c").await.column(0);
        assert_close(
            entropy_of(&session).await,
            brute_force(1.0, (0..).map(Some).zip(counts)),
            &color,
        );
    }
}

#[tokio::test]
async fn a_dictionary_can_be_a_coordinate() {
    let session = Session::new();
    session.run("CREATE TABLE t AS SELECT arrow_cast(nullif(value, 2), 'Dictionary(Int8, Int64)') AS x, value AS c FROM range(9)").await;
    session.run("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)").await;
    assert_eq!(
        session.look_up("SELECT entropy(c), range_shannon(1, 3) FROM t WHERE x < 4.5").await,
        [Some(2.0), Some(1.0)]
    );
}
