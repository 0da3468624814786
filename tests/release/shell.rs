//! Runs `shell.sh` on the command line that was just built.

use std::process::Command;

fn run(part: &str) {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("bash")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/shell.sh"))
        .args([env!("CARGO_BIN_EXE_range-entropy"), part])
        .current_dir(&folder)
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && printed.ends_with("pinned\n"), "{printed}{errors}");
}

#[test]
fn sql_and_flags_work_as_they_did() {
    run("local");
}

#[cfg(feature = "cluster")]
#[test]
fn the_flags_of_a_cluster_work_as_they_did() {
    run("cluster");
}
