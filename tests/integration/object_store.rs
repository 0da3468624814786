//! A table in an object store.

use std::sync::Arc;

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::ObjectStoreExt;
use datafusion::object_store::memory::InMemory;

use crate::reading::ways_to_keep;
use crate::support::Session;

fn session_of(store: &Arc<InMemory>) -> Session {
    let session = Session::new();
    let url = ObjectStoreUrl::parse("memory://lake").unwrap();
    session.0.register_object_store(url.as_ref(), Arc::clone(store) as _);
    session
}

/// Writes an object from a session of its own, as another program would.
async fn put(store: &Arc<InMemory>, name: &str, from: usize, to: usize) {
    let rows = format!("SELECT value AS x, value AS c FROM range({from}, {to})");
    session_of(store).run(&format!("COPY ({rows}) TO 'memory://lake/t/{name}'")).await;
}

async fn open(session: &Session, format: &str, way: &str) {
    session.external_table(&format!("STORED AS {format}"), "memory://lake/t/".as_ref()).await;
    session.run(&format!("CREATE INDEX i ON t USING entropy (x) INCLUDE (c) {way}")).await;
}

async fn colors(session: &Session) -> f64 {
    let found = session.checked_lookup("SELECT entropy(c) FROM t WHERE x >= 0").await;
    found[0].unwrap().exp2().round()
}

#[tokio::test]
async fn an_index_follows_writes_and_changes_from_outside() {
    for format in ["parquet", "csv", "json"] {
        let folder = tempfile::tempdir().unwrap();
        for way in ways_to_keep(folder.path()) {
            let store = Arc::new(InMemory::new());
            let [a, b] = ["a", "b"].map(|name| format!("{name}.{format}"));
            put(&store, &a, 0, 2).await;
            put(&store, &b, 2, 5).await;
            let session = session_of(&store);
            open(&session, format, &way).await;
            assert_eq!(colors(&session).await, 5.0, "{format} {way}");

            session.run("INSERT INTO t VALUES (20, 20)").await;
            assert_eq!(colors(&session).await, 6.0, "{format} {way}");
            put(&store, &b, 2, 9).await;
            assert_eq!(colors(&session).await, 10.0, "{format} {way}");
            store.delete(&format!("t/{a}").into()).await.unwrap();
            assert_eq!(colors(&session).await, 8.0, "{format} {way}");
        }
    }
}

#[tokio::test]
async fn a_saved_index_is_loaded_until_an_object_changes() {
    let folder = tempfile::tempdir().unwrap();
    let way = &ways_to_keep(folder.path())[1];
    let store = Arc::new(InMemory::new());
    put(&store, "a.parquet", 0, 2).await;
    for (new_rows, wanted_builds, wanted_colors) in [(3, 1, 5.0), (0, 0, 5.0), (4, 1, 6.0)] {
        if new_rows > 0 {
            put(&store, "b.parquet", 2, 2 + new_rows).await;
        }
        let session = session_of(&store);
        let builds = session.builds();
        open(&session, "parquet", way).await;
        assert_eq!((colors(&session).await, *builds.lock()), (wanted_colors, wanted_builds));
    }
}
