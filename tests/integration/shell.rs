//! The `range-entropy` binary.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::support::{printed, shell};

const SET_UP: &str = "CREATE TABLE t (x INT, c TEXT) AS VALUES (1, 'a;'), (2, 'b'); -- two; rows
CREATE INDEX i ON t
  USING entropy (x) INCLUDE (c);";

#[test]
fn commands_run_after_files_and_print_only_results() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.sql"), SET_UP).unwrap();
    let output = shell(&folder)
        .args([
            "-q",
            "--format",
            "csv",
            "-f",
            "a.sql",
            "-c",
            "SELECT range_shannon(1, 2) AS h",
            "-c",
            "DROP INDEX i",
        ])
        .output();
    assert_eq!(printed(&output.unwrap()), "h\n1.0\n");
}

#[test]
fn a_failed_statement_stops_the_run_and_names_its_line() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.sql"), "SELECT 1 AS a;\n\nSELECT nope;\nSELECT 2 AS b;")
        .unwrap();
    fs::write(folder.path().join("loop.sql"), "\\i loop.sql").unwrap();
    for (args, stdout, stderr) in [
        (["-f", "a.sql"], "a\n1\n", "a.sql:3"),
        (["-c", "\\i a.sql"], "a\n1\n", "a.sql:3"),
        (["-c", "SELECT 1 AS a; DROP INDEX i; SELECT 2"], "a\n1\n", "there is no index"),
        (["-c", "SELECT 1 AS a;\nSELECT 'open"], "a\n1\n", "Unterminated"),
        (["-f", "missing.sql"], "", "cannot read"),
        (["-f", "loop.sql"], "", "does it include itself"),
        (["-c", "\\nope"], "", "is not a command"),
    ] {
        let output = shell(&folder)
            .args(["-q", "--format", "csv"])
            .args(args)
            .args(["-c", "SELECT 3"])
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            (output.status.code(), &*String::from_utf8_lossy(&output.stdout)),
            (Some(1), stdout),
            "{args:?}"
        );
        assert!(errors.contains(stderr), "{errors}");
    }
}

#[test]
fn piped_input_takes_commands_survives_errors_and_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.sql"), SET_UP).unwrap();
    let mut child = shell(&folder)
        .arg("-q")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let input = "\\pset format csv\n\\i a.sql\nSELECT nope;\nSELECT name\nFROM entropy_indexes();\n\\q\nSELECT 1;";
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "Output format is Csv.\nname\ni\n");
    assert!(String::from_utf8_lossy(&output.stderr).contains("nope"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn csv_output_is_never_cut_short() {
    let output = shell(std::env::temp_dir())
        .args(["-q", "--format", "csv", "-c", "SELECT * FROM range(40000)"])
        .output();
    assert_eq!(printed(&output.unwrap()).lines().count(), 40_001);
}

#[test]
fn the_memory_limit_holds_for_indexes() {
    let create = "CREATE TABLE t AS SELECT * FROM range(200000); CREATE INDEX i ON t USING entropy (value) INCLUDE (value)";
    let run = |limit| {
        shell(std::env::temp_dir()).args(["-q", "-m", limit, "-c", create]).output().unwrap()
    };
    assert!(String::from_utf8_lossy(&run("1m").stderr).contains("raise the limit"));
    assert!(String::from_utf8_lossy(&run("1é").stderr).contains("use a size such as"));
    printed(&run("1GB"));
}
