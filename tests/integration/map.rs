//! `range-entropy map`.

use std::fs;

use crate::support::{ROOT, failure, printed, shell};

fn draw(csv: &str, args: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a[1].csv"), csv).unwrap();
    printed(&shell(&folder).args(["map", "a[1].csv", "-o", "a.svg"]).args(args).output().unwrap());
    fs::read_to_string(folder.path().join("a.svg")).unwrap()
}

#[test]
fn empty_cells_differ_from_pure_ones_and_names_stay_text() {
    let csv = "<x>,Y 'z',c\n0,0,a\n0,0,b\n0,0,b\n0,0,b\n1,1,a\n";
    let svg = draw(csv, &["--by", "<x>,y_'z'", "--color", "c", "--alpha", "inf", "-k", "2"]);
    assert!(svg.contains("&lt;x&gt;") && !svg.contains("<x>"), "{svg}");
    // Of four cells, one is mixed, one has the color of 0, and two leave the hatching bare.
    assert_eq!(svg.matches(" bits, ").count(), 2);
    assert!(svg.contains("0.415 bits, 4 rows") && svg.contains("<rect fill=\"#440154\""), "{svg}");
    assert!(svg.contains("Min-entropy of c") && svg.contains("2 buckets"));
}

#[test]
fn a_line_breaks_at_empty_cells_and_is_labelled_in_dates() {
    let csv = "day,c,n\n2024-01-01,a,1\n2024-01-02,b,3\n2024-12-31,a,1\n2030-01-01,a,1\n";
    let svg = draw(
        csv,
        &[
            "--by",
            "day",
            "--color",
            "c",
            "--weight",
            "n",
            "--cells",
            "12",
            "--where",
            "day < '2025-01-01'",
        ],
    );
    let path = svg.split("<path d=\"").nth(1).unwrap().split('"').next().unwrap();
    assert_eq!((path.matches('M').count(), path.matches('L').count()), (2, 0));
    assert!(svg.contains("0.811 bits, 2 rows") && svg.contains("\n2024-07-01\n"), "{svg}");
}

/// The first cell has a, b, b, b, and the second has a. The whole has two of a, and three of b.
#[test]
fn each_measure_is_shown_with_its_name_and_its_values() {
    let csv = "x,y,c\n0,0,a\n0,0,b\n0,0,b\n0,0,b\n1,1,a\n,1,z\n";
    for (measure, title, mixed, pure) in [
        ("richness", "Richness of c", "2 values", Some("1 value")),
        ("hill_number --alpha 2", "Hill number (order 2) of c", "1.600 values", Some("1 value")),
        ("gini_simpson", "Gini-Simpson index of c", "0.375", Some("0")),
        ("pielou_evenness", "Pielou evenness of c", "0.811", None),
        (
            "divergence",
            "Jensen-Shannon divergence of c from the whole",
            "0.019 bits",
            Some("0.396 bits"),
        ),
        ("kullback_leibler", "Kullback-Leibler divergence of c", "0.072 bits", Some("1.322 bits")),
        ("jaccard", "Jaccard distance of c", "0", Some("0.500")),
    ] {
        for by in ["x", "x,y"] {
            let args = format!("--by {by} --color c -k 2 --measure {measure}");
            let svg = draw(csv, &args.split(' ').collect::<Vec<_>>());
            assert!(svg.contains(title) && svg.contains(&format!(">{mixed}, 4 rows")), "{svg}");
            let pure_cell = pure.map_or("no value".to_owned(), |pure| format!(">{pure}, 1 rows"));
            assert!(svg.contains(&pure_cell), "{svg}");
        }
    }
}

#[test]
fn the_picture_in_the_readme_is_current() {
    let folder = tempfile::tempdir().unwrap();
    let page = fs::read_to_string(format!("{ROOT}/README.md")).unwrap();
    let command = page
        .split("range-entropy map ")
        .nth(1)
        .unwrap()
        .split(" --output")
        .next()
        .unwrap()
        .replace("\\\n", "");
    let args = command.split('"').enumerate().flat_map(|(at, part)| {
        if at % 2 == 0 { part.split_whitespace().collect() } else { vec![part] }
    });
    let output = folder.path().join("map.svg");
    printed(&shell(ROOT).arg("map").args(args).arg("-o").arg(&output).output().unwrap());
    assert!(fs::read(output).unwrap() == fs::read(format!("{ROOT}/docs/map.svg")).unwrap());
}

#[test]
fn mistakes_are_named_and_write_nothing() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.csv"), "x,y,z,c\n1,2,3,a\n").unwrap();
    for (args, message) in [
        ("a.csv --by x --color d", "no column \"d\": use one of \"x\""),
        ("a.csv --by c --color x", "the axis of a map must be"),
        ("a.csv --by x,y,z --color c", "a map takes one or two"),
        ("a.csv --by x,y --color c --cells 1000", "change the number of cells"),
        ("a.csv --by x --color c --alpha -1", "--alpha is -1"),
        ("a.csv --by x --color c --measure psi --alpha 2", "the measure psi has no order"),
        ("a.csv --by x --color c --where x>1", "nothing to draw"),
        ("b.csv --by x --color c", "cannot read b.csv"),
    ] {
        let error = failure(
            &shell(&folder).args(["map", "-o", "a.svg"]).args(args.split(' ')).output().unwrap(),
        );
        assert!(
            error.contains(message) && !folder.path().join("a.svg").exists(),
            "{args}: {error}"
        );
    }
}

#[test]
fn a_nested_field_and_a_name_for_another_format_get_remedies() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log.json"), r#"{"at": 1, "to": {"ip": "a"}}"#).unwrap();
    let run = |args: &str| shell(&folder).args(args.split(' ')).output().unwrap();
    let error = failure(&run("map log.json --by at --color to.ip -o a.svg"));
    assert!(error.contains("first store it as a column, with COPY"), "{error}");

    let copy = r#"COPY (SELECT "at", "to"['ip'] AS ip FROM 'log.json') TO 'flat.parquet'"#;
    printed(&shell(&folder).args(["-c", copy]).output().unwrap());
    for (output, has_notice) in [("a.svg", false), ("a.PNG", true)] {
        let drawn = run(&format!("map flat.parquet --by at --color ip -o {output}"));
        assert!(drawn.status.success());
        assert_eq!(String::from_utf8_lossy(&drawn.stderr).contains("a map is SVG"), has_notice);
    }
}
