//! Running queries on a Ballista cluster. This is how the `range-entropy` command reaches one, and
//! is not part of the API.
//!
//! The client optimizes a plan as any session does, so its rules see the indexes. It then sends what it
//! can of the plan to the scheduler. A lookup is never a part of what is sent. One in an index in memory is
//! answered on the client, and one in shards sends its question to the cluster as a job of its own.
//!
//! On the client, start at `planner`:
//!
//! | Module | Job |
//! |---|---|
//! | `planner` | Chooses the parts of a plan to send |
//! | `sources`, `outgoing`, `round_trip` | Find the tables that executors can read, rewrite a part, and check that it arrives unchanged |
//! | `remote`, `shard_jobs` | Run a part of a plan, or a question to shards, and read its rows |
//! | `scheduler_client`, `errors` | Submit a job, and reword its failure |
//!
//! On the servers, start at `scheduler` or `executor`:
//!
//! | Module | Job |
//! |---|---|
//! | `servers`, `sort_after_shuffle` | The session that both servers have, and its one extra rule |
//! | `homes`, `binding` | Keep each shard with one executor, and send its tasks there |
//! | `abandoned_jobs`, `stopping` | Cancel a job that no client waits for, and end its work on the executors |
//!
//! Both sides use `codec`.

mod abandoned_jobs;
mod binding;
mod codec;
mod errors;
mod executor;
mod homes;
mod outgoing;
mod planner;
mod remote;
mod round_trip;
mod scheduler;
mod scheduler_client;
mod servers;
mod shard_jobs;
mod sort_after_shuffle;
mod sources;
mod stopping;

pub use self::executor::{ExecutorSettings, run_executor};
pub use self::planner::connect;
pub use self::scheduler::run_scheduler;
