//! A real scheduler and two executors, on loopback.

mod random;
mod same_answers;
mod shards;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use datafusion_range_entropy::cluster::connect;
use tempfile::TempDir;

use crate::shards::{QUERIES, set_up, shards, write_part};
use crate::support::{Session, assert_same, printed, shell};

/// A server, which is killed when it is dropped.
struct Server(Child);

impl Server {
    /// With the address that it prints.
    fn start(folder: &Path, args: &[&str]) -> (Self, String) {
        let mut server = Self(
            shell(folder).env("TMPDIR", folder).args(args).stdout(Stdio::piped()).spawn().unwrap(),
        );
        let line =
            BufReader::new(server.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
        (server, line.rsplit(' ').next().unwrap().to_owned())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

struct Cluster {
    executors: Vec<Server>,
    _scheduler: Server,
    address: String,
    folder: TempDir,
}

impl Cluster {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        for part in 0..4 {
            write_part(folder.path(), part).await;
        }
        let (scheduler, address) =
            Server::start(folder.path(), &["scheduler", "--port", "0", "--executor-timeout", "8"]);
        let executor = |_| {
            let (server, address) = Server::start(
                folder.path(),
                &["executor", "--scheduler", &address, "--cores", "1"],
            );
            // It listens for results only once the scheduler knows of it.
            assert!((0..600).any(|_| {
                std::thread::sleep(std::time::Duration::from_millis(50));
                std::net::TcpStream::connect(&address).is_ok()
            }));
            assert!(address.starts_with("127.0.0.1:"));
            server
        };
        let executors = (0..2).map(executor).collect();
        assert!(address.starts_with("127.0.0.1:"));
        Self { executors, _scheduler: scheduler, address, folder }
    }

    /// A session in this process whose queries run on the cluster.
    async fn session(&self) -> Session {
        let session = Session(connect(Session::new().0, &self.address).await.unwrap());
        // A client's own defaults differ in these, which changes types but no values.
        for setting in [
            "execution.target_partitions = 3",
            "execution.parquet.schema_force_view_types = true",
            "sql_parser.map_string_types_to_utf8view = true",
        ] {
            session.run(&format!("SET datafusion.{setting}")).await;
        }
        session
    }

    /// A shell on this machine alone, with the table and its indexes.
    fn local(&self) -> Command {
        let mut command = shell(&self.folder);
        command.args(["-q", "--format", "csv", "-c"]).args(set_up(self.folder.path()));
        command
    }

    fn client(&self, statements: &[&str]) -> Command {
        let mut command = self.local();
        command.args(statements).args(["--cluster", &self.address]);
        command
    }

    /// What a scan on this machine gives.
    fn truth(&self, statements: &[&str]) -> Vec<Option<f64>> {
        cells(&printed(
            &self.local().arg("SET entropy.rewrite = false").args(statements).output().unwrap(),
        ))
    }
}

/// The cells of all results. Headings are `None`, as NULL is.
fn cells(output: &str) -> Vec<Option<f64>> {
    let rows = output.lines().filter(|line| !line.contains(char::is_lowercase));
    rows.flat_map(|line| line.split(',')).map(|cell| cell.parse().ok()).collect()
}

#[tokio::test]
async fn a_cluster_gives_the_local_answers_from_shards_that_its_executors_build_and_keep() {
    let cluster = Cluster::start().await;
    let scans = [
        "SELECT y, entropy(c) FROM t GROUP BY y ORDER BY y",
        "SELECT range_shannon('weighed', 0, 999) FROM t WHERE y % 2 = 0",
        // Ballista gets these wrong, or never ends them, if it is sent them whole.
        "SELECT entropy(c) FROM t WHERE x < 3 UNION ALL SELECT entropy(c) FROM t UNION ALL SELECT 0.5 ORDER BY 1",
        "SELECT count(*) FROM t WHERE y NOT IN (SELECT y FROM t WHERE x = 2 AND y = 3)",
        "SELECT entropy(c) FROM t GROUP BY arrow_cast(part, 'Dictionary(Int8, Int32)') ORDER BY arrow_cast(part, 'Dictionary(Int8, Int32)')",
        "SELECT count(*) FROM t JOIN range(3) ON x = value",
    ];
    let statements = [&QUERIES[..], &scans].concat();
    // The client could not hold a shard, let alone build one.
    let found = printed(&cluster.client(&statements[..8]).args(["-m", "20k"]).output().unwrap());
    assert_same(&cells(&found), &cluster.truth(&statements[..8]), "four files");
    let analyze = format!("EXPLAIN ANALYZE {}", QUERIES[0]);
    let plan = printed(&cluster.client(&[&analyze]).output().unwrap());
    assert!(plan.contains("EntropyLookup") && plan.contains("submitted_jobs=1"), "{plan}");

    let before = shards(cluster.folder.path());
    write_part(cluster.folder.path(), 4).await;
    assert_same(
        &cells(&printed(&cluster.client(&statements).output().unwrap())),
        &cluster.truth(&statements),
        "five files",
    );
    assert!(before.iter().all(|shard| shards(cluster.folder.path()).contains(shard)));

    fs::write(cluster.folder.path().join("a.csv"), "x\n1\n2\n").unwrap();
    let output = cluster.client(&["SELECT sum(x) FROM 'a.csv'"]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("runs on the client")
            && output.stdout.ends_with(b"\n3\n")
    );
}

/// A client that has its indexes, and has said so, and runs what is then piped to it.
fn waiting_client(cluster: &Cluster) -> (Child, impl Iterator<Item = String> + use<>) {
    let mut command = shell(&cluster.folder);
    command.args(["-q", "--format", "csv", "--cluster", &cluster.address]);
    let mut client = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    send(
        &mut client,
        &format!("{}; SELECT 'ready' AS state", set_up(cluster.folder.path()).join(";")),
    );
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line == "ready"));
    (client, lines)
}

fn send(client: &mut Child, sql: &str) {
    std::io::Write::write_all(client.stdin.as_mut().unwrap(), format!("{sql};\n").as_bytes())
        .unwrap();
}

#[tokio::test]
async fn a_missing_shard_is_named_and_a_lost_executor_gives_no_wrong_answer() {
    let mut cluster = Cluster::start().await;
    let (mut client, _) = waiting_client(&cluster);
    let (shard, _) = shards(cluster.folder.path()).remove(0);
    fs::remove_file(&shard).unwrap();
    send(&mut client, QUERIES[0]);
    let error = String::from_utf8(client.wait_with_output().unwrap().stderr).unwrap();
    assert!(error.contains(shard.to_str().unwrap()) && error.contains("is missing"), "{error}");

    let (mut client, mut lines) = waiting_client(&cluster);
    let truth = cluster.truth(&QUERIES[..1]);
    send(&mut client, &[QUERIES[0]; 6].join(";"));
    let mut answers = vec![lines.nth(1).unwrap()];
    std::thread::sleep(std::time::Duration::from_millis(30));
    cluster.executors.pop();
    let errors = String::from_utf8(client.wait_with_output().unwrap().stderr).unwrap();
    answers.extend(lines.filter(|line| !cells(line).is_empty()));
    assert!(answers.len() == 6 || !errors.is_empty() && !errors.contains("panic"), "{errors}");
    answers
        .iter()
        .for_each(|answer| assert_same(&cells(answer), &truth, "while an executor is lost"));
    assert_same(
        &cells(&printed(&cluster.client(&QUERIES[..1]).output().unwrap())),
        &truth,
        "after it",
    );
}

#[test]
fn an_executor_waits_for_a_scheduler_that_is_starting() {
    let folder = tempfile::tempdir().unwrap();
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    std::thread::scope(|scope| {
        let executor = scope.spawn(|| {
            Server::start(folder.path(), &["executor", "--scheduler", &address.to_string()])
        });
        std::thread::sleep(std::time::Duration::from_millis(500));
        let _scheduler =
            Server::start(folder.path(), &["scheduler", "--port", &address.port().to_string()]);
        assert!(executor.join().unwrap().1.starts_with("127.0.0.1:"));
    });
}
