//! Running queries on a Ballista cluster. This is how the `range-entropy` command reaches one, and
//! is not part of the API.
//!
//! The client optimizes a plan as any session does, so its rules see the indexes. It then sends what it
//! can of the plan to the scheduler. A lookup in an index in memory stays on the client. One in shards
//! stays there too, but has `shard_jobs` send its question, with the shards' paths, as a job of its own.
//!
//! Start at `planner`, which chooses the parts to send. It finds the tables that executors can read
//! with `sources`, rewrites a part with `outgoing`, and checks it with `round_trip`. `remote` submits
//! the part through `scheduler_client`, reads its rows, and has `errors` reword its failures. The other side
//! is in `servers`, where the scheduler plans with `sort_after_shuffle`. It keeps each shard
//! with one executor through `homes` and `binding`, and cancels `abandoned_jobs`, which `stopping` ends on the
//! executors. Both sides use `codec`.

mod abandoned_jobs;
mod binding;
mod codec;
mod errors;
mod homes;
mod outgoing;
mod planner;
mod remote;
mod round_trip;
mod scheduler_client;
mod servers;
mod shard_jobs;
mod sort_after_shuffle;
mod sources;
mod stopping;

pub use self::planner::connect;
pub use self::servers::{ExecutorSettings, run_executor, run_scheduler};
