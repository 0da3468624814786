//! What the job reads of a folder, what it replaces there, and what it leaves when it is stopped.

use std::fs;

use super::{dependent, numbers, records, write, zstd};
use crate::support::{batch, failure, printed, shell};

#[test]
fn a_folder_becomes_a_folder_or_a_file_and_nothing_is_replaced_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::create_dir_all(at("in/deep")).unwrap();
    ["in/a.parquet", "in/deep/b.parquet"]
        .iter()
        .for_each(|name| write(&at(name), &dependent(100), zstd()));
    fs::write(at("in/notes.txt"), "kept").unwrap();
    fs::write(at("cut.parquet"), &fs::read(at("in/a.parquet")).unwrap()[..200]).unwrap();
    let run = |args: &str| shell(&folder).arg("partition").args(args.split(' ')).output().unwrap();

    assert!(
        printed(&run("in -o out --dry-run --json")).contains("\"output_bytes\": null")
            && !at("out").exists()
    );
    assert!(printed(&run("in -o out --compression snappy")).contains("codec       snappy"));
    assert_eq!(records(&at("out/deep/b.parquet"), false), records(&at("in/deep/b.parquet"), false));
    printed(&run("in -o out --force"));
    assert_eq!(fs::read(at("out/notes.txt")).unwrap(), b"kept");
    printed(&run("in -o all.parquet"));
    assert_eq!(records(&at("all.parquet"), false).len(), 200);

    fs::write(at("out/mine.txt"), "").unwrap();
    for (args, message) in [
        ("in -o all.parquet", "replace it with --force"),
        ("in -o out --force", "would delete mine.txt"),
        ("in -o in/out", "one within the other"),
        ("cut.parquet -o x", "not a whole, unencrypted Parquet file"),
        ("all.parquet -o x --by k", "add --reorder"),
        ("all.parquet -o x --color z", "no column \"z\""),
        ("all.parquet -o x --compression zstd(99)", "zstd(1 to 22)"),
        ("all.parquet -o x --row-groups 0", "change --row-groups"),
        ("all.parquet -o x --row-groups 2 --max-rows 50", "with --row-groups 2 and --max-rows 50"),
    ] {
        let error = failure(&run(args));
        assert!(error.contains(message), "{args}: {error}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 4, "a draft was left behind");
}

/// A limit on the size of files fails a write as a full disk does, or kills the process there.
#[cfg(unix)]
#[test]
fn a_full_disk_or_a_kill_leaves_the_old_output() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a.parquet"), &dependent(20_000), zstd());
    fs::write(folder.path().join("b.parquet"), "old").unwrap();
    for trap in ["trap '' XFSZ;", ""] {
        let script = format!(
            "{trap} ulimit -c 0; ulimit -f 8; exec \"$0\" partition a.parquet -o b.parquet --force --row-groups 1"
        );
        let mut command = std::process::Command::new("sh");
        let output = command
            .current_dir(&folder)
            .args(["-c", &script, env!("CARGO_BIN_EXE_range-entropy")])
            .output()
            .unwrap();
        assert!(!output.status.success());
        assert_eq!(fs::read(folder.path().join("b.parquet")).unwrap(), b"old");
        if !trap.is_empty() {
            assert!(failure(&output).contains("b.parquet was not written"));
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
        }
    }
}

#[test]
fn unfinished_files_are_no_data_and_only_its_own_files_are_removed() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::create_dir_all(at("in/_temporary/0/day=1")).unwrap();
    for name in
        ["in/a.parquet", "in/b.parquet", "in/_old.parquet", "in/_temporary/0/day=1/a.parquet"]
    {
        write(&at(name), &dependent(100), zstd());
    }
    fs::write(at("in/_temporary/cut.parquet"), "PAR1").unwrap();
    let run = |args: &str| shell(&folder).arg("partition").args(args.split(' ')).output().unwrap();

    printed(&run("in -o all.parquet"));
    assert_eq!(records(&at("all.parquet"), false).len(), 200);
    printed(&run("in -o out --compression snappy"));
    assert!(at("out/_old.parquet").exists() && !at("out/_temporary").exists());

    fs::remove_file(at("in/b.parquet")).unwrap();
    for name in ["theirs.parquet", "_metadata"] {
        fs::copy(at("in/a.parquet"), at("out").join(name)).unwrap();
        for args in ["in -o out --force", "in -o out --force --dry-run"] {
            let error = failure(&run(args));
            assert!(error.contains(&format!("would delete {name}, which")), "{error}");
        }
        fs::remove_file(at("out").join(name)).unwrap();
    }
    printed(&run("in -o out --force"));
    assert!(at("out/a.parquet").exists() && !at("out/b.parquet").exists());
}

#[cfg(unix)]
#[test]
fn sigterm_removes_the_draft() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a.parquet"), &dependent(400_000), zstd());
    let mut job = shell(&folder)
        .args(["partition", "a.parquet", "-o", "b.parquet", "--reorder"])
        .spawn()
        .unwrap();
    let files = || fs::read_dir(&folder).unwrap().count();
    while files() < 2 {
        assert!(job.try_wait().unwrap().is_none());
        std::thread::yield_now();
    }
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -TERM {}", job.id())])
        .status()
        .unwrap();
    assert_eq!((job.wait().unwrap().code(), files()), (Some(143), 1));
}

#[test]
fn a_folder_is_sorted_by_a_loosely_spelled_column_and_its_report_has_a_total() {
    let folder = tempfile::tempdir().unwrap();
    let rows = batch([("Order Date", numbers((0..2000).map(|at| at * 7 % 2000)))]);
    fs::create_dir(folder.path().join("in")).unwrap();
    for name in ["in/a.parquet", "in/b.parquet"] {
        write(&folder.path().join(name), &rows, zstd());
    }
    let args = "partition in -o out --reorder --by order_date --row-groups 2".split(' ');
    let report = printed(&shell(&folder).args(args).output().unwrap());
    assert!(report.contains("Order Date"), "{report}");
    let bytes = |name| fs::metadata(folder.path().join(name)).unwrap().len();
    let total = bytes("out/a.parquet") + bytes("out/b.parquet");
    let last_line = report.lines().last().unwrap().replace(',', "");
    assert!(last_line.starts_with(&format!("all 2 files: {total} bytes")), "{report}");
}
