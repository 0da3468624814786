//! Many small files share shards.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::Int64Array;
use datafusion::parquet::arrow::ArrowWriter;

use super::shards;
use crate::support::{Session, batch};

const QUERY: &str = "SELECT entropy(c), count(*) FROM t WHERE x >= 3";

fn write_files(folder: &Path, numbers: Range<i64>) {
    std::fs::create_dir_all(folder.join("data")).unwrap();
    for number in numbers {
        let x = Int64Array::from_iter_values(number * 5..number * 5 + 5);
        let c = Int64Array::from_iter_values(x.values().iter().map(|x| x * x % 37));
        let rows = batch([("x", Arc::new(x) as _), ("c", Arc::new(c) as _)]);
        // The names are not in the order in which the files come.
        let file = File::create(folder.join(format!("data/{}.parquet", number * 7919 % 10_007)));
        let mut writer = ArrowWriter::try_new(file.unwrap(), rows.schema(), None).unwrap();
        writer.write(&rows).unwrap();
        writer.close().unwrap();
    }
}

async fn open(folder: &Path, options: &str) -> Session {
    let session = Session::new();
    session.external_table("STORED AS PARQUET", &folder.join("data/")).await;
    let options = format!("shards = '{}'{options}", folder.join("i").display());
    session
        .run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH ({options})"))
        .await;
    session
}

async fn count_shards(session: &Session) -> usize {
    session.run("SELECT shards FROM entropy_indexes()").await.row(0)[0].unwrap() as usize
}

#[tokio::test]
async fn small_files_are_grouped_and_old_shards_are_kept_and_stay_loaded() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write_files(folder, 0..40);
    assert_eq!(count_shards(&open(folder, "").await).await, 40);
    let own = shards(folder);

    write_files(folder, 40..1200);
    let session = open(folder, "").await;
    session.checked_lookup(QUERY).await;
    let before = shards(folder);
    assert!(own.iter().all(|shard| before.contains(shard)));
    assert!((43..55).contains(&count_shards(&session).await), "{}", before.len());

    write_files(folder, 1200..1201);
    assert!((1..=2).contains(&session.run(QUERY).await.count("shards_loaded")));
    assert_eq!(session.checked_lookup(QUERY).await[1], Some(1201.0 * 5.0 - 3.0));
    let after = shards(folder);
    assert!((1..=2).contains(&after.iter().filter(|shard| !before.contains(shard)).count()));

    open(folder, "").await.checked_lookup(QUERY).await;
    assert_eq!(shards(folder), after);
    std::fs::remove_file(folder.join(format!("data/{}.parquet", 700 * 7919 % 10_007))).unwrap();
    assert_eq!(session.checked_lookup(QUERY).await[1], Some(1200.0 * 5.0 - 3.0));
}

#[tokio::test]
async fn a_group_stays_within_max_bytes() {
    let folder = tempfile::tempdir().unwrap();
    write_files(folder.path(), 0..300);
    let session = open(folder.path(), ", max_bytes = '20K'").await;
    session.checked_lookup(QUERY).await;
    assert!((4..30).contains(&count_shards(&session).await));
}
