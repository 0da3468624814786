//! What this folder needs of a cluster, with no mention of Ballista.
//!
//! The `cluster` folder is a higher layer and an optional feature. It implements [`Cluster`], and puts
//! that among a session's [options](super::options).

use std::fmt::Debug;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::config::ConfigOptions;

use super::exec::ShardJobTable;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;

/// Machines that put questions to shards for this process.
pub(crate) trait Cluster: Debug + Send + Sync {
    /// Whether executors would evaluate a question's expressions just as this process does.
    fn can_answer(&self, question: &Question) -> bool;

    /// Runs a job with the session's `options`, and hands each batch of its rows to `receive`. This
    /// blocks its thread, and may be called with or without an async runtime.
    fn run(
        &self,
        job: ShardJobTable,
        options: &ConfigOptions,
        cancel: &CancelToken,
        receive: &mut (dyn FnMut(RecordBatch) -> Result<()> + Send),
    ) -> Result<JobEnding>;
}

/// How a job that was started came to its end.
#[cfg_attr(not(feature = "cluster"), allow(dead_code))]
pub(crate) enum JobEnding {
    Finished,
    /// Some rows never came, as when an executor is lost after its task. Running the job again may help.
    Interrupted(DataFusionError),
}
