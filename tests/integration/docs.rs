//! The SQL in `sql/` and in the docs runs, and gives what the docs say.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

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
        let folder = folder_with_scripts();
        let sql = blocks(&page, "sql");
        statements += sql.len();
        let output = printed(
            &shell(&folder).arg("-q").arg(format!("--command={}", sql.concat())).output().unwrap(),
        );
        assert_has_outputs(&path, &page, &output);
    }
    assert!(statements > 5);
}

/// Each page of the guide runs as its reader would run it: the commands before its SQL, then that SQL in one session, and
/// then the other commands. They print its `output` blocks, and draw the pictures that it shows.
#[cfg(unix)]
#[test]
fn the_guide_gives_its_outputs_and_pictures() {
    let guide = Path::new(ROOT).join("docs/guide");
    let has_ending =
        |ending: &'static str| move |path: &PathBuf| path.extension().unwrap() == ending;
    let files = |folder: &Path| fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    let mut pictures = 0;
    for path in files(&guide).filter(has_ending("md")) {
        let page = fs::read_to_string(&path).unwrap();
        let folder = folder_with_scripts();
        let run = |commands: &str| {
            let script = format!(
                "set -e\nBINARY=$1\n{}",
                commands.replace("range-entropy ", "\"$BINARY\" ")
            );
            let mut sh = std::process::Command::new("sh");
            sh.args(["-c", &script, "sh", env!("CARGO_BIN_EXE_range-entropy")]);
            printed(&sh.current_dir(&folder).env("HOME", folder.path()).output().unwrap())
        };
        let (before, after) = page.split_at(page.find("```sql").unwrap_or(0));
        let mut output = run(&blocks(before, "sh").concat());
        let sql = format!("--command=SELECT 1; {}", blocks(after, "sql").concat());
        output += &printed(&shell(&folder).arg("-q").arg(sql).output().unwrap());
        output += &run(&blocks(after, "sh").concat());
        assert_has_outputs(&path, &page, &output);

        let picture = path.with_extension("svg");
        if let Ok(shown) = fs::read(&picture) {
            let drawn = fs::read(folder.path().join(picture.file_name().unwrap())).unwrap();
            assert!(drawn == shown, "{} is not what its page draws", picture.display());
            pictures += 1;
        }
    }
    assert_eq!(pictures, files(&guide).filter(has_ending("svg")).count());
    assert!(pictures > 0);
}

/// An empty folder, but for a copy of `sql/`.
fn folder_with_scripts() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("sql")).unwrap();
    for file in fs::read_dir(format!("{ROOT}/sql")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path().join("sql").join(file.file_name())).unwrap();
    }
    folder
}

fn assert_has_outputs(path: &Path, page: &str, output: &str) {
    for expected in blocks(page, "output") {
        assert!(
            expected.lines().all(|line| output.contains(line)),
            "{}:\n{expected}\nis not in\n{output}",
            path.display()
        );
    }
}
