//! What a session says of how its shards are asked.
//!
//! A scalar function sees nothing of its session but the settings, so this is kept among those. No user can set
//! or show it.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::execution::SessionState;

use super::exec::ShardJobTable;
use crate::query::in_shards::Question;
use crate::runtime::CancelToken;

/// Machines that put questions to shards for this process.
pub(crate) trait Cluster: Debug + Send + Sync {
    /// Whether executors would evaluate a question's expressions just as this process does.
    fn can_answer(&self, question: &Question) -> bool;

    /// Runs a job with these settings, and hands its rows to `receive`. It blocks its thread, and needs no runtime.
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

/// The settings of a session that have to do with shards.
#[derive(Clone, Debug, Default)]
pub(crate) struct ShardOptions {
    pub(crate) cluster: Option<Arc<dyn Cluster>>,
    /// It is set by [`Self::scanning`].
    pub(crate) leaves_aggregates_to_scan: bool,
}

impl ShardOptions {
    pub(crate) fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<Self>().cloned().unwrap_or_default()
    }

    /// A session that leaves its aggregates to the scan where their indexes are in shards.
    pub(crate) fn scanning(mut session: SessionState) -> SessionState {
        let options = session.config_mut().options_mut();
        let own = Self { leaves_aggregates_to_scan: true, ..Self::of(options) };
        options.extensions.insert(own);
        session
    }
}

impl ConfigExtension for ShardOptions {
    const PREFIX: &'static str = "entropy_shards";
}

impl ExtensionOptions for ShardOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        config_err!("there is no setting {}.{key}: SHOW ALL lists those there are", Self::PREFIX)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
