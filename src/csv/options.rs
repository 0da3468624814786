//! The options that the user gives for a CSV table. Whatever an option states is not detected.
//!
//! Keys under `format.` are DataFusion's, and keys under `csv.` are this reader's own. DataFusion
//! fills in defaults, so this module also records which values the user really gave.

use std::any::Any;
use std::collections::HashMap;

use chrono::format::StrftimeItems;
use datafusion::catalog::Session;
use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::config::{
    ConfigEntry, ConfigExtension, ConfigFileType, CsvOptions, ExtensionOptions,
};
use encoding_rs::Encoding;
use regex::Regex;

use super::numbers::DecimalMark;
use crate::runtime::Listener;

/// The checked options of one table.
///
/// Saved indexes record these options: see
/// [`write_saved_text`](super::saved_text::write_saved_text).
pub(super) struct Options {
    /// DataFusion's own options, with defaults for those that were not given. Despite this field's
    /// name, their keys are those under `format.`, and not those under `csv.`.
    pub(super) csv: CsvOptions,
    /// Whether files have a header. It always agrees with `self.csv.has_header`.
    pub(super) has_header: bool,
    /// Whether `format.has_header` was set. If not, `has_header` is the session's default.
    pub(super) is_header_given: bool,
    /// The delimiter, or `None` to detect it.
    pub(super) delimiter: Option<u8>,
    /// How many rows at the start of each file the column types are inferred from. It is all of them,
    /// unless `format.schema_infer_max_rec` is set.
    pub(super) sample_rows: usize,
    /// `format.null_regex`, compiled.
    pub(super) null_regex: Option<Regex>,
    /// The encoding, or `None` to detect it.
    pub(super) encoding: Option<&'static Encoding>,
    /// The decimal mark, or `None` to detect it.
    pub(super) decimal: Option<DecimalMark>,
    /// The number of lines above the header, or `None` to detect a title.
    pub(super) skip_rows: Option<usize>,
    /// Whether to drop the spaces around cells, and the rows whose cells are all empty.
    pub(super) trim: bool,
    /// Who is told of a guess that may be wrong.
    pub(super) listener: Listener,
}

impl Options {
    /// Applies the `given` options over the session's defaults, and fails on any that is not valid.
    pub(super) fn new(
        state: &dyn Session,
        given: &HashMap<String, String>,
        extension: &str,
    ) -> Result<Self> {
        let mut table = state.default_table_options();
        table.set_config_format(ConfigFileType::CSV);
        if extension == "tsv" {
            table.csv.delimiter = b'\t';
        }
        for (key, value) in given.iter().filter(|(key, _)| key.starts_with("format.")) {
            let is_escaped_tab = key == "format.delimiter" && value == "\\t";
            table.set(key, if is_escaped_tab { "\t" } else { value })?;
        }
        let mut csv = table.csv;
        let is_header_given = csv.has_header.is_some();
        // If it were left unset, each scan would follow the session's setting at that time, which
        // may not be the one that the survey used.
        let has_header = *csv.has_header.get_or_insert(state.config_options().catalog.has_header);
        let null_regex = csv.null_regex.as_deref().map(compile_null_regex).transpose()?;
        let mut options = Self {
            has_header,
            is_header_given,
            delimiter: given.contains_key("format.delimiter").then_some(csv.delimiter),
            sample_rows: csv.schema_infer_max_rec.unwrap_or(usize::MAX),
            null_regex,
            encoding: None,
            decimal: None,
            skip_rows: None,
            trim: true,
            listener: Listener::of(state.config()),
            csv,
        };
        for format in options.date_formats() {
            if StrftimeItems::new(format).parse().is_err() {
                return config_err!(
                    "'{format}' is not a date format: write one such as '%d/%m/%Y'"
                );
            }
        }
        for (key, value) in given {
            if let Some(key) = key.strip_prefix("csv.") {
                options.set(key, value)?;
            }
        }
        Ok(options)
    }

    /// Sets one of this reader's own options. `key` comes without its prefix `csv.`.
    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let bad = |expected: &str| {
            config_datafusion_err!("csv.{key} cannot be '{value}': use {expected}")
        };
        match (key, value) {
            ("encoding", _) => {
                let encoding = Encoding::for_label_no_replacement(value.as_bytes());
                self.encoding = Some(
                    encoding.ok_or_else(|| bad("a name such as 'windows-1252' or 'utf-16le'"))?,
                );
            }
            ("decimal", ".") => self.decimal = Some(DecimalMark::Point),
            ("decimal", ",") => self.decimal = Some(DecimalMark::Comma),
            ("decimal", _) => return Err(bad("'.' or ','")),
            ("skip_rows", _) => {
                self.skip_rows = Some(value.parse().map_err(|_| bad("a number of lines"))?)
            }
            ("trim", _) => {
                self.trim = value.to_lowercase().parse().map_err(|_| bad("true or false"))?
            }
            _ => {
                return config_err!(
                    "there is no option csv.{key}: use csv.encoding, csv.decimal, csv.skip_rows or csv.trim"
                );
            }
        }
        Ok(())
    }

    /// The `strftime` patterns that the user has given for dates and timestamps.
    pub(super) fn date_formats(&self) -> impl Iterator<Item = &str> {
        let csv = &self.csv;
        [&csv.date_format, &csv.datetime_format, &csv.timestamp_format]
            .into_iter()
            .filter_map(Option::as_deref)
    }

    /// Whether the user has named this cell as NULL, in a column of any type.
    pub(super) fn is_null(&self, cell: &str) -> bool {
        self.csv.null_value.as_deref() == Some(cell)
            || self.null_regex.as_ref().is_some_and(|regex| regex.is_match(cell))
    }
}

fn compile_null_regex(pattern: &str) -> Result<Regex> {
    Regex::new(pattern)
        .map_err(|error| config_datafusion_err!("format.null_regex is not valid: {error}"))
}

/// Lets keys under `csv.` through the shell's check of a statement's options. It accepts every such
/// key and keeps nothing, because [`Options::new`] reads and checks them.
#[derive(Clone, Debug)]
pub(super) struct OptionNamespace;

impl ConfigExtension for OptionNamespace {
    const PREFIX: &'static str = "csv";
}

impl ExtensionOptions for OptionNamespace {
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
