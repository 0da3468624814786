//! Session settings under `entropy.`.

use std::any::Any;

use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};

#[derive(Clone, Debug)]
pub(super) struct EntropyOptions {
    pub(super) rewrite: bool,
}

impl EntropyOptions {
    pub(super) fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<Self>().cloned().unwrap_or(Self { rewrite: true })
    }
}

impl ConfigExtension for EntropyOptions {
    const PREFIX: &'static str = "entropy";
}

/// Not `extensions_options!`, whose entries lack the prefix, so that `SHOW` cannot find them.
impl ExtensionOptions for EntropyOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        if key != "rewrite" {
            return config_err!(
                "there is no setting entropy.{key}: the only one is entropy.rewrite"
            );
        }
        let parsed = value.to_lowercase().parse();
        self.rewrite = parsed.map_err(|_| {
            config_datafusion_err!("entropy.rewrite is true or false, not '{value}'")
        })?;
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        vec![ConfigEntry {
            key: "entropy.rewrite".to_owned(),
            value: Some(self.rewrite.to_string()),
            description: "Answer entropy aggregates over a box from an index",
        }]
    }
}
