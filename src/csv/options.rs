//! What the user has said about a CSV file. Whatever is said is not detected.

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

use super::numbers::Decimal;

pub(super) struct Options {
    /// DataFusion's own, under `format.`.
    pub(super) csv: CsvOptions,
    pub(super) has_header: bool,
    /// Whether the statement itself says if there is a header.
    pub(super) is_header_given: bool,
    pub(super) delimiter: Option<u8>,
    /// The rows that types are judged by.
    pub(super) sample: usize,
    pub(super) null_regex: Option<Regex>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) decimal: Option<Decimal>,
    pub(super) skip_rows: Option<usize>,
    pub(super) trim: bool,
}

impl Options {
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
            table
                .set(key, if key == "format.delimiter" && value == "\\t" { "\t" } else { value })?;
        }
        let mut csv = table.csv;
        let is_header_given = csv.has_header.is_some();
        // Left open, it would follow the session's setting at each scan, and part from the survey.
        let has_header = *csv.has_header.get_or_insert(state.config_options().catalog.has_header);
        let null_regex = csv.null_regex.as_deref().map(Regex::new).transpose();
        let mut options = Self {
            has_header,
            is_header_given,
            delimiter: given.contains_key("format.delimiter").then_some(csv.delimiter),
            sample: csv.schema_infer_max_rec.unwrap_or(usize::MAX),
            null_regex: null_regex.map_err(|error| {
                config_datafusion_err!("format.null_regex is not valid: {error}")
            })?,
            encoding: None,
            decimal: None,
            skip_rows: None,
            trim: true,
            csv,
        };
        if let Some(format) =
            options.date_formats().find(|format| StrftimeItems::new(format).parse().is_err())
        {
            return config_err!("'{format}' is not a date format: write one such as '%d/%m/%Y'");
        }
        for (key, value) in given {
            if let Some(key) = key.strip_prefix("csv.") {
                options.set(key, value)?;
            }
        }
        Ok(options)
    }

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
            ("decimal", ".") => self.decimal = Some(Decimal::Point),
            ("decimal", ",") => self.decimal = Some(Decimal::Comma),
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

/// Lets keys under `csv.` through the shell's check of a statement's options, to be read above.
#[derive(Clone, Debug)]
pub(super) struct Namespace;

impl ConfigExtension for Namespace {
    const PREFIX: &'static str = "csv";
}

impl ExtensionOptions for Namespace {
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
