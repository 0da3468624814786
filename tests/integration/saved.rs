//! Saved indexes.

use std::fs;
use std::path::Path;
use std::time::Duration;

use datafusion_range_entropy::{IndexSpec, IndexedTable, SessionContextExt, Stage};
use rand::prelude::*;

use crate::support::{ROOT, Session, assert_same, printed, shell, write_file};

const ROWS: &str =
    "SELECT value % 97 AS x, 'c' || (value * value % 31) AS c, value AS w FROM range(2000)";
const QUERY: &str = "SELECT entropy(c), count(*) FROM t WHERE x < 40";
const WEIGHTED_QUERY: &str = "SELECT shannon_entropy(c, w), count(*) FROM t WHERE x < 40";

/// Creates an index of `a.parquet` in a new session, and checks its answer. Returns how many
/// structures that built, and the notices.
async fn create(folder: &Path, options: &str) -> Result<(usize, String), String> {
    let session = Session::new();
    let folder = folder.display();
    let builds = session.builds();
    let notices = session.notices();
    session
        .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{folder}/a.parquet'"))
        .await;
    let sql = format!(
        "CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (path = '{folder}/i'{options})"
    );
    session.try_run(&sql).await.map_err(|error| error.to_string())?;
    let query = if options.contains("weight") { WEIGHTED_QUERY } else { QUERY };
    assert_same(&session.look_up(query).await, &session.scan(query).await.unwrap().row(0), options);
    Ok((*builds.lock(), notices.lock().concat()))
}

#[tokio::test]
async fn format_1_loads_in_this_release() {
    let session = Session::new();
    let folder = tempfile::tempdir().unwrap();
    for file in fs::read_dir(format!("{ROOT}/tests/format-1")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let script = fs::read_to_string(folder.path().join("indexes.sql")).unwrap();
    let builds = session.builds();
    let script = script.replace("path = '", &format!("path = '{}/", folder.path().display()));
    for statement in script.split_terminator(";\n") {
        session.run(statement).await;
    }
    assert_eq!(*builds.lock(), 0);
    for (index, coordinates) in [
        ("auto_1", 1),
        ("auto_2", 2),
        ("auto_4", 4),
        ("per_color", 2),
        ("blocks", 1),
        ("color_buckets", 1),
        ("sampling", 2),
        ("staircase", 1),
    ] {
        for sides in [
            ["0, 300", "0, 20", "0, 30", "0, 30"],
            ["17, 280", "1, 12.5", "2, 25", "1, 11"],
            ["90, 140", "3, 9", "0, 20", "0, 9"],
        ] {
            let bounds = sides[..coordinates].join(", ");
            let sql = format!(
                "SELECT range_shannon('{index}', {bounds}), range_renyi('{index}', 2, {bounds}), approx_range_shannon('{index}', 1.0, {bounds}) FROM t"
            );
            let found = session.look_up(&sql).await;
            let wanted = session.scan(&sql).await.unwrap().row(0);
            assert_same(&found[..2], &wanted[..2], &sql);
            assert!((found[2].unwrap() - wanted[0].unwrap()).abs() <= 1.0, "{sql}");
        }
    }
    // The colors' values are whole too: a new row finds its color among them.
    session.run("INSERT INTO t VALUES (1, 1, 1, 1, 1, 'common')").await;
    assert_same(
        &session.look_up(QUERY).await,
        &session.scan(QUERY).await.unwrap().row(0),
        "after a write",
    );
}

#[tokio::test]
async fn an_index_is_loaded_only_if_it_matches() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let file = folder.join("a.parquet");
    write_file(&file, ROWS).await;
    assert_eq!(create(folder, "").await, Ok((1, String::new())));
    assert_eq!(create(folder, "").await, Ok((0, String::new())));
    write_file(&file, &format!("SELECT c, x, -w AS w FROM ({ROWS}) ORDER BY w")).await;
    assert_eq!(create(folder, "").await, Ok((0, String::new())));
    write_file(&file, &ROWS.replace("% 31", "% 29")).await;
    assert!(create(folder, "").await.unwrap().1.contains("was built from other rows"));
    assert!(create(folder, ", alphas = '2'").await.unwrap().1.contains("other columns or options"));
    assert!(
        create(folder, ", alphas = '2', max_bytes = '1K'").await.unwrap_err().contains("max_bytes")
    );
}

#[tokio::test]
async fn colors_that_print_alike_are_not_taken_for_each_other() {
    let folder = tempfile::tempdir().unwrap();
    for [first, second] in [
        ["['']", "array_resize([''], 0)"],
        ["['a, b']", "['a', 'b']"],
        ["CAST(2147483647 AS DATE)", "CAST(2147483646 AS DATE)"],
    ] {
        for other in [first, second] {
            write_file(
                &folder.path().join("a.parquet"),
                &format!("SELECT 1 AS x, {first} AS c UNION ALL SELECT 2, {other}"),
            )
            .await;
            assert_eq!(create(folder.path(), "").await.unwrap().0, 1, "{other}");
        }
    }
}

#[tokio::test]
async fn colors_of_another_type_are_migrated_only_if_each_row_keeps_its_color() {
    let rows = |color: &str| {
        format!("SELECT value AS x, {color} AS c, CAST(value <> 9 AS INT) AS w FROM range(60)")
    };
    let weighted = ", weight = 'w'";
    for (before, after, builds) in [
        ("CAST(nullif(value % 7, 3) AS TEXT)", "nullif(value % 7, 3)", 0),
        // Each row has its own color, and so one color weighs nothing.
        ("CAST(value AS TEXT)", "value", 0),
        // The new colors would be the old ones if they were cast back.
        ("value % 7", "value % 7 + 0.5", 1),
        ("CAST(value % 7 AS TEXT)", "value % 7", 0),
        ("value % 7", "CAST(value % 7 AS TEXT)", 0),
        ("'2024-02-0' || (1 + value % 7)", "CAST('2024-02-0' || (1 + value % 7) AS DATE)", 0),
        // The same colors are on other rows.
        ("CAST(value % 7 AS TEXT)", "(value + 1) % 7", 1),
        // Two spellings have become one color.
        ("repeat('0', value % 2) || (value % 7)", "value % 7", 1),
        ("'c' || (value % 7)", "value % 7", 1),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        write_file(&folder.join("a.parquet"), &rows(before)).await;
        create(folder, weighted).await.unwrap();
        write_file(&folder.join("a.parquet"), &rows(after)).await;
        assert_eq!(create(folder, weighted).await.unwrap().0, builds, "{before} to {after}");
        assert_eq!(create(folder, weighted).await, Ok((0, String::new())));
    }
}

#[tokio::test]
async fn a_migrated_index_is_used_even_if_it_cannot_be_saved_again() {
    let folder = tempfile::tempdir().unwrap();
    let (data, saved) = (folder.path().join("a.parquet"), folder.path().join("saved"));
    fs::create_dir(&saved).unwrap();
    write_file(&data, "SELECT value AS x, CAST(value % 7 AS TEXT) AS c FROM range(60)").await;
    create(folder.path(), "").await.unwrap();
    fs::rename(folder.path().join("i"), saved.join("i")).unwrap();
    write_file(&data, "SELECT value AS x, value % 7 AS c FROM range(60)").await;

    let session = Session::new();
    let notices = session.notices();
    session.external_table("STORED AS PARQUET", &data).await;
    let index = "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)";
    let sql = format!("{index} WITH (path = '{}/i')", saved.display());
    // Permissions do not stop a test that runs as root. So the folder goes, once its file is open.
    session.0.on_index_progress(move |_| drop(fs::remove_dir_all(&saved)));
    session.run(&sql).await;
    session.checked_lookup(QUERY).await;
    assert!(notices.lock().concat().contains("Its columns have new types"));
}

#[tokio::test]
async fn shards_are_migrated_only_if_their_times_are_the_same_with_a_zone() {
    for (shift, is_rebuilt) in [(0, false), (3600, true)] {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data/");
        let open = async |time: &str, color: &str| {
            let rows = format!("SELECT {time} AS x, {color} AS c FROM range(60)");
            write_file(&data.join("a.parquet"), &rows).await;
            let session = Session::new();
            let notices = session.notices();
            session.external_table("STORED AS PARQUET", &data).await;
            let index = "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)";
            let shards = folder.path().join("shards");
            session.run(&format!("{index} WITH (shards = '{}')", shards.display())).await;
            session
                .checked_lookup("SELECT entropy(c) FROM t WHERE x < '1970-01-01T01:20:00Z'")
                .await;
            notices.lock().concat()
        };
        open("to_timestamp(value * 600)", "CAST(value % 7 AS TEXT)").await;
        let zoned = format!(
            "arrow_cast(to_timestamp(value * 600 + {shift}), 'Timestamp(Nanosecond, Some(\"UTC\"))')"
        );
        assert_eq!(open(&zoned, "value % 7").await.contains("rebuilt"), is_rebuilt);
    }
}

#[tokio::test]
async fn a_bad_file_is_rebuilt_if_it_is_ours_and_left_alone_if_not() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let path = folder.join("i");
    write_file(&folder.join("a.parquet"), ROWS).await;
    create(folder, "").await.unwrap();
    let good = fs::read(&path).unwrap();
    let flipped = |at: usize| [&good[..at], &[!good[at]], &good[at + 1..]].concat();
    for (bytes, notice) in [
        (good[..10].to_vec(), "cut short"),
        (good[..good.len() - 1].to_vec(), "cut short"),
        (flipped(9), "damaged"),
        (flipped(40), "damaged"),
        (flipped(good.len() - 1), "damaged"),
    ] {
        fs::write(&path, bytes).unwrap();
        assert!(
            create(folder, "")
                .await
                .is_ok_and(|(builds, notices)| builds == 1 && notices.contains(notice)),
            "{notice}"
        );
        assert_eq!(create(folder, "").await, Ok((0, String::new())));
    }
    let newer = [&good[..8], &[200, 0, 0, 0]].concat();
    let newer = [&newer[..], &crc32fast::hash(&newer).to_le_bytes()].concat();
    for (bytes, error) in [
        (newer, "format 200"),
        (b"my thesis".to_vec(), "not a saved index"),
        (Vec::new(), "not a saved index"),
    ] {
        fs::write(&path, &bytes).unwrap();
        assert!(create(folder, "").await.is_err_and(|found| found.contains(error) && found.contains(path.to_str().unwrap())));
        assert_eq!(fs::read(&path).unwrap(), bytes);
    }
    assert_eq!(fs::read_dir(folder).unwrap().count(), 2);
}

/// A build that starts after a failed load must read every file from its start.
#[tokio::test]
async fn a_damaged_index_of_several_files_is_rebuilt_from_all_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data/");
    let path = folder.path().join("i");
    let write_all = async || {
        for part in 0..7 {
            let rows = format!("SELECT * FROM ({ROWS}) WHERE w % 7 = {part}");
            write_file(&data.join(format!("{part}.parquet")), &rows).await;
        }
    };
    let create = async || {
        let session = Session::new();
        let notices = session.notices();
        session.external_table("STORED AS PARQUET", &data).await;
        let index = "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)";
        session.run(&format!("{index} WITH (path = '{}')", path.display())).await;
        assert_eq!(
            session.checked_lookup("SELECT count(*), entropy(c) FROM t").await[0],
            Some(2000.0)
        );
        notices.lock().concat()
    };
    write_all().await;
    create().await;
    // Files that were written again are read for their digest, before the damage is found.
    for are_files_touched in [false, true] {
        let mut bytes = fs::read(&path).unwrap();
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(&path, bytes).unwrap();
        if are_files_touched {
            write_all().await;
        }
        assert!(create().await.contains("damaged"));
        assert_eq!(create().await, "");
    }
}

#[tokio::test]
async fn rust_saves_an_index_with_its_changes_and_loads_it_onto_the_same_rows() {
    let session = Session::new();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("i");
    let state = session.0.state();
    session.run(&format!("CREATE TABLE s AS {ROWS}")).await;
    session.0.create_index("s", IndexSpec::new("i", ["x"], ["c"])).await.unwrap();
    session.run("INSERT INTO s VALUES (1, 'new', 1)").await;
    IndexedTable::new(session.0.table_provider("s").await.unwrap())
        .save_index(&state, "i", &path)
        .await
        .unwrap();

    let table = async |sql: &str| {
        let rows = session.run(sql).await.batch;
        IndexedTable::from_batches(rows.schema(), vec![rows]).unwrap()
    };
    let error = table(ROWS).await.load_index(&state, "j", &path).await.unwrap_err();
    assert!(error.to_string().contains("was built from other rows"), "{error}");
    let same = table("SELECT * FROM s ORDER BY c").await;
    same.load_index(&state, "j", &path).await.unwrap();
    session.0.register_table("t", std::sync::Arc::new(same)).unwrap();
    assert_same(
        &session.look_up(QUERY).await,
        &session.scan(QUERY).await.unwrap().row(0),
        "loaded",
    );
}

#[tokio::test]
async fn a_load_of_files_that_have_not_changed_reads_none_of_them() {
    let session = Session::new();
    let folder = tempfile::tempdir().unwrap();
    write_file(&folder.path().join("a.parquet"), ROWS).await;
    create(folder.path(), "").await.unwrap();
    session.0.on_index_progress(|progress| assert_ne!(progress.stage, Stage::Reading));
    let folder = folder.path().display();
    session
        .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{folder}/a.parquet'"))
        .await;
    session
        .run(&format!(
            "CREATE INDEX j ON t USING entropy (x) INCLUDE (c) WITH (path = '{folder}/i')"
        ))
        .await;
}

/// Two recipes take turns at one path, so each run saves. It is killed soon after its draft appears.
#[test]
fn a_save_that_is_killed_leaves_the_old_index_or_the_new() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(1);
    let path = folder.path().join("i");
    let table = "CREATE TABLE t AS SELECT value AS x, value % 7 AS c FROM range(20000)";
    let create = |turn: u32| {
        let index = format!(
            "CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (path = 'i', alphas = '{}')",
            2 + turn % 2
        );
        let mut command = shell(&folder);
        command.args(["-q", "-c", table, &index]);
        command
    };
    let whole = [0, 1].map(|turn| {
        assert!(create(turn).output().unwrap().status.success());
        fs::read(&path).unwrap()
    });
    let mut held = 1;
    for _ in 0..std::env::var("FUZZ_ROUNDS").map_or(10, |rounds| rounds.parse().unwrap()) {
        let entries = || {
            fs::read_dir(&folder)
                .unwrap()
                .flatten()
                .filter(|entry| entry.metadata().is_ok_and(|file| file.len() > 0))
                .count()
        };
        let before = entries();
        let mut child = create(1 - held).stderr(std::process::Stdio::null()).spawn().unwrap();
        while entries() == before && child.try_wait().unwrap().is_none() {}
        std::thread::sleep(Duration::from_micros(random.random_range(0..2000)));
        child.kill().and_then(|()| child.wait()).unwrap();
        held = whole.iter().position(|bytes| *bytes == fs::read(&path).unwrap()).unwrap() as u32;
    }
    printed(&create(held).output().unwrap());
}
