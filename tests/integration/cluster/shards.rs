//! Questions to shards, as jobs on the cluster.

use std::time::Duration;

use tokio::time::timeout;

use super::Cluster;
use crate::queries::check_sharded_table;
use crate::shards::shapes::{both_forms, check_shapes, map, plain_session, with_boxes};
use crate::shards::{open, write_part};
use crate::support::{Session, assert_same_rows};

async fn client_of(cluster: &Cluster) -> Session {
    with_boxes(open(cluster.session().await, cluster.folder.path()).await).await
}

#[tokio::test]
async fn every_shape_gives_the_local_answer() {
    let cluster = Cluster::start().await;
    let folder = cluster.folder.path();
    let session = client_of(&cluster).await;
    check_shapes(&session, &plain_session(folder).await).await;
    let declined = "SELECT part AS k1, entropy(c) FROM t WHERE x < 9 GROUP BY 1 UNION ALL SELECT x / 999, sum(w) FROM t WHERE x > 1000 GROUP BY 1";
    let found = session.run(declined).await;
    assert_eq!(found.count("left_to_scan"), 1, "{}", found.analysis());
    assert_same_rows(&found, &session.scan(declined).await.unwrap(), declined);

    let flags = ["--measure", "divergence", "--shards", "map", "--cluster", &cluster.address];
    assert_eq!(map(folder, &flags), map(folder, &flags[..2]));
}

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_give_the_rows_of_the_scan() {
    let cluster = Cluster::start().await;
    let mut answered = 0;
    for seed in 1000..1008 {
        answered += check_sharded_table(seed, cluster.session().await).await;
    }
    assert!(answered > 80, "{answered}");
}

#[tokio::test]
async fn a_shard_is_loaded_by_one_executor_and_all_boxes_are_one_job() {
    let cluster = Cluster::start().await;
    let sessions = [client_of(&cluster).await, client_of(&cluster).await];
    let mut loads = 0;
    for round in 0..12 {
        let from = round * 1700 % 4000;
        let sql =
            format!("SELECT entropy(c) FROM t WHERE x BETWEEN {from} AND {}", from + round * 200);
        let found = sessions[round % 2].run(&sql).await;
        assert_eq!(found.count("submitted_jobs"), 1);
        loads += found.count("shards_loaded");
    }
    assert_eq!(loads, 4);

    write_part(cluster.folder.path(), 4).await;
    let sql = "SELECT sum(box_shannon('i', value, value * 20, 0, 9, 0, 9)), sum(box_renyi('i', 2, 0, value, 0, 9, 0, 9)) FROM range(300)";
    let found = sessions[0].run(sql).await;
    let counts = ["submitted_jobs", "waves", "shards_loaded"].map(|name| found.count(name));
    assert_eq!(counts, [1, 2, 1], "{}", found.analysis());
}

/// An executor is stopped before the batch starts, so that it surely has a task of the batch when it is killed.
#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn an_executor_that_is_killed_in_the_middle_of_a_batch_changes_no_answer() {
    let mut cluster = Cluster::start().await;
    let session = client_of(&cluster).await;
    let plain = plain_session(cluster.folder.path()).await;
    let [sharded, whole] = both_forms(
        "SELECT value AS k1, box_shannon('@i', value, value * 9, 0, 9, 0, 9) FROM range(500)",
    );
    assert_eq!(session.run(&sharded).await.count("waves"), 2);

    let doomed = cluster.executors.pop().unwrap();
    let stop = format!("kill -STOP {}", doomed.0.id());
    assert!(std::process::Command::new("sh").args(["-c", &stop]).status().unwrap().success());
    let kill = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        drop(doomed);
    };
    let (found, ()) = tokio::join!(session.run(&sharded), kill);
    assert_same_rows(&found, &plain.run(&whole).await, &sharded);
    assert_eq!(found.count("shards_loaded"), 2, "the other executor takes over");
    check_shapes(&session, &plain).await;
}

/// Ballista takes a job for done once its tasks are, and does not run one again whose rows are then lost.
#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn a_job_whose_rows_are_lost_is_run_again() {
    let cluster = Cluster::start().await;
    let session = client_of(&cluster).await;
    let sql = "SELECT y AS k1, entropy(c) FROM t GROUP BY 1";
    let wanted = session.run(sql).await;
    let signal = |name: &str, at: usize| {
        let kill = format!("kill -{name} {}", cluster.executors[at].0.id());
        assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    };
    // While one executor is stopped, the other finishes its task and is killed.
    signal("STOP", 0);
    let kill = async {
        tokio::time::sleep(Duration::from_secs(2)).await;
        signal("KILL", 1);
        signal("CONT", 0);
    };
    let (found, ()) = tokio::join!(session.run(sql), kill);
    assert_same_rows(&found, &wanted, sql);
}

/// Left to run, the first batch would keep the homes of all shards busy for many minutes.
#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_its_client_drops_is_cancelled_and_holds_up_no_other() {
    let cluster = Cluster::start().await;
    let session = client_of(&cluster).await;
    let calls: Vec<_> =
        (0..8).map(|lo| format!("box_shannon('weighed', {lo}, 4000 + value)")).collect();
    let long = format!("SELECT sum({}) FROM range(200000)", calls.join(" + "));
    assert!(timeout(Duration::from_secs(6), session.run(&long)).await.is_err());
    let short = session.checked_lookup("SELECT entropy(c) FROM t WHERE x > 5");
    timeout(Duration::from_secs(90), short).await.expect("the abandoned job still runs");

    // Ballista frees a cancelled task's core at once, so only the executors' use of it shows that the work has ended.
    #[cfg(target_os = "linux")]
    {
        let ticks = || -> u64 {
            let of_server = |server: &super::Server| {
                let stat =
                    std::fs::read_to_string(format!("/proc/{}/stat", server.0.id())).unwrap();
                let times = stat.rsplit(')').next().unwrap().split_whitespace().skip(11).take(2);
                times.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
            };
            cluster.executors.iter().map(of_server).sum()
        };
        let is_idle = |_| {
            let before = ticks();
            std::thread::sleep(Duration::from_secs(1));
            ticks() - before < 10
        };
        assert!((0..60).any(is_idle), "the executors are still at work");
    }
}
