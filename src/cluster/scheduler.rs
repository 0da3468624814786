//! A scheduler, as its clients see it.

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

use super::codec::Codec;

/// For the scheduler to answer, and for an executor that is starting to join it.
const PATIENCE: Duration = Duration::from_secs(10);

/// As `HOST:PORT`.
#[derive(Clone, Debug)]
pub(super) struct Scheduler(String);

impl Scheduler {
    /// It may have been started at the same moment, so it gets a few seconds to listen.
    pub(super) async fn reach(address: &str) -> Result<Self> {
        let (scheduler, start) = (Self(address.to_owned()), Instant::now());
        while let Err(error) = scheduler.has_executor().await {
            if start.elapsed() > PATIENCE / 2 {
                return Err(error);
            }
            tokio::time::sleep(PATIENCE / 100).await;
        }
        Ok(scheduler)
    }

    async fn has_executor(&self) -> Result<bool> {
        let ask = async {
            let (mut stream, mut status) = (TcpStream::connect(&self.0).await?, [0; 12]);
            stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
            stream.read_exact(&mut status).await.map(|_| status.ends_with(b" 200"))
        };
        tokio::time::timeout(PATIENCE, ask).await.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
            exec_datafusion_err!("no scheduler answers at {} ({error}): give its HOST:PORT, or start one with `range-entropy scheduler`", self.0)
        })
    }

    /// An operator that has the cluster run a plan. Ballista itself would wait for an executor for good.
    pub(super) async fn submit(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let start = Instant::now();
        while !self.has_executor().await? {
            if start.elapsed() > PATIENCE {
                return exec_err!(
                    "the cluster has no executor: start one with `range-entropy executor --scheduler {}`",
                    self.0
                );
            }
            tokio::time::sleep(PATIENCE / 100).await;
        }
        let (url, codec) =
            (format!("http://{}", self.0), Codec::new(UnboundedMemoryPool::default()));
        let planner = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
            url,
            state.config().ballista_config(),
            codec,
        );
        planner.create_physical_plan(plan, state).await
    }
}
