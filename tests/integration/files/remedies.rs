//! Every option that a message offers gives the rows that it promises.
//!
//! The options are cut out of the message itself, so a case fails if the message gains one or loses one.

use super::Files;
use crate::support::{failure, shell};

const ALL: &str = "SELECT * FROM t";

/// The `OPTIONS (...)` of a message, in order and each once.
fn offered(message: &str) -> Vec<&str> {
    let mut options = Vec::new();
    for (start, _) in message.match_indices("OPTIONS (") {
        let option = &message[start..start + message[start..].find("')").unwrap() + 2];
        if !options.contains(&option) {
            options.push(option);
        }
    }
    options
}

/// Checks that a query of a file mentions `cause`, and that each option offered gives one of `answers`.
async fn check(bytes: impl AsRef<[u8]>, query: &str, cause: &str, answers: &[&str]) {
    let bytes = bytes.as_ref();
    let format = if bytes.starts_with(b"{") { "JSON" } else { "CSV" };
    let run = async |options: &str| {
        let create = format!("CREATE EXTERNAL TABLE t STORED AS {format} LOCATION './a' {options}");
        Files::of(&[("a", bytes)]).run(&format!("{create}; {query}")).await
    };
    let said = run("").await.said;
    assert!(said.contains(cause), "{cause}: {said}");
    let mut found = Vec::new();
    for options in offered(&said) {
        found.push(run(options).await.rows.unwrap_or_else(|| panic!("{options} fails")));
    }
    assert_eq!(found, answers, "{said}");
}

#[tokio::test]
async fn of_a_value_that_can_be_read_in_two_ways() {
    let cause = "03/04/2024 in column \"d\" on line 2";
    check("d\n03/04/2024\n", ALL, cause, &["2024-04-03", "2024-03-04", "03/04/2024"]).await;
    let answers = ["2024-04-03", "2024-03-04", "03/04/2024"];
    check(r#"{"d": "03/04/2024"}"#, "SELECT max(d) FROM t", "line 1", &answers).await;
    check("c,x\na,\"1,234\"\n", ALL, "1,234 in column \"x\"", &["a,1234", "a,1.234", "a,1,234"])
        .await;
    check("c,x\na,\"3,70\"\n", ALL, "decimal commas", &["a,3,70"]).await;
    check("it's\n1.1\n1.10\n", ALL, "1.10 on line 3", &["1.1 / 1.10"]).await;
    check("\"a,b\",n\n100000,1\n1e5,2\n", ALL, "1e5 on line 3", &["100000,1 / 1e5,2"]).await;
    let long = "n\n9007199254740992\n9007199254740993\n0.5\n";
    check(long, "SELECT count(DISTINCT n) FROM t", "9007199254740993 on line 3", &["3"]).await;
    let times = "t\n2024-01-01T10:00+01:00\n2024-01-01T09:00\n";
    check(times, "SELECT count(DISTINCT t) FROM t", "read as UTC", &["2"]).await;
}

#[tokio::test]
async fn of_an_encoding() {
    let cyrillic = encoding_rs::WINDOWS_1251.encode("город\nМосква столица\nНовосибирск\n").0;
    check(cyrillic, ALL, "not UTF-8", &["Москва столица / Новосибирск"]).await;
    let polish = encoding_rs::WINDOWS_1250.encode("c\nZażółć gęślą jaźń\nŁódź i Wrocław\n").0;
    check(polish, ALL, "windows-1252", &["Zażółć gęślą jaźń / Łódź i Wrocław"]).await;
    let mixed = b"c\n\xc3\xa9\n\xe9\n";
    check(mixed, ALL, "line 2 of a is UTF-8 but line 3 is not", &["Ã© / é"]).await;
}

#[tokio::test]
async fn of_a_header() {
    check("c,d\nr,a,b\ns,a,c\n", ALL, "2 names for 3 columns", &["r,a,b / s,a,c", "s,a,c"]).await;
    check("x\n1,5\n2,5\n", ALL, "1 names for 2 columns", &["1,5 / 2,5", "1,5 / 2,5", "1.5 / 2.5"])
        .await;
    check("a,1\nb,2\n", ALL, "looks like data", &["a,1 / b,2"]).await;
    let first = "SELECT * FROM t LIMIT 1";
    check("p,,\na,b,c\nd,e,1\n", first, "has a title", &["a,b,c"]).await;
    check("site,mass\nname,kg\na,1\n", first, "two rows", &["a,1", "a,1"]).await;
}

#[tokio::test]
async fn of_rows_that_are_left_out() {
    check("c,d\na,b\nc,d\n", ALL, "repeats the header", &["a,b / c,d"]).await;
    check("c,n\na,1\n,\n", ALL, "only empty cells", &["a,1 / ,"]).await;
    check("c,n\na,1\nTotal,1\n", ALL, "starts a summary", &["a,1 / Total,1"]).await;
    let subtotals = "c,n\na,1\na Total,1\nb,2\nb Total,2\nSum,3\n";
    check(subtotals, ALL, "line 3 of a, with \"a Total\"", &["a,1 / b,2"]).await;
    check("c,n\na,1\nb,2\n,3\n", ALL, "line 4 of a, with \"3\"", &["a,1 / b,2"]).await;
    check("c,n\na,1\nn,c\n2,b\n", ALL, "line 3 of a is another header", &["a,1"]).await;
}

#[tokio::test]
async fn of_a_row_of_another_width() {
    let start = "c,n,w\na,1,1\nb,2,2\n";
    let two = "a,1,1 / b,2,2";
    let three = "a,1,1 / b,2,2 / d,4,4";
    let cause = "line 4 of a has";
    check(format!("{start}c,3\nd,4,4\n"), ALL, cause, &[three, "a,1,1 / b,2,2 / c,3, / d,4,4"])
        .await;
    check(format!("{start}c,3,3,3\nd,4,4\n"), ALL, cause, &[three]).await;
    check(format!("{start}Page 2\nd,4,4\n"), ALL, cause, &[two, three]).await;
    check(format!("{start}Rows,2\nBytes,3\n"), ALL, cause, &[two]).await;
}

#[tokio::test]
async fn of_a_quote() {
    let escaped = "c,s\nx,\"5\\\"\"\ny,u\nq,\"6\\\"\"\n";
    check(escaped, "SELECT count(*) FROM t", "read as an escape", &["1"]).await;
    let late = format!("c,s\n{}{}", "plain,text\n".repeat(100_000), &escaped[4..]);
    let last = "SELECT max(s) FROM t WHERE c = 'q'";
    check(late, last, "line 100002", &["6\"", "\"6\\\"\""]).await;
    check("n,c\n1,\"a\n2,b\n", ALL, "quote on line 2", &["1,\"a / 2,b"]).await;
    check("n\tc\n1\t\"a\n2\tb\"\n", ALL, "quote on line 2", &["1,a\n2\tb"]).await;
}

#[tokio::test]
async fn of_a_column_that_is_nearly_all_numbers() {
    let index =
        "CREATE INDEX i ON t USING entropy (n) INCLUDE (c); SELECT box_shannon('i', '2', '99')";
    for odd in ["X", "#DIV/0!", "12 kg"] {
        let csv = format!("c,n\na,1\nb,{odd}\nc,3\nd,10\n");
        let json = format!(
            "{{\"c\": \"a\", \"n\": 1}}\n\n{{\"n\": \"{odd}\"}}\n{{\"c\": \"c\", \"n\": 3}}\n{{\"c\": \"d\", \"n\": 10}}"
        );
        let cause = format!("\"{odd}\" on line 3");
        for text in [csv, json] {
            check(
                &text,
                "SELECT count(*) FROM t WHERE n BETWEEN '2' AND '99'",
                &cause,
                &["2", "1"],
            )
            .await;
            check(&text, "SELECT count(*) FROM t WHERE n > 2", &cause, &["2"]).await;
            check(&text, "SELECT hill_number(0, c, n) FROM t", &cause, &["3.0"]).await;
            check(&text, index, &cause, &["1.0", "0.0"]).await;
        }
    }
    let quoted = "{\"n\": \"60\"}\n{\"n\": \"1500\"}";
    check(quoted, "SELECT max(n) FROM t", "in quotes, as \"60\"", &["1500", "60"]).await;
    check("n\n-\n5\n-\n100\n-\n", "SELECT max(n) FROM t", "\"-\" on line 2", &["100", "5"]).await;
    let padded = "n\n1\n007\n3\n10\n99999999999999999999\n8\n";
    check(padded, "SELECT count(*) FROM t WHERE n > '5'", "\"007\" on line 3", &["4", "2"]).await;
    let sorted = format!("c,n\n{}{}", "a,X\n".repeat(900), "b,5\nc,5\n".repeat(300));
    check(sorted, "SELECT shannon_entropy(c, n) FROM t", "the first of 900", &["1.0"]).await;
}

#[tokio::test]
async fn of_a_partial_date_and_a_row_of_totals() {
    let dates = "d\n2019-04-30\n2019-05\n2019-05-02\n2019-06-01\n";
    check(
        dates,
        "SELECT count(*) FROM t WHERE d < '2019-05-03'",
        "\"2019-05\" on line 3",
        &["2", "3"],
    )
    .await;
    let totals = "x,w\n1,1\n2,2\n10,3\nGesamt,6\n";
    check(totals, "SELECT sum(w) FROM t WHERE x > '1'", "\"Gesamt\" on line 5", &["5", "5", "11"])
        .await;
}

#[tokio::test]
async fn text_that_is_only_a_color_or_is_meant_as_text_gets_no_message() {
    let files =
        Files::of(&[("a.csv", "n,zip,room\n1,00501,1\nX,10001,hall\n3,10002,attic\n10,10003,2\n")]);
    let query = "SELECT entropy(n) FROM './a.csv' WHERE zip < '10002' AND room > '0' AND n <> '7'";
    files.run(query).await.gave("1.0", "");
}

#[tokio::test]
async fn of_a_folder_whose_files_disagree() {
    let files = Files::of(&[("d/a.csv", "c\tx\na\t1.234\n"), ("d/b.csv", "c\tx\nb\t0,5\n")]);
    let create = "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION './d/'";
    let said = files.run(create).await.said;
    let [option] = offered(&said)[..] else { panic!("{said}") };
    files.run(&format!("{create} {option}; SELECT sum(x) FROM t")).await.gave("1234.5", "");
    let skipping = "CREATE EXTERNAL TABLE s (c TEXT, x TEXT) STORED AS CSV LOCATION './d/' OPTIONS ('csv.skip_lines' '2')";
    files.run(&format!("{skipping}; SELECT count(*) FROM s")).await.gave("0", "every file");
}

#[test]
fn the_shell_names_the_odd_cell_where_arithmetic_cannot_be_planned() {
    let files = Files::of(&[("a.csv", "n\n1\nX\n3\n10\n")]);
    for query in ["SELECT sum(n) FROM 'a.csv'", "SELECT n * 2 FROM 'a.csv'"] {
        let said = failure(&shell(&files.folder).args(["-c", query]).output().unwrap());
        assert!(said.contains("\"X\" on line 3") && said.contains("csv.coerce"), "{said}");
    }
}

#[test]
fn map_offers_its_own_flag() {
    let files = Files::of(&[("a.csv", "c,x\na,1\nb,X\nc,3\nd,10\n")]);
    let map = |flags: &[&str]| {
        let arguments = ["map", "a.csv", "--by", "x", "--color", "c", "--output", "a.svg"];
        shell(&files.folder).args(arguments).args(flags).output().unwrap()
    };
    let said = failure(&map(&[]));
    assert!(said.contains("\"X\" on line 3") && said.contains("--option 'csv.coerce=x'"), "{said}");
    assert!(map(&["--option", "csv.coerce=x"]).status.success());
}
