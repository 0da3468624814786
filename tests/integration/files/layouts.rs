//! Which lines of delimited text are rows, and where their cells end.

use super::{Files, read};

#[tokio::test]
async fn stray_quotes_are_text_and_real_ones_enclose_a_cell() {
    for (text, rows, said) in [
        ("n\ts\n1\t\"Old\n2\tway\n3\t12\"\n", "1,\"Old / 2,way / 3,12\"", "line 2"),
        ("n\ts\n1\t\"Old\" way\n2\tx\n", "1,\"Old\" way / 2,x", "line 2"),
        ("n\ts\n1\tx\n2\t\"Old\n", "1,x / 2,\"Old", "line 3"),
        ("n|s\n1|\"a\n2|b\"\n", "1,\"a / 2,b\"", "line 2"),
        ("n\ts\n1\t12\" pot\n2\t6\"\n", "1,12\" pot / 2,6\"", ""),
        ("n\ts\n1\t\"two\nlines\"\n2\t\"a\tb\"\n", "1,two\nlines / 2,a\tb", ""),
        ("s\tn\n\"two\nlines\"\t1\n\"a \"\"b\"\"\"\t2\n", "two\nlines,1 / a \"b\",2", ""),
    ] {
        read("a.tsv", text).await.gave(rows, said);
    }
    let late = format!("n\ts\n{}2\t\"a\n3\tb\n4\tc\"\n", "1\tplain\n".repeat(200_000));
    let files = Files::of(&[("a.tsv", &late)]);
    files.run("SELECT count(*), max(n) FROM './a.tsv'").await.gave("200003,4", "line 200002");
}

#[tokio::test]
async fn what_is_no_row_is_left_out_with_its_line() {
    for (below, said) in [
        ("c,n,w\n", "line 4 of a.csv repeats the header"),
        ("\u{feff}\"c\",n,w\r\nc,n,w\n", "line 4 of a.csv, the first of 2, repeats"),
        (",,\n", "line 4 of a.csv has only empty cells"),
        ("Total,3,30\n", "line 4 of a.csv starts a summary"),
        (",TOTAL:,30\nMean,1.5,15\n", "line 4 of a.csv starts a summary"),
        ("\nMean,1.5,15\nMax,2,20\n", "line 5 of a.csv starts a summary"),
        ("Sum,3\n", "line 4 of a.csv starts a summary"),
        ("(2 rows)\n", "line 4 of a.csv starts a summary"),
        ("Summary\nflows,bytes\n2,30\n", "line 4 of a.csv starts a summary"),
        ("\nflows,bytes,packets,rate\n2,30,3,1\n", "line 5 of a.csv starts a summary"),
    ] {
        let files = Files::of(&[("a.csv", &format!("c,n,w\na,1,10\nb,2,20\n{below}"))]);
        files.run("SELECT c, n + w FROM './a.csv'").await.gave("a,11 / b,22", said);
    }
}

#[tokio::test]
async fn a_row_that_only_looks_like_a_summary_or_a_header_is_kept() {
    for (text, rows) in [
        ("stat,n\nmin,1\nmean,2\n", "min,1 / mean,2"),
        ("word\nword\nTotal\n", "word / Total"),
        ("c,n\na,1\n\nb,2\n", "a,1 / b,2"),
    ] {
        read("a.csv", text).await.gave(rows, "");
    }
    let firms = read("a.csv", "firm,n\nTotal,1\nShell,2\nTotal,3\n").await;
    firms.gave("Total,1 / Shell,2 / Total,3", "is read as data");
}

#[tokio::test]
async fn files_that_were_joined_give_the_rows_of_each() {
    for (text, said) in [
        (
            "c,n,share\na,1,25%\nb,3,75%\nTotal,4,100%\n",
            "line 4 of a.txt, the first of 2, starts a summary",
        ),
        ("c,n,w\na,1,1\nb,3,1\nSummary\nflows,bytes\n2,4\n", "starts a summary"),
        ("Survey,,\nc,n,w\na,1,1\nb,3,1\n", "line 5 of a.txt is a title"),
        ("sep=;\nc;n\na;1\nb;3\n", "line 5 of a.txt is a title"),
        ("\"c\" \"n\"\n\"1\" \"a \\\"b\\\"\" 1\n\"2\" \"b\" 3\n", "repeats the header"),
    ] {
        let files = Files::of(&[("a.txt", &text.repeat(2))]);
        files
            .run("SELECT count(*), sum(n), count(DISTINCT c) FROM './a.txt'")
            .await
            .gave("4,8,2", said);
    }
    let sparse = "Site\nc,n,a,b,d,e\nwren,1,,,,\njay,2,,,,\ntit,3,,,,\nowl,,,,,\n".repeat(2);
    Files::of(&[("a.csv", &sparse)])
        .run("SELECT count(*) FROM './a.csv'")
        .await
        .gave("8", "line 7");
    read("a.csv", "c,n\na,1".repeat(2)).await.failed("joined with no line break");
}

#[tokio::test]
async fn a_backslash_escapes_quotes_only_where_they_pair_up_no_other_way() {
    let paths = concat!("p,n\n", r#""C:\new\\",1"#, "\n", r#""say \"hi\"",2"#);
    read("a.csv", paths).await.gave(r#"C:\new\,1 / say "hi",2"#, "escape");
    let doubled = concat!("n,p\n", r#"1,"""a\"""#, "\nb\nc\"");
    read("a.csv", doubled).await.gave("1,\"a\\\"\nb\nc", "");
    read("a.csv", "c,s\nx,\"5\\\"\"\ny,\"\\\"a\\\", b\"\n")
        .await
        .gave("x,5\" / y,\"a\", b", "escape");
    read("a.csv", "c,s\nx,\"C:\\a\\\"\ny,b\n").await.gave("x,C:\\a\\ / y,b", "");
}

#[tokio::test]
async fn the_row_names_of_r_are_a_column() {
    for text in [
        "\"plant\" \"cover\"\n\"r1\" \"ash\" 1\n\"r2\" \"elm\" 2\n",
        "\"plant\",\"cover\"\n\"r1\",\"ash\",1\n\"r2\",\"elm\",2\n",
        "plant\tcover\nr1\tash\t1\nr2\telm\t2\n",
        "plant cover\nr1 ash 1\nr2 elm 2\n",
    ] {
        let files = Files::of(&[("a.txt", text)]);
        let outcome = files.run("SELECT column_1, plant, cover * 2 FROM './a.txt'").await;
        outcome.gave("r1,ash,2 / r2,elm,4", "one name short");
    }
    read("a.txt", "full name\nAda King\nAlan Turing\n").await.gave("Ada King / Alan Turing", "");
}

#[tokio::test]
async fn a_log_of_zeek_has_its_own_names_types_and_nulls() {
    let log = "#separator \\x09\n#empty_field\t(empty)\n#unset_field\t-\n#path\tconn\n\
        #fields\tts\tid.resp_p\tuid\tlocal\tquery\n#types\ttime\tport\tstring\tbool\tstring\n\
        1700000000.250000\t53\t10\tT\t\"a\n1700000001.000000\t-\t9\tF\t-\n#close\t2023-11-14\n";
    let files = Files::of(&[("conn.log", &log.repeat(2))]);
    let query =
        "SELECT min(ts), sum(\"id.resp_p\"), max(uid), count(*) FILTER (WHERE local), count(query)";
    let outcome = files.run(&format!("{query} FROM './conn.log'")).await;
    outcome.gave("2023-11-14T22:13:20.250Z,106,9,2,2", "");
}

#[tokio::test]
async fn a_file_with_no_rows_says_so() {
    for (name, text, said) in [
        ("a.csv", "", "a.csv is empty"),
        ("a.csv", "\n\n", "a.csv is empty"),
        ("a.json", "[]", "a.json is empty"),
        ("a.csv", "c,n\n", "a.csv has a header and no rows"),
    ] {
        read(name, text).await.gave("", said);
    }
}

#[tokio::test]
async fn a_time_with_an_offset_has_a_zone() {
    let files = Files::of(&[
        ("iso.csv", "t\n2024-07-01T23:30:00+02:00\n2024-07-01 21:30:00Z\n"),
        ("spelled.csv", "t\n25/07/2024 23:30 +0200\n01/07/2024 21:30 UTC\n"),
        (
            "a.json",
            "{\"t\": \"2024-07-01T23:30:00+02:00\"}\n{\"t\": \"2024-07-01T17:30:00-04:00\"}",
        ),
    ]);
    for name in ["iso.csv", "spelled.csv", "a.json"] {
        let query =
            format!("SELECT date_part('hour', t AT TIME ZONE 'Europe/Oslo') FROM './{name}'");
        files.run(&query).await.gave("23 / 23", "");
    }
    let far = "t\n9999-12-31 23:59:59.9999999\n";
    read("a.csv", far).await.gave("9999-12-31T23:59:59.999999", "");
}

#[tokio::test]
async fn padded_numbers_with_decimal_commas_can_be_declared() {
    let files = Files::of(&[("a.csv", "x;n\n01,5;1\n12,25;2\n")]);
    let create = "CREATE EXTERNAL TABLE t (x DOUBLE, n INT) STORED AS CSV LOCATION './a.csv'";
    files.run(&format!("{create}; SELECT sum(x) FROM t")).await.gave("13.75", "");
}
