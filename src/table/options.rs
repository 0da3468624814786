//! The session's settings whose names start with `entropy.`, as `SET`, `SHOW` and `RESET` see them.
//!
//! `docs/sql.md` says what each is for.

use std::any::Any;
use std::hash::{BuildHasher, RandomState};

use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};

use crate::estimate::Guarantee;
use crate::measure::Tolerance;

/// The values of the settings in one session.
#[derive(Clone, Debug)]
pub(crate) struct EntropyOptions {
    /// Whether the planner may answer an aggregate from an index.
    pub(crate) rewrite: bool,
    /// How often an approximate answer may miss its tolerance.
    failure_probability: f64,
    /// `None` draws a new seed for each use.
    seed: Option<u64>,
}

impl EntropyOptions {
    pub(crate) const DEFAULT: Self = Self { rewrite: true, failure_probability: 1e-6, seed: None };

    pub(crate) fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<Self>().cloned().unwrap_or(Self::DEFAULT)
    }

    /// Gives a setting its default again. `name` is the full name, such as `entropy.seed`.
    pub(crate) fn reset(options: &mut ConfigOptions, name: &str) -> Result<()> {
        let default = Self::DEFAULT.entries().into_iter().find(|entry| entry.key == name);
        // A name that is not known is refused whatever its value.
        options.set(name, &default.and_then(|entry| entry.value).unwrap_or_default())
    }

    /// The probability that an approximate answer may fail with, and a seed for it.
    pub(crate) fn failure_and_seed(&self) -> (f64, u64) {
        (self.failure_probability, self.seed.unwrap_or_else(|| RandomState::new().hash_one(())))
    }

    /// What the answer of a call with this tolerance has to keep to.
    pub(crate) fn guarantee(&self, tolerance: Tolerance) -> Guarantee {
        let (failure, seed) = self.failure_and_seed();
        Guarantee { tolerance, failure, seed }
    }
}

impl ConfigExtension for EntropyOptions {
    const PREFIX: &'static str = "entropy";
}

/// This is written by hand because the entries that `extensions_options!` makes lack the prefix, and
/// `SHOW` could not find them.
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
        let text = value.to_lowercase();
        let bad =
            |expected: &str| config_datafusion_err!("entropy.{key} is {expected}, not '{value}'");
        match key {
            "rewrite" => self.rewrite = text.parse().map_err(|_| bad("true or false"))?,
            "failure_probability" => {
                let probability = text
                    .parse()
                    .ok()
                    .filter(|probability| *probability > 0.0 && *probability < 1.0);
                self.failure_probability =
                    probability.ok_or_else(|| bad("a number above 0 and below 1"))?;
            }
            "seed" if text == "random" => self.seed = None,
            "seed" => {
                self.seed = Some(
                    text.parse::<i128>().map_err(|_| bad("a whole number or 'random'"))? as u64,
                )
            }
            _ => {
                return config_err!(
                    "there is no setting entropy.{key}: use entropy.rewrite, entropy.failure_probability or entropy.seed"
                );
            }
        }
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entries = [
            (
                "rewrite",
                self.rewrite.to_string(),
                "Answer entropy aggregates over a box from an index",
            ),
            (
                "failure_probability",
                self.failure_probability.to_string(),
                "How often an approximate entropy may miss its tolerance",
            ),
            (
                "seed",
                self.seed.map_or("random".to_owned(), |seed| seed.to_string()),
                "Makes approximate entropies repeatable",
            ),
        ];
        entries
            .map(|(key, value, description)| ConfigEntry {
                key: format!("entropy.{key}"),
                value: Some(value),
                description,
            })
            .into()
    }
}
