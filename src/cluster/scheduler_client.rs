//! Reaching a scheduler, and submitting plans to it.
//!
//! Ballista would wait for good on a cluster that has no executor. So this client first asks the
//! scheduler's `/readyz` page, and gives an error that says what to start.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::UnboundedMemoryPool;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::protobuf::LogicalPlanNode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::codec::ShardCodec;

/// How long to wait for the scheduler to answer, and for an executor that is starting to join it.
const TIMEOUT: Duration = Duration::from_secs(10);

/// How long to wait before asking the scheduler again.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// A scheduler that has answered at least once. No connection to it is kept.
#[derive(Clone, Debug)]
pub(super) struct SchedulerClient {
    /// Where it listens, as `HOST:PORT`.
    address: String,
}

impl SchedulerClient {
    /// Checks that a scheduler answers at `address`. It may have been started at the same moment,
    /// so it gets a few seconds to listen.
    pub(super) async fn reach(address: &str) -> Result<Self> {
        let scheduler = Self { address: address.to_owned() };
        let start = Instant::now();
        while let Err(error) = scheduler.has_executor().await {
            if start.elapsed() > TIMEOUT / 2 {
                return Err(error);
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        Ok(scheduler)
    }

    /// Asks the scheduler whether any executor has joined it. Fails if it does not answer in time.
    async fn has_executor(&self) -> Result<bool> {
        let ask = async {
            let mut stream = TcpStream::connect(&self.address).await?;
            stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
            // The response starts as `HTTP/1.0 200` does.
            let mut status = [0; 12];
            stream.read_exact(&mut status).await.map(|_| status.ends_with(b" 200"))
        };
        let answer =
            tokio::time::timeout(TIMEOUT, ask).await.unwrap_or_else(|late| Err(late.into()));
        answer.map_err(|error| {
            exec_datafusion_err!(
                "no scheduler answers at {} ({error}): give its HOST:PORT, or start one with `range-entropy scheduler`",
                self.address
            )
        })
    }

    /// Returns an operator that has the cluster run a plan. It fails if no executor joins in time.
    pub(super) async fn submit(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let start = Instant::now();
        while !self.has_executor().await? {
            if start.elapsed() > TIMEOUT {
                return exec_err!(
                    "the cluster has no executor: start one with `range-entropy executor --scheduler {}`",
                    self.address
                );
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        let url = format!("http://{}", self.address);
        let codec = ShardCodec::new(UnboundedMemoryPool::default());
        let planner = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
            url,
            state.config().ballista_config(),
            codec,
        );
        planner.create_physical_plan(plan, state).await
    }
}
