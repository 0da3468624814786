//! Lets keys under `csv.` and `json.` through the shell's check of a statement's options.
//!
//! That check refuses any key whose prefix is not registered with the session. The extension here registers a
//! prefix, accepts every key under it and keeps nothing. `Options::new` is what reads and checks the keys.

use std::any::Any;

use datafusion::common::Result;
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};

/// The prefix `json` if `IS_JSON`, and otherwise `csv`.
#[derive(Clone, Debug)]
pub(super) struct OptionNamespace<const IS_JSON: bool>;

impl<const IS_JSON: bool> ConfigExtension for OptionNamespace<IS_JSON> {
    const PREFIX: &'static str = if IS_JSON { "json" } else { "csv" };
}

impl<const IS_JSON: bool> ExtensionOptions for OptionNamespace<IS_JSON> {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(Self)
    }

    fn set(&mut self, _: &str, _: &str) -> Result<()> {
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
