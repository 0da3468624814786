//! JSON is read by the rules of CSV.

use super::{Files, read};

#[tokio::test]
async fn every_way_to_save_some_objects_gives_the_same_rows() {
    let objects = [r#"{"c": "é", "x": 1}"#, r#"{"x": NaN, "c": "}\""}"#, r#"{"x": 2.5}"#];
    let lines = objects.join("\n");
    let array = format!("[\r\n  {}\r\n]", objects.join(",\r\n  "));
    let variants: [Vec<u8>; 7] = [
        lines.replace("NaN", "null").into(),
        objects.concat().into(),
        lines.replace(", ", ",\n").into(),
        format!("\u{feff}{array}").into(),
        format!("\u{feff}{lines}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        array.chars().map(|c| c as u8).collect(),
        lines.into(),
    ];
    for variant in variants {
        read("a.json", variant).await.gave("é,1.0 / }\", / ,2.5", "");
    }
}

#[tokio::test]
async fn the_last_row_has_a_say_in_types_and_fields() {
    let early = "{\"x\": 1, \"o\": {\"l\": [1]}, \"none\": null}\n".repeat(3000);
    let late = r#"{"x": 0.5, "o": {"l": [0.25]}, "none": "a", "new": true}"#;
    let files = Files::of(&[("a.jsonl", &(early + late))]);
    let query = "SELECT sum(x), sum(o['l'][1]), max(\"none\"), count(\"new\") FROM './a.jsonl'";
    files.run(query).await.gave("3000.5,3000.25,a,1", "");
}

#[tokio::test]
async fn strings_are_dates_where_all_are_and_never_numbers() {
    let files = Files::of(&[(
        "a.json",
        r#"{"d": "25/03/2024", "t": "2024-03-31T01:00:00+02:00", "n": "10", "i": Infinity}
           {"d": "01/04/2024", "t": "2024-03-30T23:30:00Z", "n": "9", "i": 1}"#,
    )]);
    let query = "SELECT min(d), min(t), arrow_typeof(first_value(n)), max(i) FROM './a.json'";
    files.run(query).await.gave("2024-03-25,2024-03-30T23:00:00Z,Utf8,inf", "");
}

#[tokio::test]
async fn a_fraction_is_never_cut_off() {
    let files = Files::of(&[("a.json", "{\"x\": 1}\n")]);
    files
        .run("CREATE EXTERNAL TABLE t STORED AS JSON LOCATION './a.json'; SELECT x FROM t")
        .await
        .gave("1", "");
    files.write("b.json", "{\"x\": 2.0}\n{\"x\": 2.5}\n");
    let declare = |name: &str, data_type: &str| {
        format!(
            "CREATE EXTERNAL TABLE {name} (x {data_type}) STORED AS JSON LOCATION './b.json'; SELECT sum(x) FROM {name}"
        )
    };
    files.run(&declare("whole", "INT")).await.failed("2.5 on line 2 of b.json");
    files.run(&declare("float", "DOUBLE")).await.gave("4.5", "");
    files.write("a.json", "{\"x\": 1}\n{\"x\": 1.5}\n");
    files.run("SELECT x FROM t").await.failed("1.5 on line 2 of a.json");
    let sampled = "CREATE EXTERNAL TABLE s STORED AS JSON LOCATION './a.json' OPTIONS ('format.schema_infer_max_rec' '1')";
    files.run(&format!("{sampled}; SELECT x FROM s")).await.failed("1.5");
}

#[tokio::test]
async fn json_is_not_taken_for_a_table_that_it_is_not() {
    let lines = "{\"a\":1,\"b\":2}\n{\"a\":3,\"b\":4}\n";
    read("conn.log", lines).await.gave("1,2 / 3,4", "");
    read("a.csv", lines).await.failed("STORED AS JSON");
    read("a.json", r#"{"a": {"0": 1, "1": 2}}"#).await.gave("{0: 1, 1: 2}", "orient='records'");
}

#[tokio::test]
async fn values_of_several_sorts_are_text() {
    read("a.json", r#"{"v": "1,234"} {"v": 2}"#).await.gave("1,234 / 2", "");
    read("a.json", "{\"v\": 1}\n{\"v\": [2]}\n{\"v\": {\"k\": \"3\"}}")
        .await
        .gave("1 / [2] / {\"k\":\"3\"}", "mixes");
}

#[tokio::test]
async fn a_broken_file_is_refused_with_its_line() {
    for (text, said) in [
        ("{\"a\": 1}\n{\"a\": tru}\n", "line 2 of a.json is not valid JSON"),
        ("{\"a\": 1}\n{\"a\": ", "line 2 of a.json is never closed"),
        ("[{\"a\": 1},\n", "ends before its array does"),
        ("[\n1, 2]", "line 2 of a.json has something other than an object"),
    ] {
        read("a.json", text).await.failed(said);
    }
}
