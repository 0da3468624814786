//! Which executor keeps each shard loaded.
//!
//! Loading a shard takes a thousand times as long as a lookup in it. So the scheduler gives each shard a *home*, and
//! sends every question about it there. A new shard goes to the executor that has the least of its index. Shards
//! come in the order of their files, so those that one box touches are spread over the executors.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, OnceLock};

use ballista_core::serde::protobuf::ExecutorHeartbeat;
use ballista_core::serde::protobuf::executor_status::Status;
use ballista_scheduler::cluster::ClusterState;
use parking_lot::Mutex;

use crate::storage::{PartitionShards, Placement};

/// The homes of all the shards that a scheduler has been asked about.
#[derive(Default)]
pub(super) struct ShardHomes {
    /// The scheduler's list of executors, once [`Self::watch`] has been called.
    cluster: OnceLock<Arc<dyn ClusterState>>,
    /// The homes of the shards of each index, by the identity of the index.
    indexes: Mutex<HashMap<String, IndexHomes>>,
}

/// The home of each shard of one index, by the shard's path.
#[derive(Default)]
struct IndexHomes(HashMap<String, Home>);

/// Where one shard is kept loaded.
struct Home {
    /// The id of the executor.
    executor: String,
    /// The memory that the shard takes there.
    bytes: usize,
}

impl ShardHomes {
    /// Sets the scheduler's list of executors. It cannot be given at the start, since Ballista makes
    /// that list from settings that already hold these homes.
    pub(super) fn watch(&self, cluster: Arc<dyn ClusterState>) {
        self.cluster.get_or_init(|| cluster);
    }

    /// The ids of the executors that take tasks.
    pub(super) fn executors(&self) -> Vec<String> {
        let is_active = |heartbeat: &ExecutorHeartbeat| {
            matches!(
                heartbeat.status.as_ref().and_then(|own| own.status.as_ref()),
                Some(Status::Active(_))
            )
        };
        let heartbeats =
            self.cluster.get().into_iter().flat_map(|cluster| cluster.executor_heartbeats());
        heartbeats.filter(|(_, heartbeat)| is_active(heartbeat)).map(|(id, _)| id).collect()
    }
}

impl Placement for ShardHomes {
    fn place(&self, index: &str, shards: &[(&str, usize)]) -> Vec<PartitionShards> {
        let mut executors = self.executors();
        executors.sort();
        let mut indexes = self.indexes.lock();
        // Where executors hold equally much of this index, a shard goes to the first of them. So they
        // are sorted by how much they hold of all indexes.
        let all_bytes =
            |id: &String| indexes.values().map(|homes| homes.bytes_at(id)).sum::<usize>();
        executors.sort_by_cached_key(all_bytes);
        indexes.entry(index.to_owned()).or_default().place(&executors, shards)
    }
}

impl fmt::Debug for ShardHomes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ShardHomes")
    }
}

impl IndexHomes {
    fn bytes_at(&self, executor: &str) -> usize {
        self.0.values().filter(|home| home.executor == executor).map(|home| home.bytes).sum()
    }

    /// Divides some shards among the `executors` that there are now.
    ///
    /// A shard keeps its home unless that executor is gone, or holds more than another does by over one
    /// and a half of the largest shard. That happens when a new executor joins.
    fn place(&mut self, executors: &[String], shards: &[(&str, usize)]) -> Vec<PartitionShards> {
        self.0.retain(|_, home| executors.contains(&home.executor));
        let mut bytes_held: Vec<usize> = executors.iter().map(|id| self.bytes_at(id)).collect();
        let sizes =
            self.0.values().map(|home| home.bytes).chain(shards.iter().map(|&(_, bytes)| bytes));
        let largest = sizes.max().unwrap_or(0);
        let mut by_home: BTreeMap<usize, Vec<u32>> = BTreeMap::new();
        for (place, &(path, bytes)) in (0..).zip(shards) {
            let Some(emptiest) = (0..executors.len()).min_by_key(|&at| bytes_held[at]) else {
                break;
            };
            let mut home = emptiest;
            if let Some(old) = self.0.get(path)
                && let Some(old_home) = executors.iter().position(|id| *id == old.executor)
            {
                if bytes_held[old_home] - bytes_held[emptiest] <= largest + largest / 2 {
                    home = old_home;
                }
                bytes_held[old_home] -= old.bytes;
            }
            bytes_held[home] += bytes;
            self.0.insert(path.to_owned(), Home { executor: executors[home].clone(), bytes });
            by_home.entry(home).or_default().push(place);
        }
        let partition = |(home, places): (usize, _)| PartitionShards {
            home: Some(executors[home].clone()),
            places,
        };
        by_home.into_iter().map(partition).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_are_spread_evenly_and_move_only_when_executors_come_or_go() {
        let paths: Vec<_> = (0..60).map(|shard| shard.to_string()).collect();
        let shards: Vec<_> =
            paths.iter().zip(0..).map(|(path, at)| (&**path, 100 + at % 7)).collect();
        let mut homes = IndexHomes::default();
        let mut place = |executors: &str, shards: &[(&str, usize)]| {
            let executors: Vec<_> = executors.chars().map(String::from).collect();
            let mut found = vec![String::new(); shards.len()];
            for PartitionShards { home, places } in homes.place(&executors, shards) {
                places.iter().for_each(|&at| found[at as usize].push_str(home.as_ref().unwrap()));
            }
            assert!(found.iter().all(|home| home.len() == 1));
            found.concat()
        };
        let moves = |a: &str, b: &str| a.chars().zip(b.chars()).filter(|(a, b)| a != b).count();

        let part = place("ab", &shards[20..30]);
        assert_eq!(part.matches('a').count(), 5);
        let two = place("ab", &shards);
        assert_eq!((two.matches('a').count(), &two[20..30]), (30, &*part));
        assert_eq!(place("ba", &shards), two);

        let three = place("abc", &shards);
        assert!((19..=21).contains(&three.matches('c').count()), "{three}");
        assert_eq!(moves(&two, &three), three.matches('c').count());
        assert_eq!(place("abc", &shards), three);

        let without_a = place("bc", &shards);
        assert_eq!(moves(&three, &without_a), three.matches('a').count());
        assert!((29..=31).contains(&without_a.matches('b').count()), "{without_a}");
    }
}
