//! CSV as people save it gives the clean file's answer in the shell.

use std::fs;
use std::process::Output;

use crate::support::{failure, printed, shell};

const CLEAN: &str = "seen_on,body_mass,country\n2024-03-04,1.5,NA\n2024-03-25,,Côte d'Ivoire\n2024-12-01,1234.25,NA\n";
const QUERY: &str =
    "SELECT seen_on, arrow_typeof(seen_on), body_mass * 2, country FROM t ORDER BY seen_on;
    CREATE INDEX i ON t USING entropy (seen_on) INCLUDE (country) WITH (weight = 'body_mass');
    SELECT range_shannon('2024-01-01', '2024-12-31'), entropy(country) FROM t";

fn run(bytes: impl AsRef<[u8]>, definition: &str, query: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.csv"), bytes).unwrap();
    fs::create_dir(folder.path().join("tmp")).unwrap();
    let (columns, options) = definition.split_once('|').unwrap_or(("", definition));
    let options = if options.is_empty() { String::new() } else { format!("OPTIONS ({options})") };
    let create =
        format!("CREATE EXTERNAL TABLE t {columns} STORED AS CSV LOCATION 'a.csv' {options}");
    let mut command = shell(&folder);
    let output = command
        .env("TMPDIR", folder.path().join("tmp"))
        .args(["-q", "--format", "csv", "-c", &create, query])
        .output();
    assert_eq!(
        fs::read_dir(folder.path().join("tmp")).unwrap().count(),
        0,
        "a copy was left behind"
    );
    output.unwrap()
}

/// The rows of a run that had to succeed, without their headings.
#[track_caller]
fn rows(output: &Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    text.lines()
        .skip(1)
        .filter(|line| !line.contains("range_shannon"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn dated(dates: [&str; 3]) -> String {
    CLEAN
        .replace("2024-03-04", dates[0])
        .replace("2024-03-25", dates[1])
        .replace("2024-12-01", dates[2])
}

#[test]
fn every_way_to_save_a_table_gives_the_same_answer() {
    let expected = rows(&run(CLEAN, "", QUERY));
    assert!(
        expected.starts_with("2024-03-04,Date32,3.0,NA\n")
            && expected.contains("\n0.0,0.918295834"),
        "{expected}"
    );
    let utf_16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{CLEAN}");
    let semicolons = CLEAN.replace(',', ";").replace('.', ",");
    let variants: Vec<Vec<u8>> = vec![
        marked.clone().into(),
        utf_16(&marked.replace(',', "\t"), u16::to_le_bytes),
        utf_16(&marked, u16::to_be_bytes),
        utf_16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        semicolons.replace("1234", "1.234").into(),
        format!("sep=;\n{semicolons}").into(),
        CLEAN.replace("1234.25", "\"1,234.25\"").into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("Survey, spring\n\n{CLEAN}").into(),
        format!("Survey;;\n;;\n{semicolons}").into(),
        CLEAN.replace('\n', "\n\n,,\n  \n").into(),
        CLEAN.replace(',', " , ").replace("NA", "\"NA\" ").into(),
        CLEAN.replace(",,", ",NA,").into(),
        CLEAN.replace("seen_on,body_mass,country", "Seen On,Body Mass,COUNTRY").into(),
        dated(["04/03/2024", "25/03/2024", "01/12/2024"]).into(),
        dated(["3/4/2024", "3/25/2024", "12/1/2024"]).into(),
        dated(["04.03.2024", "25.03.2024", "01.12.2024"]).into(),
        dated(["4-Mar-24", "25-Mar-24", "1-Dec-24"]).into(),
        dated(["\"March 4, 2024\"", "\"March 25, 2024\"", "\"December 1, 2024\""]).into(),
    ];
    for variant in variants {
        assert_eq!(
            rows(&run(&variant, "", QUERY)),
            expected,
            "{}",
            String::from_utf8_lossy(&variant)
        );
    }
}

#[test]
fn a_late_row_decides_a_type_and_text_that_looks_like_a_number_stays_text() {
    let csv =
        format!("x,zip,at\n{}0.5,007,3/25/2024 2:30 PM\n", "1,7,1/2/2024 09:00\n".repeat(5000));
    let query = "SELECT sum(x), count(DISTINCT zip), min(at), max(at) FROM t";
    assert_eq!(rows(&run(csv, "", query)), "5000.5,2,2024-01-02T09:00:00,2024-03-25T14:30:00");
}

#[test]
fn a_clean_file_is_not_taken_for_another_kind() {
    for (csv, expected) in [
        ("t,ids\n36.125,\"3,70\"\n37.25,4\n", "36.125,\"3,70\"\n37.25,4"),
        ("genres\na|b\nc|d\ne|f\n", "a|b\nc|d\ne|f"),
        ("id,a;b\n1,x;y\n", "1,x;y"),
        ("name,\nann,x\nbob,y\n", "ann,x\nbob,y"),
        ("p,q,,\na,b,,\nc,d,,note\n", "a,b,,\nc,d,,note"),
        ("n,k\na,1,\nb,2,\n", "a,1\nb,2"),
        ("a,b\n1,\"y\n\"\n", "1,y"),
        ("v\n101-1-2\n", "101-1-2"),
    ] {
        assert_eq!(rows(&run(csv, "", "SELECT * FROM t")).replace("NULL", ""), expected, "{csv}");
    }
    assert_eq!(rows(&run("a\n1\n\"\"\n3\n", "", "SELECT count(*), count(a) FROM t")), "3,2");
    assert_eq!(rows(&run(b"u\n\xb0C\n\xb5g\n", "", "SELECT * FROM t")), "°C\nµg");
}

#[test]
fn a_name_that_is_also_an_alias_keeps_each_meaning() {
    for (query, expected) in [
        ("SELECT price * x AS price FROM t ORDER BY price DESC LIMIT 1", "4"),
        ("SELECT max(price) FROM (SELECT *, price * 2 AS price FROM t)", "6"),
        (
            "SELECT t.price, count(*) FROM t WHERE price > 1 AND price < 3 GROUP BY price HAVING min(price) > 0 ORDER BY price",
            "2,1",
        ),
    ] {
        assert_eq!(rows(&run("Price,x\n1,3\n2,2\n3,1\n", "", query)), expected, "{query}");
    }
}

#[test]
fn explicit_options_win() {
    for (csv, definition, expected) in [
        ("d,x\n03/04/2024,1\n", "'format.date_format' '%d/%m/%Y'", "2024-04-03,1"),
        ("d,x\n20240403,1\n", "'format.date_format' '%Y%m%d'", "2024-04-03,1"),
        ("d,x\n03/04/2024,NA\n", "(d TEXT, x INT)|", "03/04/2024,"),
        ("c;x\na;1.234\n", "'csv.decimal' ','", "a,1234"),
        ("c;x\na;1\n", "'format.delimiter' ','", "a;1"),
        ("c,x\nNA,1\n", "'format.null_regex' '^NA$'", ",1"),
        ("c,x\n a,1\n", "'csv.trim' 'false'", " a,1"),
        ("p,q\nc,x\na,1\n", "'csv.skip_rows' '1'", "a,1"),
        ("d\n2024-03-04\n", "'format.date_format' '%Y-%d-%m'", "2024-04-03"),
        (
            "d\n03/04/2024 10:00 +0200\n",
            "'format.timestamp_format' '%d/%m/%Y %H:%M %z'",
            "2024-04-03T08:00:00Z",
        ),
        ("t\ra,b\r1,2\r", "'csv.skip_rows' '1'", "1,2"),
        ("p\n1,5\n2,5\n", "'csv.decimal' ','", "1.5\n2.5"),
        ("a,b\n,\n1,2\n", "'csv.trim' 'false'", ",\n1,2"),
        ("a,1\n", "'format.has_header' 'false'", "a,1"),
        ("c,x\né,1\n", "'csv.encoding' 'latin1'", "Ã©,1"),
    ] {
        assert_eq!(
            rows(&run(csv, definition, "SELECT * FROM t")).replace("NULL", ""),
            expected,
            "{definition}"
        );
    }
    assert!(failure(&run(CLEAN, "'csv.dates' 'dmy'", "SELECT 1")).contains("no option csv.dates"));
}

#[test]
fn the_files_of_a_folder_may_each_be_saved_in_their_own_way() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::write(folder.path().join("data/a.csv"), "x,c\n1,a\n").unwrap();
    fs::write(folder.path().join("data/b.csv"), "C;X\nb;2,5\n").unwrap();
    let output = shell(&folder)
        .args(["-q", "--format", "csv", "-c", "SELECT * FROM 'data/' ORDER BY x"])
        .output();
    assert_eq!(printed(&output.unwrap()), "x,c\n1.0,a\n2.5,b\n");
}
