//! The settings of a session that decide how its shards are asked.
//!
//! A scalar function sees nothing of its session but the settings, so even the session's cluster is
//! kept among those. No user can set or show them.

use std::any::Any;
use std::sync::Arc;

use datafusion::common::{Result, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::execution::SessionState;

use super::cluster::Cluster;

/// The settings of a session that have to do with shards.
#[derive(Clone, Debug, Default)]
pub(crate) struct ShardOptions {
    /// The cluster that answers questions, or `None` if this process does.
    pub(crate) cluster: Option<Arc<dyn Cluster>>,
    /// Whether the planner must not answer an aggregate from shards. [`Self::with_aggregates_scanned`] sets it.
    pub(crate) leaves_aggregates_to_scan: bool,
}

impl ShardOptions {
    pub(crate) fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<Self>().cloned().unwrap_or_default()
    }

    /// Changes a session so that it answers an aggregate by a scan, even where an index in shards
    /// could.
    pub(crate) fn with_aggregates_scanned(mut session: SessionState) -> SessionState {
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
