//! The SQL in `sql/` and in the docs runs, and gives what the docs say.

use std::fs;

use crate::support::{ROOT, printed, shell};

#[test]
fn the_tour_runs_on_its_indexes() {
    let output = printed(&shell(ROOT).args(["-f", "sql/tour.sql"]).output().unwrap());
    assert!(output.contains("EntropyLookup"), "{output}");
    // From DuckDB's `entropy` on the same file.
    assert!(output.contains("4.534827135"), "{output}");
}

/// Each script finds what was planted in its data, or what DuckDB finds in the flights.
#[test]
fn the_worked_scripts_find_what_they_say() {
    for (script, findings) in [
        ("diversity", &["1,1.0,1.0,1.0,0.0,", "\n750,999,750,999,"][..]),
        ("traffic", &["anomaly_starts,anomaly_ends\n2026-03-02T14:"]),
        ("dirty_region", &["2025-06-01,2025-08-31,30,39,"]),
        ("drift", &["drift_starts\n2026-05-11", "\nwallet,"]),
        ("histogram", &["\n336776\n"]),
    ] {
        let file = format!("sql/{script}.sql");
        let output =
            printed(&shell(ROOT).args(["-q", "--format", "csv", "-f", &file]).output().unwrap());
        assert!(findings.iter().all(|finding| output.contains(finding)), "{script}:\n{output}");
    }
}

/// The bodies of a page's code blocks in one language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

/// Each page's `sql` blocks run in order in one session, and print each of its `output` blocks.
#[test]
fn sql_in_the_docs_runs() {
    let pages = fs::read_dir(format!("{ROOT}/docs")).unwrap().map(|page| page.unwrap().path());
    let mut statements = 0;
    for path in pages
        .chain([format!("{ROOT}/README.md").into()])
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
    {
        let page = fs::read_to_string(&path).unwrap();
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("sql")).unwrap();
        fs::copy(format!("{ROOT}/sql/flights.parquet"), folder.path().join("sql/flights.parquet"))
            .unwrap();
        let sql = blocks(&page, "sql");
        statements += sql.len();
        let output = printed(
            &shell(&folder).arg("-q").arg(format!("--command={}", sql.concat())).output().unwrap(),
        );
        for expected in blocks(&page, "output") {
            assert!(
                expected.lines().all(|line| output.contains(line)),
                "{}:\n{expected}\nis not in\n{output}",
                path.display()
            );
        }
    }
    assert!(statements > 5);
}
