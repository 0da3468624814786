//! Folders and Parquet files as Spark and Hive leave them.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::parquet::data_type::{Int96, Int96Type};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;
use datafusion_range_entropy::open_path;

use super::{Files, read};
use crate::support::shell;

const CREATE: &str = "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION './lake/'";

/// A lake with one row in each partition of the column `p`, whose color is its place among `values`.
fn lake(values: &[&str]) -> Files {
    let files = Files::of(&[("lake/_SUCCESS", "")]);
    for (at, value) in values.iter().enumerate() {
        files.write(&format!("lake/p={value}/part-0.csv"), format!("c\nk{at}\n"));
    }
    files
}

#[tokio::test]
async fn hidden_files_are_no_data() {
    let files = lake(&["9", "10"]);
    files.write("lake/_metadata", "not text");
    files.write("lake/p=9/.part-0.csv.crc", "crc");
    files.write("lake/p=9/._part-0.csv", "fork");
    files.write("lake/_temporary/0/p=9/part-0.csv", "c\nunfinished\n");
    files.write("lake/notes/old.csv", "c\nold\n");
    let declared = "CREATE EXTERNAL TABLE d (c TEXT, p INT) STORED AS CSV PARTITIONED BY (p) LOCATION './lake/'";
    files.run(&format!("{CREATE}; {declared}; SELECT 1")).await.gave("1", "");
    for table in ["t", "d", "'./lake/'", "'./lake'", "'./lake/*.csv'", "'./lake/**/*.csv'"] {
        files.run(&format!("SELECT c FROM {table} ORDER BY p")).await.gave("k0 / k1", "");
    }
    files.write("lake/p=9/_copy.csv", "c\ncopy\n");
    files.run("SELECT count(*) FROM './lake/'").await.gave("2", "_copy.csv is left out");
    files.run("SELECT c FROM './lake/p=9/_copy.csv'").await.gave("copy", "");
}

#[tokio::test]
async fn a_partition_column_is_a_coordinate_in_the_order_of_its_values() {
    for (values, [lo, hi]) in [
        (["-1", "9", "10", "11"], ["9", "10"]),
        (
            ["20231231", "20240101", "20240102", "20240103"],
            ["DATE '2024-01-01'", "DATE '2024-01-02'"],
        ),
        (
            ["2023-12-31", "2024-01-01", "2024-01-02", "2024-01-03"],
            ["TIMESTAMP '2023-12-31 00:00:01'", "TIMESTAMP '2024-01-02 23:00:00'"],
        ),
        (["08", "09", "10", "11"], ["9", "10"]),
        (["8.5", "9", "10.25", "11"], ["9", "10.5"]),
        (["8.5", "9.0", "10.0", "11.0"], ["9", "10.5"]),
        (["__HIVE_DEFAULT_PARTITION__", "9", "10", "11"], ["0", "10"]),
        (
            ["2023-12-31", "2024-01-01", "2024-01-02", "2024-02-01"],
            ["DATE '2024-01-01'", "'2024-01-31'"],
        ),
    ] {
        let files = lake(&values);
        let index = "CREATE INDEX i ON t USING entropy (p) INCLUDE (c)";
        files
            .run(&format!("{CREATE}; {index}; SELECT box_shannon('i', {lo}, {hi})"))
            .await
            .gave("1.0", "");
        let query = format!("SELECT entropy(c) FROM t WHERE p BETWEEN {lo} AND {hi}");
        assert_eq!(files.session.checked_lookup(&query).await, [Some(1.0)]);
        // DataFusion answers this by listing one folder, whose name it makes of the value.
        files.run(&format!("SELECT c FROM t WHERE p = '{}'", values[1])).await.gave("k1", "");
    }
}

#[tokio::test]
async fn a_partition_column_that_stays_text_says_if_that_is_out_of_order() {
    for (values, odd, as_type) in [
        (["9", "10", "all"], "p=all", "DOUBLE"),
        (["2024-1-9", "2024-1-10", "all"], "p=2024-1-10", "DATE"),
    ] {
        let files = lake(&values);
        let cast = format!("try_cast(\"p\" AS {as_type})");
        let outcome = files.run(&format!("{CREATE}; SELECT c FROM t ORDER BY {cast}")).await;
        outcome.gave("k0 / k1 / k2", odd);
        assert!(outcome.said.contains(&cast));
    }
    let query = format!("{CREATE} OPTIONS ('csv.text' 'p'); SELECT p FROM t ORDER BY p");
    lake(&["9", "10"]).run(&query).await.gave("10 / 9", "");
}

#[tokio::test]
async fn a_partition_column_whose_text_is_in_order_stays_text() {
    for (values, condition) in [
        (["20240131", "20240201"], "p = DATE '2024-02-01'"),
        (["2024-01-31", "2024-02-01"], "p >= '2024-02'"),
        (["2023", "2024"], "p LIKE '%4' AND p > 2023"),
    ] {
        lake(&values)
            .run(&format!("SELECT c FROM './lake/' WHERE {condition}"))
            .await
            .gave("k1", "");
    }
    let files = lake(&["2024-01-31", "2024-02-01"]);
    let table = open_path(&files.session.0, &files.folder.path().join("lake"), &[]).await.unwrap();
    assert_eq!(*table.schema().field(1).data_type(), DataType::Date32);
}

#[test]
fn the_shell_still_takes_a_typed_column_as_text() {
    let files =
        Files::of(&[("lake/a.json", r#"{"p": "2024-01-31", "c": "a"} {"p": "2024-02-01"}"#)]);
    let run = |query: &str| {
        let output =
            shell(&files.folder).args(["-q", "--format", "csv", "-c", query]).output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let [rows, said] =
        run("SELECT substr(p, 1, 7) AS m, length(t.p) AS n FROM 'lake/' t WHERE p LIKE '%-02-%'");
    assert_eq!(rows, "m,n\n2024-02,10\n", "{said}");
    assert!(said.contains("cast to text"), "{said}");
    let [rows, said] = run("SELECT upper(c) + 1 FROM 'lake/'");
    assert!(rows.is_empty() && !said.contains("cast to text"), "{said}");
}

#[test]
fn the_shell_compares_only_a_date_of_json_with_a_partial_date() {
    let json = r#"{"day": "2024-01-31", "n": 999} {"day": "2024-02-01", "n": 1000} {"day": "2025-03-01", "n": 5}"#;
    let files = Files::of(&[
        ("a.json", json),
        ("b.json", r#"{"at": "2024-02-15 12:30:00"}"#),
        ("a.csv", "day\n2024-01-31\n"),
    ]);
    let count = |from: &str, condition: &str| {
        let query = format!("SELECT count(*) AS n FROM '{from}' t WHERE {condition}");
        let output =
            shell(&files.folder).args(["-q", "--format", "csv", "-c", &query]).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(said.contains("cast to text"), output.status.success(), "{query}: {said}");
        assert_eq!(said.contains("csv.text"), from != "a.csv", "{query}: {said}");
        String::from_utf8(output.stdout).unwrap().lines().nth(1).map(str::to_owned)
    };
    for (condition, rows) in [
        ("day >= '2024-02'", "2"),
        ("'2025' > t.day", "2"),
        ("day BETWEEN '2024-01' AND '2024-01-31'", "1"),
        // The number stays a number: as text, 999 and 5 would pass too.
        ("day >= '2024' AND n >= '1000'", "1"),
    ] {
        assert_eq!(count("a.json", condition).as_deref(), Some(rows), "{condition}");
    }
    assert_eq!(count("a.json", "day >= '03/01/2024'"), None);
    // As text, the time would have a `T` and so come after the upper bound.
    assert_eq!(count("b.json", "at BETWEEN '2024-02' AND '2024-02-15 23:59:59'"), None);
    assert_eq!(count("a.csv", "day >= '2024-02'"), None);
}

/// A Parquet file with one `INT96` column, of days from 1970 and nanoseconds within those.
fn int96_file(times: &[(i32, u32)]) -> Vec<u8> {
    let schema = Arc::new(parse_message_type("message m { required int96 t; }").unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let time =
        |&(day, nanos): &(i32, u32)| Int96::from(vec![nanos, 0, (day + 2_440_588).cast_unsigned()]);
    let values: Vec<_> = times.iter().map(time).collect();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int96Type>().write_batch(&values, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[tokio::test]
async fn int96_keeps_far_years_and_otherwise_its_nanoseconds() {
    let near = int96_file(&[(1, 5)]);
    let far = int96_file(&[(2_932_896, 1000), (-719_162, 0)]);
    read("a.parquet", &near).await.gave("1970-01-02T00:00:00.000000005", "");
    read("a.parquet", &far)
        .await
        .gave("9999-12-31T00:00:00.000001 / 0001-01-01T00:00:00", "1677 to 2262");
    let files = Files::of(&[("d/a.parquet", &near), ("d/b.parquet", &far)]);
    let create = "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION './d/'";
    files
        .run(&format!("{create}; SELECT count(*) FROM t WHERE t > '2025-01-01'"))
        .await
        .gave("1", "INT96");
}
