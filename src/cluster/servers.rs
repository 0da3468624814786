//! What the [scheduler](super::scheduler) and the [executor](super::executor) share.
//!
//! Stock servers could not decode a plan that has an entropy function or a job on shards. Ours are
//! Ballista's own servers, given this crate's functions and [codec](super::codec).

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::utils::default_session_builder;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::sort_after_shuffle::SortAfterShuffle;

/// How often an executor reports to the scheduler, and the scheduler looks for lost ones.
/// Ballista's own timings are a minute and three minutes, which is long to wait at a prompt.
pub(super) const HEARTBEAT_SECONDS: u64 = 1;

pub(super) fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        exec_datafusion_err!("cannot listen on {address}: {error}: choose another --port or --bind")
    })
}

/// A runtime that caches nothing about files, since a server outlives changes that its caches
/// cannot see.
pub(super) fn runtime() -> Result<Arc<RuntimeEnv>> {
    let caches = CacheManagerConfig::default()
        .with_list_files_cache_limit(0)
        .with_file_statistics_cache_limit(0)
        .with_metadata_cache_limit(0);
    RuntimeEnvBuilder::new().with_cache_manager(caches).build_arc()
}

/// A server's session, which is Ballista's default with this crate's extension added.
pub(super) fn session(config: SessionConfig) -> Result<SessionState> {
    // Ballista 55's adaptive planner drops an `ORDER BY` above a join, and loses the types of an
    // aggregate's state. Its static planner does neither.
    let config = config.with_ballista_adaptive_query_planner(false);
    let state = SessionStateBuilder::new_from_existing(default_session_builder(config)?)
        .with_runtime_env(runtime()?)
        .with_physical_optimizer_rule(Arc::new(SortAfterShuffle));
    let ctx = SessionContext::new_with_state(state.build());
    crate::sql::register(&ctx);
    Ok(ctx.state())
}
